//! Samples, inputs and outputs in clear.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::graph::volume;
use super::limits::MAX_ARRAY;
use crate::output::Staged;
use crate::source::NO_NAME;
use crate::table::npy;
use crate::{Complex64, Error, Result, Source, Table, TableFormat, TableOptions};

/// Finite real numbers in any number of dimensions, with one row for each sample.
#[derive(Clone, Debug)]
pub struct Array {
    shape: Vec<usize>,
    values: Vec<f64>,
    /// The file that it came from, for errors.
    name: PathBuf,
}

impl Array {
    /// From its sides and its values, in which the last index runs fastest.
    ///
    /// # Errors
    /// If there are no values, they do not fill the shape, or one is not finite.
    pub fn new(shape: impl Into<Vec<usize>>, values: impl Into<Vec<f64>>) -> Result<Self> {
        let (shape, values) = (shape.into(), values.into());
        if values.is_empty() || values.len() != volume(&shape) {
            return Err(Error::argument(format!(
                "{} values do not make an array of the shape {shape:?}",
                values.len()
            )));
        }
        if let Some(index) = values.iter().position(|value| !value.is_finite()) {
            let (row, value) = (index / volume(shape.get(1..).unwrap_or_default()), values[index]);
            return Err(Error::argument(format!(
                "row {row} has the value {value}, which is not finite"
            )));
        }
        Ok(Self { shape, values, name: NO_NAME.into() })
    }

    /// Its sides. The first counts the samples.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Its values, in which the last index runs fastest.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// Reads a `.npy` file of real numbers, or a CSV file with a line for each sample.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged or past a limit, or has a value that is not finite.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(&Source::open(path)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(source: &Source) -> Result<Self> {
        let (shape, values) = if source.starts_with(npy::MAGIC)? {
            npy::read_real(source, MAX_ARRAY)?
        } else {
            let (shape, values) = match Table::from_source(source, &TableOptions::new())? {
                Table::Vector(values) => (vec![values.len()], values),
                Table::Matrix(rows) => (vec![rows.len(), rows[0].len()], rows.concat()),
            };
            if values.iter().any(|value| value.im != 0.0) {
                return Err(source.invalid("a model takes real numbers, not complex ones"));
            }
            (shape, values.iter().map(|value| value.re).collect())
        };
        let array = Self::new(shape, values).map_err(|error| source.invalid(error))?;
        Ok(Self { name: source.name().into(), ..array })
    }

    /// Writes a file, in the format that [`TableFormat::of_path`] gives.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file, TableFormat::of_path(&path)))
    }

    /// Writes it to a writer, and flushes that. In CSV each sample is one line.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_to(&self, writer: impl Write, format: TableFormat) -> Result<()> {
        if format == TableFormat::Csv {
            let rows = self.values.chunks(volume(self.shape.get(1..).unwrap_or_default()));
            let rows = rows.map(|row| row.iter().map(Complex64::from).collect());
            return Table::Matrix(rows.collect()).write_to(writer, format);
        }
        let mut out = BufWriter::new(writer);
        let written = npy::write_real(&mut out, &self.values, &self.shape);
        written.and_then(|()| out.flush()).map_err(|error| Error::io(NO_NAME.as_ref(), error))
    }

    /// Refuses rows of another shape. Sides of 1 do not count, a row may be flat, and a single
    /// sample needs no first side.
    pub(super) fn check_rows(&self, expected: &[usize]) -> Result<()> {
        let sides =
            |shape: &[usize]| Vec::from_iter(shape.iter().copied().filter(|&side| side != 1));
        let row = self.shape.get(1..).unwrap_or_default();
        if sides(row) == sides(expected)
            || row == [volume(expected)]
            || sides(&self.shape) == sides(expected)
        {
            return Ok(());
        }
        Err(self.refuse(format!(
            "the array has the shape {:?}, and the model takes a row of the shape {expected:?} for each sample",
            self.shape
        )))
    }

    pub(super) fn refuse(&self, reason: String) -> Error {
        if self.name.as_os_str().is_empty() {
            Error::argument(reason)
        } else {
            Error::invalid_file(&self.name, reason)
        }
    }
}

impl PartialEq for Array {
    fn eq(&self, other: &Self) -> bool {
        self.shape == other.shape && self.values == other.values
    }
}
