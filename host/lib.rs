#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

#[allow(missing_docs, reason = "public only under `internals`")]
mod backend;
mod circuits;
mod ckks;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod client;
mod error;
pub mod inference;
mod inspect;
#[cfg(doctest)]
mod manual;
#[allow(missing_docs, reason = "public only under `internals`")]
mod math;
mod openfhe;
mod output;
mod own_formats;
mod parallel;
pub mod plan;
pub mod program;
mod progress;
#[cfg(feature = "cuda")]
mod selftest;
mod source;
mod table;
mod text;
mod warning;

pub use backend::device::Device;
pub use circuits::*;
pub use ckks::*;
pub use client::*;
pub use error::{Error, FileProblem, Mistake, Result};
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use inspect::read_every_residue;
pub use inspect::{FileInfo, FileKind};
pub use num_complex::Complex64;
pub use openfhe::*;
pub use output::clean_up_on_signals;
pub use progress::{Progress, Watcher};
#[cfg(feature = "cuda")]
pub use selftest::{SelfTest, selftest};
pub use source::Source;
pub use table::{Table, TableFormat, TableOptions};

/// The lower layers, for this package's tests and benchmarks. Nothing here is stable.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub mod backend {
        pub use crate::backend::*;
    }
    pub mod math {
        pub use crate::math::*;
    }
}
