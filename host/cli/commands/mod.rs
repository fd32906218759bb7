//! One module a command, each with its `Arguments` and its `run`.

pub mod eval;
pub mod info;
pub mod plan;
