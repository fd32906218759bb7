//! A sum of weighted ciphertexts and products, gathered so that the backend runs it as one step.

use super::encoder::check_scalable;
use super::{Ciphertext, Evaluator};
use crate::backend::{Poly, Rounding, Sum, Term, Weight};
use crate::math::{Basis, integers};
use crate::{Error, Result};

/// An owned [`Weight`].
#[derive(Clone)]
pub(crate) enum Factor {
    One,
    MinusOne,
    Two,
    Scalar(Vec<u64>),
}

/// A ciphertext's level and scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LevelScale {
    pub limbs: usize,
    pub degree: u32,
    pub scale: f64,
}

/// Every term must have the combination's scale once it is weighted, and at least its limbs.
pub(crate) struct Combination<'a> {
    pub eval: &'a Evaluator,
    /// The result's bookkeeping, without parts.
    result: Ciphertext,
    terms: Vec<(Factor, Vec<Poly>, Vec<Poly>)>,
    constant: Option<Vec<u64>>,
}

impl<'a> Combination<'a> {
    /// An empty sum under the secret key of `like`.
    pub fn new(eval: &'a Evaluator, like: &Ciphertext, at: LevelScale) -> Self {
        Self { eval, result: like.with(Vec::new(), at), terms: Vec::new(), constant: None }
    }

    /// `x` alone.
    pub fn of(eval: &'a Evaluator, x: &Ciphertext) -> Self {
        let mut sum = Self::new(eval, x, x.level_scale());
        sum.terms.push((Factor::One, x.parts.clone(), Vec::new()));
        sum
    }

    pub fn level_scale(&self) -> LevelScale {
        self.result.level_scale()
    }

    pub fn slots(&self) -> usize {
        self.result.slots
    }

    /// Takes note of an operand. One with fewer slots counts as repeated.
    pub fn admit(&mut self, x: &Ciphertext) -> Result<()> {
        if x.key_tag != self.result.key_tag {
            let (expected, found) = (self.result.key_tag.to_string(), x.key_tag.to_string());
            return Err(Error::OwnerMismatch { expected, found });
        }
        self.result.slots = self.result.slots.max(x.slots);
        Ok(())
    }

    /// Adds factor · x, times `plain` if there is one.
    pub fn add(&mut self, factor: Factor, x: &Ciphertext, plain: Option<Poly>) -> Result<()> {
        self.admit(x)?;
        self.terms.push((factor, x.parts.clone(), plain.into_iter().collect()));
        Ok(())
    }

    /// Adds factor · x · y, for two-part operands.
    pub fn add_product(&mut self, factor: Factor, x: &Ciphertext, y: &Ciphertext) -> Result<()> {
        self.admit(x)?;
        self.admit(y)?;
        self.terms.push((factor, x.parts.clone(), y.parts.clone()));
        Ok(())
    }

    pub fn add_encoded(&mut self, factor: Factor, plain: Poly) {
        self.terms.push((factor, vec![plain], Vec::new()));
    }

    /// Adds coefficient · x. The weight makes up the difference between the two scales.
    pub fn add_scaled(&mut self, coefficient: f64, x: &Ciphertext) -> Result<()> {
        let weight = self.rounded(coefficient, self.result.scale / x.scale)?;
        self.add(Factor::Scalar(weight), x, None)
    }

    /// Sets the number that is added to every slot.
    pub fn set_constant(&mut self, value: f64) -> Result<()> {
        self.eval.context.check_addend(value, self.level_scale())?;
        self.constant = Some(self.rounded(value, self.result.scale)?);
        Ok(())
    }

    pub fn set_constant_residues(&mut self, residues: Vec<u64>) {
        self.constant = Some(residues);
    }

    fn rounded(&self, value: f64, scale: f64) -> Result<Vec<u64>> {
        check_scalable(self.eval.context.ring(), value, scale, self.result.limbs)?;
        Ok(self.residues((value * scale).round()))
    }

    pub fn residues(&self, whole: f64) -> Vec<u64> {
        integers::residues(self.eval.context.ring(), whole, self.result.limbs)
    }

    fn run<T>(&self, step: impl FnOnce(&Sum) -> Result<T>) -> Result<T> {
        let terms: Vec<Term> = (self.terms.iter())
            .map(|(factor, left, right)| {
                let weight = match factor {
                    Factor::One => Weight::One,
                    Factor::MinusOne => Weight::MinusOne,
                    Factor::Two => Weight::Two,
                    Factor::Scalar(residues) => Weight::Scalar(residues),
                };
                Term { weight, left, right }
            })
            .collect();
        let basis = Basis::q(self.result.limbs);
        step(&Sum { basis, terms: &terms, constant: self.constant.as_deref() })
    }

    fn is_quadratic(&self) -> bool {
        self.terms.iter().any(|(_, left, right)| left.len() == 3 || right.len() == 2)
    }

    /// The sum as it stands, in two or three parts.
    pub fn combine(self) -> Result<Ciphertext> {
        let parts = self.run(|sum| self.eval.backend.combine(sum))?;
        Ok(Ciphertext { parts, ..self.result })
    }

    /// Adds the sum to `target`, which has the same level and scale and is not among the terms.
    pub fn add_to(self, target: &mut Ciphertext) -> Result<()> {
        self.run(|sum| self.eval.backend.accumulate(&mut target.parts, sum))?;
        target.slots = self.result.slots;
        Ok(())
    }

    /// The sum in two parts.
    pub fn relinearize(self, rounding: Rounding) -> Result<Ciphertext> {
        if self.is_quadratic() { self.switch_key(0, rounding) } else { self.combine() }
    }

    /// The sum divided by the primes of its last level, one by one as OpenFHE does it.
    /// The result carries its true scale.
    pub fn rescale(self) -> Result<Ciphertext> {
        let (backend, run) = (&self.eval.backend, self.eval.context.spec().primes_per_level);
        let mut parts = self.run(|sum| backend.rescale(sum))?;
        for dropped in 1..run {
            let basis = Basis::q(self.result.limbs - dropped);
            parts = backend.rescale(&Sum::new(basis, &[Term::of(&parts)]))?;
        }
        Ok(self.result.with(parts, self.eval.context.divided(self.level_scale(), 1)))
    }

    /// The sum in two parts, one level down, with its true scale. One ModDown does both.
    pub fn reduce(self) -> Result<Ciphertext> {
        if self.is_quadratic() { self.switch_key(1, Rounding::Nearest) } else { self.rescale() }
    }

    /// Relinearizes a quadratic sum and divides it by the primes of `levels` levels.
    pub fn switch_key(self, levels: usize, rounding: Rounding) -> Result<Ciphertext> {
        let key = self.eval.keys.multiplication(&self.result.key_tag)?;
        let at = self.eval.context.divided(self.level_scale(), levels);
        let drop = self.result.limbs - at.limbs;
        let parts = self.run(|sum| self.eval.backend.relinearize(sum, &key, drop, rounding))?;
        Ok(self.result.with(parts.into(), at))
    }
}
