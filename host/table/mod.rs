//! Plain vectors and matrices, in CSV files as people save them and in numpy's `.npy` files.

mod cell;
mod column;
mod csv;
mod dialect;
mod headings;
pub(crate) mod npy;
mod rows;

use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use crate::output::Staged;
use crate::source::NO_NAME;
use crate::warning::warn_once;
use crate::{Complex64, Error, Result, Source, text};

const MAX_CSV_BYTES: usize = 128 << 20;
/// The slots of the largest ring.
pub(crate) const MAX_VECTOR: usize = 1 << 16;
/// The most rows, and the most columns, of a matrix.
pub(crate) const MAX_MATRIX: usize = 1 << 12;

/// Plain numbers from a CSV or a `.npy` file, which are told apart by their content.
///
/// Reading a CSV file logs how many values it gave and which rows were skipped.
///
/// ```
/// use ferrofhe::{Source, Table, TableOptions};
///
/// let csv = Source::from_bytes(b"name;price\ntea;2,50\ncake;4\n")?;
/// let prices = Table::from_source(&csv, &TableOptions::new().column("price"))?;
/// assert_eq!(prices, Table::Vector(vec![2.5.into(), 4.0.into()]));
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub enum Table {
    /// One row or one column.
    Vector(Vec<Complex64>),
    /// Several rows, all of one length.
    Matrix(Vec<Vec<Complex64>>),
}

/// How a [`Table`] is written. Either has complex numbers only if a value has an imaginary part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TableFormat {
    /// A line for each value of a vector, or for each row of a matrix.
    Csv,
    /// numpy's format, as `float64` or `complex128`.
    Npy,
}

impl TableFormat {
    /// `Npy` for a name that ends in `.npy`, and `Csv` for any other.
    pub fn of_path(path: impl AsRef<Path>) -> Self {
        let is_npy = path.as_ref().extension().is_some_and(|end| end.eq_ignore_ascii_case("npy"));
        if is_npy { Self::Npy } else { Self::Csv }
    }
}

/// How to read a [`Table`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TableOptions {
    slots: usize,
    column: Option<String>,
}

impl TableOptions {
    /// The whole table, of any length.
    pub fn new() -> Self {
        Self::default()
    }

    /// A column of exactly this many numbers has none missing, so empty rows in it are skipped.
    pub fn slots(self, slots: usize) -> Self {
        Self { slots, ..self }
    }

    /// Only the column under this header. The other columns may hold anything.
    pub fn column(self, name: impl Into<String>) -> Self {
        Self { column: Some(name.into()), ..self }
    }
}

impl Table {
    /// Reads a file.
    ///
    /// # Errors
    /// If it cannot be read or is past a limit, if a value is missing or is no finite number, or if
    /// it could be read in two ways.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &TableOptions::new())
    }

    /// As [`load`](Self::load), with options.
    ///
    /// # Errors
    /// As [`load`](Self::load), and if the column asked for is not there.
    pub fn load_with(path: impl AsRef<Path>, options: &TableOptions) -> Result<Self> {
        Self::from_source(&Source::open(path)?, options)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_source(&Source::from_bytes(bytes)?, &TableOptions::new())
    }

    /// As [`load`](Self::load), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(reader: impl Read) -> Result<Self> {
        Self::from_source(&Source::read_from(reader)?, &TableOptions::new())
    }

    /// As [`load_with`](Self::load_with), from an opened input.
    ///
    /// # Errors
    /// As [`load_with`](Self::load_with).
    pub fn from_source(source: &Source, options: &TableOptions) -> Result<Self> {
        if source.starts_with(npy::MAGIC)? {
            if options.column.is_some() {
                return Err(source.invalid("a .npy file has no column names"));
            }
            return npy::read(source);
        }
        if source.format()?.is_some() && !source.starts_with(b"{")? {
            return Err(
                source.invalid("the file holds one of OpenFHE's objects, not plain numbers")
            );
        }
        let text = text::from_source(source, MAX_CSV_BYTES, "a CSV file")?;
        let parsed = match &options.column {
            Some(name) => column::parse(&text, name, options.slots),
            None => csv::parse(&text, options.slots),
        };
        let (table, skipped) = parsed.map_err(|problem| source.invalid(problem))?;
        let count = match &table {
            Self::Vector(values) if values.len() == 1 => "1 value".into(),
            Self::Vector(values) => format!("{} values", values.len()),
            Self::Matrix(rows) => format!("{} rows of {} values", rows.len(), rows[0].len()),
        };
        let report = source.describe(format_args!("read {count}{skipped}"));
        match skipped.doubt {
            Some(doubt) => warn_once(format!("{report}: {doubt}")),
            None => log::info!(target: "ferrofhe", "{report}"),
        }
        Ok(table)
    }

    /// As [`from_source`](Self::from_source), for values that are to be encrypted.
    ///
    /// # Errors
    /// As [`from_source`](Self::from_source), and if the file holds a matrix.
    pub fn vector_from_source(source: &Source, options: &TableOptions) -> Result<Vec<Complex64>> {
        match Self::from_source(source, options)? {
            Self::Vector(values) => Ok(values),
            Self::Matrix(_) => Err(source.invalid(
                "a ciphertext holds one row or one column, and the file has several of each: \
                 choose a column by its header (`--column NAME`)",
            )),
        }
    }

    /// Writes a file, in the format that [`TableFormat::of_path`] gives.
    ///
    /// # Errors
    /// If the file cannot be written or holds a secret key, or a matrix's rows differ in length.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file, TableFormat::of_path(&path)))
    }

    /// The content of a file.
    ///
    /// # Errors
    /// If a matrix's rows differ in length.
    pub fn to_bytes(&self, format: TableFormat) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes, format).map(|()| bytes)
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer fails, or a matrix's rows differ in length.
    pub fn write_to(&self, writer: impl Write, format: TableFormat) -> Result<()> {
        let (rows, shape): (Vec<&[Complex64]>, _) = match self {
            Self::Vector(values) => (values.chunks(1).collect(), vec![values.len()]),
            Self::Matrix(rows) => {
                let width = rows.first().map_or(0, Vec::len);
                if rows.iter().any(|row| row.len() != width) {
                    return Err(Error::argument("the rows of a matrix must be of one length"));
                }
                (rows.iter().map(Vec::as_slice).collect(), vec![rows.len(), width])
            }
        };
        let complex = rows.iter().copied().flatten().any(|value| value.im != 0.0);
        let mut out = BufWriter::new(writer);
        let written: io::Result<()> = match format {
            TableFormat::Csv => csv::write(&mut out, &rows, complex),
            TableFormat::Npy => npy::write(&mut out, &rows, &shape, complex),
        };
        written.and_then(|()| out.flush()).map_err(|error| Error::io(NO_NAME.as_ref(), error))
    }
}

/// Whether a stream that starts like this is still within the limit of a table or of any text.
pub(crate) fn may_go_on(start: &Source) -> bool {
    let is_npy = start.starts_with(npy::MAGIC).unwrap_or(false);
    start.len() <= if is_npy { npy::MAX_BYTES } else { MAX_CSV_BYTES as u64 }
}

fn too_long() -> String {
    format!("a vector is limited to {MAX_VECTOR} values, the most slots")
}

fn too_large() -> String {
    format!("a matrix is limited to {MAX_MATRIX} rows and columns")
}
