//! Bootstrapping, with the keys and settings of a stock OpenFHE client.

mod circuit;
mod dft;
mod layout;
mod plan;
mod reduction;

use std::sync::Arc;

pub(crate) use layout::{depth, rotations};

use self::circuit::Circuit;
use self::plan::{Outline, Route, check_context};
use crate::ckks::combination::Combination;
use crate::ckks::context::check_slots;
use crate::{BootstrapSettings, Ciphertext, Error, Evaluator, Result};

/// A checked bootstrap. A dry run has no circuit.
struct Prepared {
    outline: Outline,
    circuit: Option<Circuit>,
}

impl Prepared {
    fn run(&self, eval: &Evaluator, terms: &[(f64, &Ciphertext)]) -> Result<Ciphertext> {
        match &self.circuit {
            Some(circuit) => circuit.run(eval, &self.outline, terms),
            None => Ok(terms[0].1.with(terms[0].1.parts.clone(), self.outline.output)),
        }
    }

    /// Whether `x` is too high to gain from a bootstrap that spends `extra` levels more.
    fn leaves_alone(&self, x: &Ciphertext, extra: usize) -> bool {
        x.limbs.min(x.levels_left() + 2) + extra >= self.outline.fresh_enough
    }

    fn levels_left(&self) -> usize {
        self.outline.output.limbs - 2
    }
}

impl Evaluator {
    /// Supplies the settings of a context that was saved before its `EvalBootstrapSetup`.
    ///
    /// They replace any that the context stores for the same slot count.
    ///
    /// # Errors
    /// [`Error::InvalidParameters`] for a slot count that the ring cannot hold.
    pub fn with_bootstrap(mut self, settings: BootstrapSettings) -> Result<Self> {
        check_slots(settings.slots, self.context.ring())?;
        self.bootstrap_settings.insert(settings.slots, settings);
        self.precomputed = Default::default();
        Ok(self)
    }

    /// Checks the keys and encodes the matrices for ciphertexts of the key tag and slot count of `x`,
    /// which the first bootstrap would otherwise do. Returns the levels that a bootstrap leaves.
    ///
    /// # Errors
    /// As [`bootstrap`](Self::bootstrap), but `x` may be at any level.
    pub fn prepare_bootstrap(&self, x: &Ciphertext) -> Result<usize> {
        self.context.check_same(&x.context)?;
        Ok(self.prepared(x)?.levels_left())
    }

    /// Restores the levels of `x`, which must have one left. Slots should lie within about ±1.
    ///
    /// The result has at least as many levels as OpenFHE's and, like it, a rescale pending. An `x`
    /// that already has as many limbs as OpenFHE would leave is returned as it is, as in OpenFHE.
    ///
    /// # Errors
    /// [`Error::NoBootstrapSettings`], [`Error::MissingBootstrapKeys`], [`Error::OutOfLevels`], and
    /// [`Error::Unsupported`] for composite scaling, a Gaussian secret, a slots-to-coefficients-first
    /// setup, or a scale too small to leave any precision.
    pub fn bootstrap(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let prepared = self.prepared_for(x)?;
        if prepared.leaves_alone(x, 0) {
            return self.adopt(x);
        }
        prepared.run(self, &[(1.0, &self.circuit_input(x)?)])
    }

    /// Bootstraps, then bootstraps the error magnified by 2^`precision_bits` and takes it off.
    ///
    /// `precision_bits` is the precision of one bootstrap, and about what the second one adds; more
    /// than the parameters can give is lowered. Leaves one level fewer than [`bootstrap`](Self::bootstrap).
    ///
    /// # Errors
    /// As [`bootstrap`](Self::bootstrap).
    pub fn bootstrap_twice(&self, x: &Ciphertext, precision_bits: u32) -> Result<Ciphertext> {
        let prepared = self.prepared_for(x)?;
        if prepared.leaves_alone(x, 1) {
            return self.adopt(x);
        }
        let low = self.circuit_input(x)?;
        let most_bits = 4.0 - prepared.outline.error.log2();
        let zoom = f64::from(precision_bits).min(most_bits.floor()).exp2();
        let first = self.circuit_input(&prepared.run(self, &[(1.0, &low)])?)?;
        let error = self.circuit_input(&prepared.run(self, &[(zoom, &low), (-zoom, &first)])?)?;
        let mut sum = Combination::new(self, &first, self.context.standard(first.limbs, 2));
        sum.add_scaled(1.0, &first)?;
        sum.add_scaled(zoom.recip(), &error)?;
        sum.combine()
    }

    fn prepared_for(&self, x: &Ciphertext) -> Result<Arc<Prepared>> {
        self.context.check_same(&x.context)?;
        // A fault of the context is reported first, and both before any long work.
        self.settings(x.slots)?;
        x.require_levels("shrinking a message for its bootstrap", 1)?;
        self.prepared(x)
    }

    fn settings(&self, slots: usize) -> Result<BootstrapSettings> {
        check_context(&self.context)?;
        self.bootstrap_settings.get(&slots).copied().ok_or(Error::NoBootstrapSettings { slots })
    }

    fn prepared(&self, x: &Ciphertext) -> Result<Arc<Prepared>> {
        let prepare = || {
            let outline = Outline::new(&self.context, self.settings(x.slots)?)?;
            let planning = self.keys.record(|wanted| {
                (wanted.multiplication, wanted.conjugation) = (true, true);
                wanted.bootstrap_slots.insert(x.slots)
            });
            let route = planning.is_none().then(|| Route::new(self, &x.key_tag, &outline.settings));
            let route = route.transpose()?.filter(|_| !self.dry);
            let circuit = route.map(|route| Circuit::new(self, &outline, route)).transpose()?;
            Ok(Arc::new(Prepared { outline, circuit }) as Arc<_>)
        };
        let any =
            self.precomputed.get_or_make(&self.backend, (x.key_tag.clone(), x.slots), prepare)?;
        Ok(any.downcast().expect("only bootstraps are precomputed"))
    }
}
