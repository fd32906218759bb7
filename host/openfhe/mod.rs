//! OpenFHE's serialized files: the only code that knows their layout.
//!
//! `read` turns a file into an index of unchecked structure, `load` and `keys` check that against
//! a context and fetch residues, and `write` is the way back.

mod keys;
mod layout;
mod load;
mod read;
mod stored;
mod summary;
mod temporary;
mod write;

use std::fmt;

pub(crate) use load::{KeyPolys, read_public_key, read_secret_key};
pub(crate) use read::sniff;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use summary::read_every_residue;
pub(crate) use summary::{Content, Summary, inspect};
pub(crate) use temporary::{temporary_ring, widen_temporary};
pub(crate) use write::{
    write_ciphertext, write_context, write_keys, write_public_key, write_secret_key,
};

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
