//! A test-only stand-in for the CUDA driver, which executes PTX and is stricter than hardware.
//!
//! `sim/run` builds this crate as `libcuda.so.1`. `sim/README.md` lists what it checks and counts.

pub mod api;
mod counts;
mod driver;
mod exec;
mod fault;
mod memory;
mod order;
mod ptx;

pub use fault::VIOLATION_STATUS;
