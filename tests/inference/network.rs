//! Small models with seeded weights, and ways to judge them.

use std::fmt::Debug;

use ferrofhe::inference::{Array, Attribute, Compiler, Model, OnnxWriter};
use ferrofhe::{Device, Evaluator, Result, SecretKey};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

/// Each layer reads the one before, unless `last` is set to another.
pub struct Network {
    pub onnx: OnnxWriter,
    pub last: String,
    shape: Vec<usize>,
    random: ChaCha8Rng,
}

pub fn toy(ring_dimension: usize) -> Compiler {
    Compiler::new().ring_dimension(ring_dimension).allow_insecure()
}

impl Network {
    pub fn new(shape: &[usize]) -> Self {
        let random = ChaCha8Rng::seed_from_u64(7);
        Self { onnx: OnnxWriter::new(shape), last: "input".into(), shape: shape.to_vec(), random }
    }

    /// Within ±size, and exact as `f32`.
    pub fn numbers(&mut self, count: usize, size: f64) -> Vec<f64> {
        let number =
            |_| f64::from((size * f64::from(self.random.next_u32() as i32) / 2f64.powi(31)) as f32);
        (0..count).map(number).collect()
    }

    pub fn weights(&mut self, shape: &[usize], size: f64) -> String {
        let values = self.numbers(shape.iter().product(), size);
        self.onnx.floats(shape, &values)
    }

    pub fn node(
        &mut self,
        operator: &str,
        others: &[&str],
        attributes: &[(&str, Attribute)],
    ) -> &mut Self {
        self.last = self.onnx.node(operator, &[&[self.last.as_str()], others].concat(), attributes);
        self
    }

    pub fn op(&mut self, operator: &str) -> &mut Self {
        self.node(operator, &[], &[])
    }

    /// An operator whose second operand is one number.
    pub fn with(&mut self, operator: &str, value: f64) -> &mut Self {
        let constant = self.onnx.floats(&[], &[value]);
        self.node(operator, &[&constant], &[])
    }

    pub fn dense(&mut self, inputs: usize, outputs: usize) -> &mut Self {
        let (weights, bias) = (
            self.weights(&[inputs, outputs], 2.0 / (inputs as f64).sqrt()),
            self.weights(&[outputs], 0.2),
        );
        self.node("Gemm", &[&weights, &bias], &[])
    }

    /// Three by three, with padding.
    pub fn conv(&mut self, inputs: usize, outputs: usize, stride: i64) -> &mut Self {
        let (weights, bias) = (
            self.weights(&[outputs, inputs, 3, 3], 0.7 / (inputs as f64).sqrt()),
            self.weights(&[outputs], 0.2),
        );
        let attributes =
            [("pads", Attribute::Ints(&[1; 4])), ("strides", Attribute::Ints(&[stride; 2]))];
        self.node("Conv", &[&weights, &bias], &attributes)
    }

    pub fn rows(&mut self, count: usize) -> Array {
        let shape = [&[count], &self.shape[..]].concat();
        let values = self.numbers(shape.iter().product(), 1.0);
        Array::new(shape, values).unwrap()
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.onnx.finish(&self.last)
    }

    pub fn compile(&mut self, compiler: &Compiler) -> Result<Model> {
        compiler.compile(&self.bytes(), &self.rows(64))
    }
}

/// A client's secret key, and a server with its other keys.
pub fn parties(model: &Model) -> (SecretKey, Evaluator) {
    let (client, context) = (model.client(), model.client().context());
    let secret = SecretKey::insecure_from_seed(context, 1).unwrap();
    let eval =
        Evaluator::new(context, secret.eval_keys(&client.keys()).unwrap(), Device::cpu()).unwrap();
    (secret, eval)
}

pub fn encrypted(model: &Model, inputs: &Array) -> Result<Array> {
    let (secret, eval) = parties(model);
    let request = model.client().encrypt(&secret.public_key()?, inputs)?;
    model.client().decrypt(&secret, &model.infer(&eval, &request)?)
}

#[track_caller]
pub fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (index, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= tolerance, "value {index} is {a}, not {b}");
    }
}

#[track_caller]
pub fn assert_refused(outcome: Result<impl Debug>, part: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(part), "no {part:?} in {message:?}");
}
