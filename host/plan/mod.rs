//! Finding out what a computation needs before it is run: its levels, its range and its keys.
//!
//! A [`Planner`] runs a program or a closure on an evaluator that computes nothing, so what a plan
//! says cannot drift from what a real run does.
//!
//! ```
//! use ferrofhe::plan::Planner;
//! use ferrofhe::{Ciphertext, Device, Evaluator, Parameters, Result, SecretKey};
//!
//! fn mean_square(eval: &Evaluator, x: &Ciphertext) -> Result<Ciphertext> {
//!     eval.mean(&eval.square(x)?, 4)
//! }
//!
//! let planner = Planner::new(Parameters::default().slots(4));
//! let plan = planner.closure(1, |eval, inputs| Ok([mean_square(eval, &inputs[0])?]))?;
//! assert!(plan.max_value() >= 1e9);
//!
//! let secret = SecretKey::generate(plan.context())?;
//! let eval = Evaluator::new(plan.context(), plan.eval_keys(&secret)?, Device::cpu())?;
//! let z = mean_square(&eval, &secret.encrypt([1000.0, 2000.0, 3000.0, 4000.0])?)?;
//! assert!((secret.decrypt(&z)?[0] - 7.5e6).abs() < 1e-3);
//! # Ok::<(), ferrofhe::Error>(())
//! ```

mod planner;
mod search;

pub use planner::Planner;

use crate::ckks::keyring::Wanted;
use crate::program::Traced;
use crate::{
    Ciphertext, Context, EvalKeys, Evaluator, ExtendedBootstrap, KeySet, Result, SecretKey,
};

/// A context that a computation fits, and the keys that it needs there.
#[derive(Clone, Debug)]
pub struct Plan {
    context: Context,
    wanted: Wanted,
    inputs: Vec<PlannedValue>,
    results: Vec<PlannedValue>,
    matrices: Vec<String>,
    fewest_levels: usize,
}

/// A ciphertext that goes into a computation or comes out of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedValue {
    /// Its name in a program, or its position for a closure.
    pub name: String,
    /// As [`Ciphertext::levels_left`].
    pub levels_left: usize,
    /// As [`Ciphertext::max_value`].
    pub max_value: f64,
    /// Whether it is an input that was not given, and was taken for a fresh ciphertext.
    pub assumed: bool,
}

impl PlannedValue {
    fn new(name: String, x: &Ciphertext, assumed: bool) -> Self {
        Self { name, levels_left: x.levels_left(), max_value: x.max_value(), assumed }
    }
}

impl Plan {
    fn new(planner: &Evaluator, traced: Traced) -> Self {
        let (context, Traced { inputs, results, matrices, fewest_levels }) =
            (planner.context().clone(), traced);
        let inputs = Vec::from_iter(
            inputs.into_iter().map(|(name, x, assumed)| PlannedValue::new(name, &x, assumed)),
        );
        let results =
            Vec::from_iter(results.into_iter().map(|(name, x)| PlannedValue::new(name, &x, false)));
        let levels = inputs.iter().chain(&results).map(|value| value.levels_left);
        let fewest_levels = levels.fold(fewest_levels.min(context.depth()), usize::min);
        Self { context, wanted: planner.wanted(), inputs, results, matrices, fewest_levels }
    }

    /// The context that was given or chosen.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The ciphertexts that go in.
    pub fn inputs(&self) -> &[PlannedValue] {
        &self.inputs
    }

    /// The ciphertexts that come out.
    pub fn results(&self) -> &[PlannedValue] {
        &self.results
    }

    /// The names of a program's inputs that were not given, and were taken for dense matrices.
    pub fn assumed_matrices(&self) -> &[String] {
        &self.matrices
    }

    /// The levels that are spent at the deepest point.
    pub fn levels_spent(&self) -> usize {
        self.context.depth() - self.fewest_levels
    }

    /// The range that every input and result has. A larger result overflows.
    ///
    /// Values in between may be larger, but one that is bootstrapped must lie within about ±1, or
    /// within the range of an extended bootstrap.
    pub fn max_value(&self) -> f64 {
        let fresh = self.context.max_value_with(self.context.depth());
        self.values().map(|value| value.max_value).fold(fresh, f64::min)
    }

    /// Whether the computation bootstraps.
    pub fn bootstraps(&self) -> bool {
        !self.wanted.bootstrap_slots.is_empty() || self.extended_bootstrap().is_some()
    }

    /// The extended bootstrap whose key it needs, if any. OpenFHE has no call that makes that key.
    pub fn extended_bootstrap(&self) -> Option<ExtendedBootstrap> {
        self.wanted.extended_bootstrap
    }

    /// The keys with which it runs fastest.
    pub fn keys(&self) -> KeySet {
        self.wanted.clone().into()
    }

    /// Whether they include the multiplication key.
    pub fn multiplies(&self) -> bool {
        self.wanted.multiplication
    }

    /// Whether they include the conjugation key.
    pub fn conjugates(&self) -> bool {
        self.wanted.conjugation
    }

    /// The left rotations that they include, apart from those of a bootstrap.
    pub fn rotations(&self) -> Vec<i64> {
        self.wanted.rotations.iter().copied().collect()
    }

    /// The slot counts for which they include the keys of OpenFHE's bootstrap.
    pub fn bootstrap_slots(&self) -> Vec<usize> {
        self.wanted.bootstrap_slots.iter().copied().collect()
    }

    /// The size of those keys, in memory and in binary files.
    ///
    /// # Errors
    /// As [`KeySet::bytes`], for a bootstrap whose settings the context does not store.
    pub fn key_bytes(&self) -> Result<u64> {
        self.keys().bytes(&self.context)
    }

    /// Makes those keys.
    ///
    /// # Errors
    /// [`Error::ContextMismatch`](crate::Error::ContextMismatch) for a secret of another context,
    /// and those of [`SecretKey::eval_keys`].
    pub fn eval_keys(&self, secret: &SecretKey) -> Result<EvalKeys> {
        self.context.check_same(secret.context())?;
        secret.eval_keys(&self.keys())
    }

    /// The calls with which an OpenFHE client makes those keys, as they are written in Python.
    pub fn openfhe_calls(&self) -> Vec<String> {
        let (keys, mut calls) = (&self.wanted, Vec::new());
        if keys.multiplication {
            calls.push("EvalMultKeyGen(secret)".to_owned());
        }
        if !keys.rotations.is_empty() {
            calls.push(format!("EvalRotateKeyGen(secret, {:?})", Vec::from_iter(&keys.rotations)));
        }
        if keys.conjugation {
            let index = self.context.ring().conjugation();
            calls.push(format!("EvalAutomorphismKeyGen(secret, [{index}])"));
        }
        calls.extend(
            keys.bootstrap_slots.iter().map(|n| format!("EvalBootstrapKeyGen(secret, {n})")),
        );
        calls
    }

    fn values(&self) -> impl Iterator<Item = &PlannedValue> {
        self.inputs.iter().chain(&self.results)
    }
}
