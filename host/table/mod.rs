//! Plain vectors and matrices, from CSV files as people save them.

mod cell;
mod csv;
mod dialect;

use std::path::Path;

use crate::{Complex64, Error, Result, text};

const MAX_FILE_BYTES: usize = 128 << 20;
/// The slots of the largest ring.
pub(crate) const MAX_VECTOR: usize = 1 << 16;
/// The most rows, and the most columns, of a matrix.
pub(crate) const MAX_MATRIX: usize = 1 << 12;

/// Plain numbers from a file.
#[derive(Clone, Debug, PartialEq)]
pub enum Table {
    /// One row or one column.
    Vector(Vec<Complex64>),
    /// Several rows, all of one length.
    Matrix(Vec<Vec<Complex64>>),
}

/// How to read a [`Table`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableOptions {
    slots: usize,
}

impl TableOptions {
    /// The whole table, of any length.
    pub fn new() -> Self {
        Self::default()
    }

    /// A column of exactly this many numbers has none missing, so empty rows in it are skipped.
    pub fn slots(self, slots: usize) -> Self {
        Self { slots }
    }
}

impl Table {
    /// Reads a file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &TableOptions::new())
    }

    /// Reads a file with options.
    pub fn load_with(path: impl AsRef<Path>, options: &TableOptions) -> Result<Self> {
        let path = path.as_ref();
        let text = text::read(path, MAX_FILE_BYTES, "a CSV file")?;
        csv::parse(&text, options.slots).map_err(|problem| Error::invalid_file(path, problem))
    }

    /// Reads the content of a file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        csv::parse(&text::decode(bytes.to_vec())?, 0).map_err(Error::argument)
    }
}
