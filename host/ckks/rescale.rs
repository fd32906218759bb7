//! Getting an operand ready: doing a rescale that is due, and taming a scale that is far off.

use std::collections::VecDeque;
use std::sync::Mutex;

use super::combination::{Combination, Factor, LevelScale};
use super::{Ciphertext, Evaluator};
use crate::Result;
use crate::backend::{Poly, WeakPoly};
use crate::parallel::lock;

/// How far a scale may stray from its level's, as a factor, before it is brought back.
const MOST_DRIFT: f64 = 16.0;

/// How many rescaled factors are kept. Each doubles the memory of a value that is still in use.
const REMEMBERED: usize = 8;

/// The latest rescaled factors, so that several products of one operand share its rescale.
#[derive(Default)]
pub(super) struct RecentRescales(Mutex<VecDeque<Rescaled>>);

struct Rescaled {
    source: Vec<WeakPoly>,
    from: LevelScale,
    parts: Vec<Poly>,
    to: LevelScale,
}

impl RecentRescales {
    fn find(&self, x: &Ciphertext) -> Option<Ciphertext> {
        let mut recent = lock(&self.0);
        recent.retain(|entry| entry.source.iter().all(WeakPoly::is_alive));
        let is_of_x = |entry: &Rescaled| {
            (entry.from, entry.source.len()) == (x.level_scale(), x.parts.len())
                && entry.source.iter().zip(&x.parts).all(|(source, part)| source.is(part))
        };
        let index = recent.iter().position(is_of_x)?;
        let entry = recent.remove(index)?;
        let rescaled = x.with(entry.parts.clone(), entry.to);
        recent.push_front(entry);
        Some(rescaled)
    }

    fn keep(&self, x: &Ciphertext, rescaled: &Ciphertext) {
        let mut recent = lock(&self.0);
        recent.truncate(REMEMBERED - 1);
        recent.push_front(Rescaled {
            source: x.parts.iter().map(WeakPoly::of).collect(),
            from: x.level_scale(),
            parts: rescaled.parts.clone(),
            to: rescaled.level_scale(),
        });
    }
}

impl Evaluator {
    /// Rescales with OpenFHE's bookkeeping, in which the fixed modes take every prime for 2^p.
    pub(super) fn book_rescale(&self, sum: Combination) -> Result<Ciphertext> {
        let mut x = sum.rescale()?;
        let standard = self.context.standard(x.limbs, x.degree).scale;
        // Rounding differences in a scale double with every squaring, so they are not kept.
        if self.context.scaling().is_fixed() || (x.scale / standard - 1.0).abs() < 1e-15 {
            x.scale = standard;
        }
        Ok(x)
    }

    /// Ready to be a factor: in the automatic modes, a rescale that is due is done now.
    pub(crate) fn rescale_if_due(&self, x: Ciphertext) -> Result<Ciphertext> {
        if x.degree == 1 || self.context.is_manual() {
            return Ok(x);
        }
        if let Some(rescaled) = self.recent_rescales.find(&x) {
            return Ok(rescaled);
        }
        let rescaled = self.book_rescale(Combination::of(self, &x))?;
        self.recent_rescales.keep(&x, &rescaled);
        Ok(rescaled)
    }

    /// At degree 1 in any mode, as if the caller had rescaled.
    pub(crate) fn fully_rescaled(&self, mut x: Ciphertext) -> Result<Ciphertext> {
        while x.degree > 1 {
            x = self.book_rescale(Combination::of(self, &x))?;
        }
        Ok(x)
    }

    /// In two parts and at degree 1 in any mode, with its true scale, as a circuit takes its input.
    pub(crate) fn circuit_input(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let mut x = self.relinearize(&self.operand(x)?)?;
        if !self.context.scaling().is_fixed() {
            return self.rescale_if_due(x);
        }
        while x.degree > 1 {
            x = Combination::of(self, &x).rescale()?;
        }
        Ok(x)
    }

    /// `x` on this device, with a scale within [`MOST_DRIFT`] of its level's.
    ///
    /// A client can send any scale, and products square the difference. A scale that is too small
    /// is multiplied by an integer, which is free. One that is too large costs a level.
    pub(crate) fn operand(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let (context, mut x) = (&self.context, self.adopt(x)?);
        if context.scaling().is_fixed() {
            return Ok(x);
        }
        let drift = |x: &Ciphertext| x.scale / context.standard(x.limbs, x.degree).scale;
        let is_near = |x: &Ciphertext| (MOST_DRIFT.recip()..MOST_DRIFT).contains(&drift(x));
        if context.has_extra_prime()
            && x.limbs == context.limbs()
            && (x.degree == 1 || !is_near(&x))
        {
            // The extra prime is not part of this scale, as after an interactive bootstrap.
            x.limbs -= 1;
            x.degree = x.degree.min(x.limbs as u32);
        }
        while drift(&x) >= MOST_DRIFT && x.limbs > context.spec().primes_per_level {
            x = match x.degree {
                1 => Ciphertext { degree: 2, ..x },
                _ => Combination::of(self, &x).rescale()?,
            };
        }
        if drift(&x) >= MOST_DRIFT.recip() {
            return Ok(x);
        }
        let weight = drift(&x).recip().round();
        let mut sum =
            Combination::new(self, &x, LevelScale { scale: x.scale * weight, ..x.level_scale() });
        sum.add(Factor::Scalar(sum.residues(weight)), &x, None)?;
        sum.combine()
    }
}
