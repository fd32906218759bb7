//! Compiled models, their clients and their bundles of ciphertexts.

use std::path::PathBuf;

use ferrofhe::Result;
use ferrofhe::inference::{self, Array, Compiler};
use numpy::{PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::calls::{detached, watcher};
use crate::client::{Context, EvalKeys, PublicKey, SecretKey};
use crate::parameters::with;
use crate::server::Evaluator;
use crate::storage::{Source, store};

type Numbers<'py> = Bound<'py, PyArrayDyn<f64>>;

/// Copies the numbers now, and checks them when it is called.
fn to_array(numbers: &PyReadonlyArrayDyn<f64>) -> impl FnOnce() -> Result<Array> + Send + use<> {
    let (shape, values) =
        (numbers.shape().to_vec(), Vec::from_iter(numbers.as_array().iter().copied()));
    move || Array::new(shape, values)
}

fn to_numpy<'py>(py: Python<'py>, array: &Array) -> PyResult<Numbers<'py>> {
    PyArray1::from_slice(py, array.values()).reshape(array.shape())
}

#[derive(FromPyObject)]
pub struct CompilerOptions {
    tolerance: Option<f64>,
    margin: Option<f64>,
    batch: Option<usize>,
    ring_dimension: Option<usize>,
    allow_insecure: bool,
}

impl CompilerOptions {
    fn build(&self) -> Compiler {
        let compiler = with(Compiler::new(), self.tolerance, Compiler::tolerance);
        let compiler = with(compiler, self.margin, Compiler::margin);
        let compiler = with(compiler, self.batch, Compiler::batch);
        let compiler = with(compiler, self.ring_dimension, Compiler::ring_dimension);
        if self.allow_insecure { compiler.allow_insecure() } else { compiler }
    }
}

#[derive(FromPyObject)]
pub enum Onnx<'py> {
    Bytes(Bound<'py, PyBytes>),
    File(PathBuf),
}

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct Model(inference::Model);

#[derive(IntoPyObject)]
struct Report {
    error: f64,
    held_out: usize,
    seconds: f64,
    memory_bytes: u64,
    key_bytes: u64,
    bootstraps: usize,
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn compile(
        py: Python,
        onnx: Onnx,
        samples: PyReadonlyArrayDyn<f64>,
        options: CompilerOptions,
    ) -> PyResult<Self> {
        let (samples, compiler) = (to_array(&samples), options.build());
        match &onnx {
            Onnx::File(path) => detached(py, || compiler.compile_file(path, &samples()?)),
            Onnx::Bytes(bytes) => {
                let bytes = bytes.as_bytes();
                detached(py, || compiler.compile(bytes, &samples()?))
            }
        }
        .map(Self)
    }

    #[staticmethod]
    fn read(py: Python, source: &Source) -> PyResult<Self> {
        detached(py, || inference::Model::from_source(&source.0)).map(Self)
    }

    fn store<'py>(&self, py: Python<'py>, path: Option<PathBuf>) -> PyResult<Bound<'py, PyBytes>> {
        store(py, (path, false), |path, _| self.0.save(path), |_| self.0.to_bytes())
    }

    fn client(&self) -> Client {
        Client(self.0.client().clone())
    }

    fn report(&self) -> Report {
        let inference::Report { error, held_out, seconds, memory_bytes, key_bytes, .. } =
            self.0.report();
        Report {
            error,
            held_out,
            seconds,
            memory_bytes,
            key_bytes,
            bootstraps: self.0.bootstraps(),
        }
    }

    fn to_svg(&self) -> String {
        self.0.to_svg()
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        inputs: PyReadonlyArrayDyn<f64>,
    ) -> PyResult<Numbers<'py>> {
        let inputs = to_array(&inputs);
        to_numpy(py, &detached(py, || self.0.simulate(&inputs()?))?)
    }

    fn infer(&self, py: Python, eval: &Evaluator, inputs: &Bundle) -> PyResult<Bundle> {
        detached(py, || self.0.infer(&eval.0, &inputs.0)).map(Bundle)
    }
}

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct Client(inference::Client);

#[pymethods]
impl Client {
    #[staticmethod]
    fn read(py: Python, source: &Source) -> PyResult<Self> {
        detached(py, || inference::Client::from_source(&source.0)).map(Self)
    }

    fn store<'py>(&self, py: Python<'py>, path: Option<PathBuf>) -> PyResult<Bound<'py, PyBytes>> {
        store(py, (path, true), |path, _| self.0.save(path), |_| Ok(self.0.to_json().into()))
    }

    fn context(&self) -> Context {
        Context(self.0.context().clone())
    }

    fn shapes(&self) -> (usize, Vec<usize>, Vec<usize>) {
        (self.0.batch(), self.0.input_shape().into(), self.0.output_shape().into())
    }

    fn eval_keys(&self, py: Python, secret: &SecretKey) -> PyResult<EvalKeys> {
        detached(py, || secret.0.eval_keys(&self.0.keys().watched(watcher()))).map(EvalKeys)
    }

    fn encrypt(
        &self,
        py: Python,
        key: &PublicKey,
        inputs: PyReadonlyArrayDyn<f64>,
    ) -> PyResult<Bundle> {
        let inputs = to_array(&inputs);
        detached(py, || self.0.encrypt(&key.0, &inputs()?)).map(Bundle)
    }

    fn decrypt<'py>(
        &self,
        py: Python<'py>,
        key: &SecretKey,
        outputs: &Bundle,
    ) -> PyResult<Numbers<'py>> {
        to_numpy(py, &detached(py, || self.0.decrypt(&key.0, &outputs.0))?)
    }
}

#[pyclass(frozen, module = "ferrofhe._native")]
pub struct Bundle(inference::Bundle);

#[pymethods]
impl Bundle {
    #[staticmethod]
    fn read(py: Python, client: &Client, source: &Source) -> PyResult<Self> {
        detached(py, || inference::Bundle::from_source(&client.0, &source.0)).map(Self)
    }

    fn store<'py>(&self, py: Python<'py>, path: Option<PathBuf>) -> PyResult<Bound<'py, PyBytes>> {
        store(py, (path, false), |path, _| self.0.save(path), |_| self.0.to_bytes())
    }

    fn samples(&self) -> usize {
        self.0.samples()
    }
}

/// A small ONNX network and samples for it.
#[pyfunction]
pub fn example_model(py: Python<'_>) -> PyResult<(Bound<'_, PyBytes>, Numbers<'_>)> {
    let (onnx, samples) = py.detach(inference::example);
    Ok((PyBytes::new(py, &onnx), to_numpy(py, &samples)?))
}
