//! Dry runs: the real evaluator on a backend that computes nothing.

use std::sync::Arc;

use super::evaluator::SpareLevels;
use super::keyring::{Keyring, Wanted};
use super::{Ciphertext, Context, Evaluator};
use crate::backend::dry::Dry;
use crate::backend::{Form, Shape};
use crate::math::Basis;
use crate::{Error, Result};

impl Evaluator {
    /// The same keys and the same refusals, without the arithmetic.
    pub(crate) fn dry_run(&self) -> Self {
        Self { planned_bootstrap: self.planned_bootstrap, ..self.dry_with(self.keys.clone()) }
    }

    /// No arithmetic; takes every key to exist and records those that it uses.
    pub(crate) fn planner(context: &Context) -> Self {
        Self::dry(context, Arc::new(Keyring::assumed(context.ring().clone())))
    }

    /// A planner with this evaluator's settings.
    pub(crate) fn to_planner(&self) -> Self {
        let mut planner = self.dry_with(Arc::new(Keyring::assumed(self.context.ring().clone())));
        planner.planned_bootstrap = self.planned_bootstrap.or(self.keys.any_bootstrap_options());
        planner
    }

    fn dry_with(&self, keys: Arc<Keyring>) -> Self {
        Self {
            spare_levels: self.spare_levels,
            bootstrap_settings: self.bootstrap_settings.clone(),
            ..Self::dry(&self.context, keys)
        }
    }

    fn dry(context: &Context, keys: Arc<Keyring>) -> Self {
        let backend = Arc::new(Dry(context.ring().clone()));
        Self { dry: true, ..Self::assemble(context, keys, backend) }
    }

    /// What a planner has used so far.
    pub(crate) fn wanted(&self) -> Wanted {
        self.keys.record(|wanted| wanted.clone()).unwrap_or_default()
    }

    /// Stands for an encryption with `levels_spent` levels fewer than a fresh one.
    pub(crate) fn placeholder(&self, levels_spent: usize) -> Result<Ciphertext> {
        let (context, left) = (&self.context, self.context.depth());
        let levels = left.checked_sub(levels_spent).ok_or(Error::OutOfLevels {
            operation: "the input",
            needed: levels_spent,
            left,
        })?;
        let limbs = match levels_spent {
            0 => context.limbs(),
            _ => (levels + 1) * context.spec().primes_per_level,
        };
        let (degree, scale) = context.fresh_scale(limbs);
        let shape = Shape { basis: Basis::q(limbs), log_len: context.ring().log_n() };
        let zero = self.backend.upload(shape, Form::Evaluations, &|_, out| {
            out.fill(0);
            Ok(())
        })?;
        Ok(Ciphertext {
            context: context.clone(),
            home: self.backend.clone(),
            parts: vec![zero; 2],
            limbs,
            degree,
            scale,
            slots: context.slots(),
            key_tag: "".into(),
        })
    }
}

/// Tries a computation as `eval` would do it and, if that runs out of levels, with polynomials in
/// their least depth. Returns the evaluator that served.
pub(crate) fn within_levels<T>(
    eval: &Evaluator,
    attempt: impl Fn(&Evaluator) -> Result<T>,
) -> Result<(Evaluator, T)> {
    let mut eval = eval.clone();
    match attempt(&eval) {
        Err(error) if matches!(error.root_cause(), Error::OutOfLevels { .. }) => {
            eval.spare_levels = SpareLevels::Keep;
            attempt(&eval).map(|outcome| (eval, outcome))
        }
        outcome => Ok((eval, outcome?)),
    }
}
