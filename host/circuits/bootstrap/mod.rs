//! Bootstrapping (Cheon, Han, Kim, Kim and Song, 2018), with the keys and settings of a stock
//! OpenFHE client. `docs/bootstrapping.md` describes the method.

mod circuit;
mod dft;
mod eval_mod;
mod layout;
mod level_plan;
mod mod_raise;
mod packing;
mod range;
mod rotation_plan;

use std::sync::Arc;

pub(crate) use layout::{depth, rotations};
pub(crate) use range::EPHEMERAL_WEIGHT;

use self::circuit::Circuit;
use self::level_plan::{LevelPlan, check_context};
use self::rotation_plan::RotationPlan;
use crate::ckks::combination::Combination;
use crate::ckks::context::check_slots;
use crate::{BootstrapSettings, Ciphertext, Context, Error, Evaluator, Result};

/// The most parties that a threshold key may have.
const MAX_PARTIES: u32 = 1 << 16;

/// A bootstrap whose keys are all present. A dry run has no circuit.
struct Prepared {
    levels: LevelPlan,
    circuit: Option<Circuit>,
}

impl Prepared {
    fn run(&self, eval: &Evaluator, terms: &[(f64, &Ciphertext)]) -> Result<Ciphertext> {
        match &self.circuit {
            Some(circuit) => circuit.run(eval, &self.levels, terms),
            None => Ok(terms[0].1.with(terms[0].1.parts.clone(), self.levels.output)),
        }
    }
}

impl Context {
    /// What `EvalBootstrapSetup` was told before the context was saved, by rising slot count.
    pub fn bootstrap_settings(&self) -> Vec<BootstrapSettings> {
        self.spec().bootstrap.values().copied().collect()
    }
}

impl Evaluator {
    /// Supplies the settings of a context that was saved before its `EvalBootstrapSetup`.
    ///
    /// They replace any that the context stores for the same slot count. For a threshold key, pass
    /// those of [`Context::bootstrap_settings`] with [`BootstrapSettings::parties`] set.
    ///
    /// # Errors
    /// [`Error::InvalidParameters`] for a slot count that the ring cannot hold, and for a number
    /// of parties outside 1 to 65,536.
    pub fn with_bootstrap(mut self, settings: BootstrapSettings) -> Result<Self> {
        check_slots(settings.slots, self.context.ring())?;
        if !(1..=MAX_PARTIES).contains(&settings.parties) {
            let parties = settings.parties;
            return Err(Error::parameters(format!("{parties} parties: take 1 to {MAX_PARTIES}")));
        }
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
        Ok(self.prepared(x)?.levels.output_levels)
    }

    /// Restores the levels of `x`, whose slots should lie within about ±1.
    ///
    /// `x` must have one level left, and also those of SlotToCoeff if the settings put that first.
    ///
    /// The result has at least as many levels as OpenFHE's and, like it, a rescale pending. An `x`
    /// that already has as many limbs as OpenFHE would leave is returned as it is, as in OpenFHE.
    ///
    /// # Errors
    /// [`Error::NoBootstrapSettings`], [`Error::MissingBootstrapKeys`], [`Error::OutOfLevels`], and
    /// [`Error::Unsupported`] for a Gaussian secret, or a scale too small to leave any precision.
    pub fn bootstrap(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let Some(prepared) = self.prepared_if_needed(x, 0)? else { return self.adopt(x) };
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
        let Some(prepared) = self.prepared_if_needed(x, 1)? else { return self.adopt(x) };
        let low = self.circuit_input(x)?;
        let most_bits = 4.0 - prepared.levels.error.log2();
        let zoom = f64::from(precision_bits).min(most_bits.floor()).exp2();
        let first = self.circuit_input(&prepared.run(self, &[(1.0, &low)])?)?;
        first.require_levels("a bootstrap's second iteration", prepared.levels.input_levels)?;
        let error = self.circuit_input(&prepared.run(self, &[(zoom, &low), (-zoom, &first)])?)?;
        let mut sum = Combination::new(self, &first, self.context.standard(first.limbs, 2));
        sum.add_scaled(1.0, &first)?;
        sum.add_scaled(zoom.recip(), &error)?;
        sum.combine()
    }

    /// `None` if `x` has too many levels to gain from a bootstrap that spends `extra` levels more.
    /// That is found before any key is looked up or any matrix encoded.
    fn prepared_if_needed(&self, x: &Ciphertext, extra: usize) -> Result<Option<Arc<Prepared>>> {
        self.context.check_same(&x.context)?;
        let settings = self.settings(x.slots)?;
        x.require_levels("shrinking a message for its bootstrap", 1)?;
        let plan = LevelPlan::new(&self.context, settings)?;
        if plan.leaves_alone(x, extra) {
            // A plan lists the keys all the same: the real input may have fewer levels.
            self.record_bootstrap_keys(x.slots);
            return Ok(None);
        }
        x.require_levels("a bootstrap that starts with SlotToCoeff", plan.input_levels)?;
        self.prepared(x).map(Some)
    }

    fn settings(&self, slots: usize) -> Result<BootstrapSettings> {
        check_context(&self.context)?;
        self.bootstrap_settings.get(&slots).copied().ok_or(Error::NoBootstrapSettings { slots })
    }

    /// Notes the keys of a bootstrap if this evaluator only plans, and returns whether it does.
    fn record_bootstrap_keys(&self, slots: usize) -> bool {
        let recorded = self.keys.record(|wanted| {
            (wanted.multiplication, wanted.conjugation) = (true, true);
            wanted.bootstrap_slots.insert(slots)
        });
        recorded.is_some()
    }

    fn prepared(&self, x: &Ciphertext) -> Result<Arc<Prepared>> {
        let prepare = || {
            let levels = LevelPlan::new(&self.context, self.settings(x.slots)?)?;
            let mut circuit = None;
            if !self.record_bootstrap_keys(x.slots) {
                let rotations = RotationPlan::new(self, &x.key_tag, &levels.settings)?;
                if !self.dry {
                    circuit = Some(Circuit::new(self, &levels, rotations)?);
                }
            }
            Ok(Arc::new(Prepared { levels, circuit }) as Arc<_>)
        };
        let any =
            self.precomputed.get_or_make(&self.backend, (x.key_tag.clone(), x.slots), prepare)?;
        Ok(any.downcast().expect("only bootstraps are precomputed"))
    }
}
