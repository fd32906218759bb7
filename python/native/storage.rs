//! Files and bytes.

use std::path::PathBuf;

use ferrofhe::{Format, Result};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::calls::detached;

/// An opened file, or bytes.
#[pyclass(frozen, module = "ferrofhe._native")]
pub struct Source(pub ferrofhe::Source);

#[pymethods]
impl Source {
    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        detached(py, || ferrofhe::Source::open(path)).map(Self)
    }

    #[staticmethod]
    fn from_bytes(py: Python, data: &[u8]) -> PyResult<Self> {
        detached(py, || ferrofhe::Source::from_bytes(data)).map(Self)
    }

    /// The files of evaluation keys in a folder.
    #[staticmethod]
    fn keys_in(py: Python, folder: PathBuf) -> PyResult<Vec<Self>> {
        Ok(detached(py, || ferrofhe::EvalKeys::sources_in(folder))?.into_iter().map(Self).collect())
    }
}

/// Writes an object to `path` or, without one, to the bytes that it returns.
pub fn store(
    py: Python<'_>,
    (path, json): (Option<PathBuf>, bool),
    save: impl FnOnce(PathBuf, Format) -> Result<()> + Send,
    to_bytes: impl FnOnce(Format) -> Result<Vec<u8>> + Send,
) -> PyResult<Bound<'_, PyBytes>> {
    let format = if json { Format::Json } else { Format::Binary };
    let bytes = detached(py, || match path {
        Some(path) => save(path, format).map(|()| Vec::new()),
        None => to_bytes(format),
    })?;
    Ok(PyBytes::new(py, &bytes))
}
