//! OpenFHE's serialized files: the only code that knows their layout.
//!
//! `read` turns a file into an index of its structure. `load` and `keys` check that index against
//! a context and fetch the residues. `write` makes files, and `guard` says what they may replace.

mod ephemeral_key;
mod file_key;
mod guard;
mod keys;
mod layout;
mod load;
mod read;
mod stored;
mod stream;
mod summary;
mod write;

use std::fmt;

pub(crate) use ephemeral_key::{ephemeral_ring, widen_ephemeral_key};
pub use guard::Outputs;
#[cfg(feature = "internals")]
pub(crate) use keys::key_limbs;
pub(crate) use load::{KeyPolys, read_public_key, read_secret_key};
pub(crate) use summary::{Content, Summary, summarize};
pub(crate) use write::{to_vec, write_keys, write_public_key, write_secret_key};

/// One of OpenFHE's two encodings. Reading tells them apart by content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// `SerType::BINARY`: compact and fast.
    #[default]
    Binary,
    /// `SerType::JSON`: the same content as text.
    Json,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Binary => "binary",
            Self::Json => "JSON",
        })
    }
}
