//! One module a command, each with its `Arguments` and its `run`.

pub mod bench;
pub mod compile;
pub mod decrypt;
pub mod demo;
pub mod encrypt;
pub mod eval;
pub mod infer;
pub mod info;
pub mod keygen;
mod model_demo;
mod model_keys;
pub mod plan;
pub mod selftest;
pub mod simulate;
