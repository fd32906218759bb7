//! Reads PTX text and lowers each kernel to the operations that the executor runs.

mod arithmetic;
mod instruction;
mod lower;
mod module;
mod op;
mod optimize;
mod slots;
mod text;

pub(crate) use module::{Entry, Module};
pub(crate) use op::{Access, Alu, Cost, Kind, Op, Program, Shuffle, Space, Special, Step};

use op::{ZERO, branch_targets};

/// Where a block's shared memory starts. It is not 0, as on sm_90, so that no kernel can assume that it is.
pub(crate) const SHARED_BASE: u64 = 1024;
