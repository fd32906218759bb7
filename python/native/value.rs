//! Ciphertexts and plain operands, as the values of the program language.

use std::path::PathBuf;

use ferrofhe::program::Input;
use ferrofhe::{Ciphertext, Complex64, Table};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::calls::detached;
use crate::client::Context;
use crate::storage::{Source, store};

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct Value(pub Input);

#[derive(IntoPyObject)]
struct CiphertextFacts {
    slots: usize,
    levels_left: usize,
    scale: f64,
    max_value: f64,
    key_tag: String,
}

impl From<Ciphertext> for Value {
    fn from(x: Ciphertext) -> Self {
        Self(x.into())
    }
}

impl Value {
    pub fn ciphertext(&self) -> PyResult<&Ciphertext> {
        self.0.as_ciphertext().ok_or_else(|| PyTypeError::new_err("a ciphertext is needed here"))
    }
}

#[pymethods]
impl Value {
    #[staticmethod]
    fn integer(whole: i64) -> Self {
        Self(whole.into())
    }

    #[staticmethod]
    fn number(number: Complex64) -> Self {
        Self(number.into())
    }

    #[staticmethod]
    fn vector(values: PyReadonlyArray1<Complex64>) -> Self {
        Self(Table::Vector(values.as_array().to_vec()).into())
    }

    #[staticmethod]
    fn matrix(rows: PyReadonlyArray2<Complex64>) -> Self {
        Self(
            Table::Matrix(rows.as_array().rows().into_iter().map(|row| row.to_vec()).collect())
                .into(),
        )
    }

    #[staticmethod]
    fn of_items(py: Python, items: Vec<PyRef<Self>>) -> PyResult<Self> {
        let items = Vec::from_iter(items.iter().map(|item| item.0.clone()));
        detached(py, || Input::list(items)).map(Self)
    }

    /// Reads a ciphertext into main memory.
    #[staticmethod]
    fn read(py: Python, context: &Context, source: &Source) -> PyResult<Self> {
        detached(py, || Ciphertext::from_source(&context.0, &source.0)).map(Self::from)
    }

    fn store<'py>(
        &self,
        py: Python<'py>,
        path: Option<PathBuf>,
        json: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let x = self.ciphertext()?;
        store(py, (path, json), |path, format| x.save(path, format), |format| x.to_bytes(format))
    }

    fn is_ciphertext(&self) -> bool {
        self.0.as_ciphertext().is_some()
    }

    fn as_number(&self) -> Option<Complex64> {
        self.0.as_number()
    }

    fn as_vector<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<Complex64>>> {
        self.0.as_vector().map(|values| PyArray1::from_slice(py, values))
    }

    fn items(&self) -> Vec<Self> {
        self.0.items().into_iter().flatten().map(Self).collect()
    }

    fn facts(&self) -> PyResult<CiphertextFacts> {
        let x = self.ciphertext()?;
        let (slots, levels_left, key_tag) = (x.slots(), x.levels_left(), x.key_tag().into());
        Ok(CiphertextFacts {
            slots,
            levels_left,
            scale: x.scale(),
            max_value: x.max_value(),
            key_tag,
        })
    }

    fn with_slots(&self, py: Python, slots: usize) -> PyResult<Self> {
        let x = self.ciphertext()?;
        detached(py, || x.with_slots(slots)).map(Self::from)
    }
}

/// The names of the functions of the program language.
#[pyfunction]
pub fn functions() -> Vec<&'static str> {
    ferrofhe::program::functions()
}
