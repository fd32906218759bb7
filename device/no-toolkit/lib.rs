//! Lets `cust` build without the CUDA toolkit.
//!
//! The build scripts of `cust` and `cust_raw` call the crate that this one replaces, which panics
//! unless it finds a toolkit to link with. ferrofhe loads the driver at run time instead.

/// Links nothing.
pub fn include_cuda() {}
