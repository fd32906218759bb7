//! Reads PTX text and lowers each kernel to the operations that the executor runs.

mod arithmetic;
mod lower;
mod module;
mod op;
mod slots;
mod text;

pub(crate) use module::{Entry, Module};
pub(crate) use op::{Access, Alu, Kind, Op, Program, Shuffle, Space, Special};

/// Where a block's shared memory starts. It is not 0, as on sm_90, so that no kernel can assume that it is.
pub(crate) const SHARED_BASE: u64 = 1024;
