//! From a file to an index of its structure. Residues stay on disk until they are asked for.

mod archive;
mod binary;
mod context;
mod document;
mod input;
mod json;
mod parser;
mod poly;

use std::fs;
use std::path::Path;

pub use document::{Body, Document, Owned, StoredCiphertext, StoredKey};
pub use input::Input;
pub use poly::StoredPoly;

use super::Format;
use crate::{Error, FileProblem, Result};

/// The format, if the first bytes are like OpenFHE's. A pipe is left unopened, for its real reader.
pub(crate) fn sniff(path: &Path) -> Result<Option<Format>> {
    if fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        return Ok(None);
    }
    match Input::open(path) {
        Ok(input) => Ok(Some(input.format)),
        Err(Error::File {
            problem: FileProblem::Unrecognized | FileProblem::Truncated, ..
        }) => Ok(None),
        Err(error) => Err(error),
    }
}
