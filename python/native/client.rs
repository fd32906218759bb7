//! Contexts and keys.

use std::path::PathBuf;

use ferrofhe::{Complex64, Format};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::calls::detached;
use crate::parameters::{KeyOptions, ParameterOptions, encrypt_options};
use crate::storage::{Source, store};
use crate::value::Value;

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct Context(pub ferrofhe::Context);

#[derive(IntoPyObject)]
struct ContextFacts {
    ring_dimension: usize,
    slots: usize,
    depth: usize,
    scaling: String,
    complex: bool,
    security_bits: Option<u32>,
    max_value: f64,
    json: bool,
    description: Vec<(&'static str, String)>,
}

#[pymethods]
impl Context {
    #[staticmethod]
    fn build(py: Python, options: ParameterOptions) -> PyResult<Self> {
        detached(py, || options.build()?.build()).map(Self)
    }

    #[staticmethod]
    fn read(py: Python, source: &Source) -> PyResult<Self> {
        detached(py, || ferrofhe::Context::from_source(&source.0)).map(Self)
    }

    fn store<'py>(
        &self,
        py: Python<'py>,
        path: Option<PathBuf>,
        json: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        store(
            py,
            (path, json),
            |path, format| self.0.save(path, format),
            |format| self.0.to_bytes(format),
        )
    }

    fn facts(&self) -> ContextFacts {
        let context = &self.0;
        ContextFacts {
            ring_dimension: context.ring_dimension(),
            slots: context.slots(),
            depth: context.depth(),
            scaling: context.scaling().to_string(),
            complex: context.is_complex(),
            security_bits: context.security_bits(),
            max_value: context.max_value(),
            json: context.format() == Format::Json,
            description: context.describe(),
        }
    }

    fn key_bytes(&self, py: Python, keys: KeyOptions) -> PyResult<u64> {
        detached(py, || keys.build().bytes(&self.0))
    }
}

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct PublicKey(pub ferrofhe::PublicKey);

#[pymethods]
impl PublicKey {
    #[staticmethod]
    fn read(py: Python, context: &Context, source: &Source) -> PyResult<Self> {
        detached(py, || ferrofhe::PublicKey::from_source(&context.0, &source.0)).map(Self)
    }

    fn store<'py>(
        &self,
        py: Python<'py>,
        path: Option<PathBuf>,
        json: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        store(
            py,
            (path, json),
            |path, format| self.0.save(path, format),
            |format| self.0.to_bytes(format),
        )
    }

    fn key_tag(&self) -> &str {
        self.0.key_tag()
    }

    fn encrypt(
        &self,
        py: Python,
        values: PyReadonlyArray1<Complex64>,
        slots: Option<usize>,
        levels_left: Option<usize>,
    ) -> PyResult<Value> {
        let (values, options) = (values.as_array().to_vec(), encrypt_options(slots, levels_left));
        detached(py, || self.0.encrypt_with(values, options)).map(Value::from)
    }
}

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct SecretKey(pub ferrofhe::SecretKey);

#[pymethods]
impl SecretKey {
    #[staticmethod]
    fn read(py: Python, context: &Context, source: &Source) -> PyResult<Self> {
        detached(py, || ferrofhe::SecretKey::from_source(&context.0, &source.0)).map(Self)
    }

    fn store<'py>(
        &self,
        py: Python<'py>,
        path: Option<PathBuf>,
        json: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        store(
            py,
            (path, json),
            |path, format| self.0.save(path, format),
            |format| self.0.to_bytes(format),
        )
    }

    fn key_tag(&self) -> &str {
        self.0.key_tag()
    }

    fn encrypt(
        &self,
        py: Python,
        values: PyReadonlyArray1<Complex64>,
        slots: Option<usize>,
        levels_left: Option<usize>,
    ) -> PyResult<Value> {
        let (values, options) = (values.as_array().to_vec(), encrypt_options(slots, levels_left));
        detached(py, || self.0.encrypt_with(values, options)).map(Value::from)
    }

    #[staticmethod]
    fn generate(py: Python, context: &Context) -> PyResult<Self> {
        detached(py, || ferrofhe::SecretKey::generate(&context.0)).map(Self)
    }

    fn public_key(&self, py: Python) -> PyResult<PublicKey> {
        detached(py, || self.0.public_key()).map(PublicKey)
    }

    fn eval_keys(&self, py: Python, keys: KeyOptions) -> PyResult<EvalKeys> {
        detached(py, || self.0.eval_keys(&keys.build())).map(EvalKeys)
    }

    /// Writes OpenFHE's two files of evaluation keys, making one key at a time.
    fn save_eval_keys(
        &self,
        py: Python,
        keys: KeyOptions,
        folder: PathBuf,
        json: bool,
    ) -> PyResult<Vec<PathBuf>> {
        let format = if json { Format::Json } else { Format::Binary };
        detached(py, || {
            ferrofhe::KeyFolder::for_secret(folder, &self.0, keys.build()).format(format).write()
        })
    }

    fn decrypt<'py>(
        &self,
        py: Python<'py>,
        x: &Value,
        noise: Option<f64>,
    ) -> PyResult<Bound<'py, PyArray1<Complex64>>> {
        let x = x.ciphertext()?;
        let values = detached(py, || match noise {
            Some(deviation) => self.0.decrypt_to_share(x, deviation),
            None => self.0.decrypt_complex(x),
        })?;
        Ok(PyArray1::from_vec(py, values))
    }
}

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct EvalKeys(pub ferrofhe::EvalKeys);

#[pymethods]
impl EvalKeys {
    #[staticmethod]
    fn read(py: Python, context: &Context, sources: Vec<PyRef<Source>>) -> PyResult<Self> {
        let sources = Vec::from_iter(sources.iter().map(|source| source.0.clone()));
        detached(py, || ferrofhe::EvalKeys::from_sources(&context.0, &sources)).map(Self)
    }

    fn store<'py>(
        &self,
        py: Python<'py>,
        path: Option<PathBuf>,
        json: bool,
    ) -> PyResult<Bound<'py, PyBytes>> {
        store(
            py,
            (path, json),
            |path, format| self.0.save(path, format),
            |format| self.0.to_bytes(format),
        )
    }

    fn key_tags(&self) -> Vec<String> {
        self.0.key_tags()
    }
}
