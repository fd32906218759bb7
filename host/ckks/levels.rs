//! Scale management: how operands of different levels, degrees and scales are brought together.
//!
//! The flexible modes, with one scale for each level, are those of Kim, Papadimitriou and Polyakov,
//! "Approximate Homomorphic Encryption with Reduced Approximation Error" (2022).

use super::combination::{Combination, Factor, LevelScale};
use super::{Ciphertext, Context, Evaluator, Scaling};
use crate::{Error, Result};

/// Whether two scales differ by no more than the rounding of their bookkeeping.
pub(crate) fn same_scale(a: f64, b: f64) -> bool {
    (a / b - 1.0).abs() < 2f64.powi(-40)
}

impl Context {
    /// The standard scale, which OpenFHE's own results have at these limbs and this degree.
    pub(crate) fn standard(&self, limbs: usize, degree: u32) -> LevelScale {
        let (fresh_degree, fresh) = self.fresh_scale(limbs);
        let scale = if fresh_degree == 2 { fresh } else { fresh.powi(degree as i32) };
        LevelScale { limbs, degree, scale }
    }

    /// The product of the primes of the last level of `limbs` limbs.
    pub(crate) fn level_divisor(&self, limbs: usize) -> f64 {
        let primes = &self.ring().primes()[limbs - self.spec().primes_per_level..limbs];
        primes.iter().rev().map(|prime| prime.value() as f64).product()
    }

    /// The true level and scale after a division by the primes of some levels.
    pub(crate) fn divided(&self, at: LevelScale, levels: usize) -> LevelScale {
        (0..levels).fold(at, |at, _| LevelScale {
            limbs: at.limbs - self.spec().primes_per_level,
            degree: (at.degree - 1).max(1),
            scale: at.scale / self.level_divisor(at.limbs),
        })
    }

    /// The scale that a plain factor needs to take `x` to `product`.
    pub(crate) fn factor_scale(&self, x: &Ciphertext, product: LevelScale) -> f64 {
        // The division could be off in its last bit, which would change a rounded constant.
        let unit = self.scale_at(product.limbs);
        if x.scale * unit == product.scale { unit } else { product.scale / x.scale }
    }

    pub(crate) fn is_manual(&self) -> bool {
        self.scaling() == Scaling::FixedManual
    }
}

impl Ciphertext {
    /// Refuses an operation that needs more levels than are left.
    pub(crate) fn require_levels(&self, operation: &'static str, needed: usize) -> Result<()> {
        let left = self.levels_left();
        if needed <= left { Ok(()) } else { Err(Error::OutOfLevels { operation, needed, left }) }
    }

    /// Whether its scale is its level's. That of a file from a client need not be.
    pub(crate) fn has_standard_scale(&self) -> bool {
        self.degree >= self.context.fresh_scale(self.limbs).0
            && same_scale(self.scale, self.context.standard(self.limbs, self.degree).scale)
    }

    /// The same value over fewer limbs, which is free.
    pub(crate) fn truncated(self, limbs: usize) -> Self {
        Self { limbs, ..self }
    }
}

impl Evaluator {
    /// Divides out one scale, after a product. Spends no level that the product had not spent.
    ///
    /// Only [`Scaling::FixedManual`] needs this; in the other modes it returns `x`, as in OpenFHE.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if `x` has scale degree 1: nothing of it would remain.
    pub fn rescale(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let x = self.adopt(x)?;
        if !self.context.is_manual() {
            return Ok(x);
        }
        if x.degree == 1 {
            return Err(Error::argument(
                "nothing to rescale: the scale degree is 1; to spend a level, use drop_levels",
            ));
        }
        self.book_rescale(Combination::of(self, &x))
    }

    /// Gives up `levels` levels, which makes later operations cheaper.
    ///
    /// Only [`Scaling::FixedManual`] acts on this; the other modes return `x`, as in OpenFHE.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`] if fewer are left.
    pub fn drop_levels(&self, x: &Ciphertext, levels: usize) -> Result<Ciphertext> {
        let x = self.adopt(x)?;
        if !self.context.is_manual() {
            return Ok(x);
        }
        x.require_levels("dropping levels", levels)?;
        let limbs = x.limbs - levels;
        Ok(x.truncated(limbs))
    }

    /// The level and scale of a product of `x`, which has no rescale due, and a plain factor.
    pub(crate) fn plain_product_level(&self, x: &Ciphertext) -> Result<LevelScale> {
        x.require_levels("a product", 1)?;
        self.context.standard(x.limbs, x.degree + 1).checked()
    }

    /// The level and scale of the product of two ciphertexts that [`Self::align_factors`] gave.
    pub(crate) fn product_level(&self, x: &Ciphertext, y: &Ciphertext) -> Result<LevelScale> {
        x.require_levels("a product", y.degree as usize)?;
        LevelScale { limbs: x.limbs, degree: x.degree + y.degree, scale: x.scale * y.scale }
            .checked()
    }

    /// Brings two terms of a sum to one level and scale.
    pub(crate) fn align(&self, x: Ciphertext, y: Ciphertext) -> Result<(Ciphertext, Ciphertext)> {
        if self.context.is_manual() && x.degree != y.degree {
            return Err(Error::ScaleMismatch { left: x.degree, right: y.degree });
        }
        let (x, y) = self.meet(x, y)?;
        if same_scale(x.scale, y.scale) {
            return Ok((x, y));
        }
        // A client sent an unusual scale, and no constant was at hand to absorb the difference.
        Ok((self.mul(&x, 1.0)?, self.mul(&y, 1.0)?))
    }

    /// Brings two factors to one level, with no rescale due.
    pub(crate) fn align_factors(
        &self,
        x: Ciphertext,
        y: Ciphertext,
    ) -> Result<(Ciphertext, Ciphertext)> {
        let only_settle = self.context.scaling().is_fixed() && x.degree != y.degree;
        let (x, y) = if only_settle { (x, y) } else { self.meet(x, y)? };
        let (x, y) = (self.rescale_if_due(x)?, self.rescale_if_due(y)?);
        let limbs = x.limbs.min(y.limbs);
        Ok((x.truncated(limbs), y.truncated(limbs)))
    }

    /// Moves the operand that is further up to the other's level and scale.
    fn meet(&self, x: Ciphertext, y: Ciphertext) -> Result<(Ciphertext, Ciphertext)> {
        if (x.limbs, y.degree) > (y.limbs, x.degree) {
            Ok((self.adjust_to(x, y.level_scale())?, y))
        } else {
            let y = self.adjust_to(y, x.level_scale())?;
            Ok((x, y))
        }
    }

    /// Takes `x` down to a level and scale with fewer limbs or a higher degree, in OpenFHE's steps.
    ///
    /// The scale is met whenever the way there has a product with a constant.
    pub(crate) fn adjust_to(&self, x: Ciphertext, to: LevelScale) -> Result<Ciphertext> {
        let context = &self.context;
        let above = to.limbs + context.spec().primes_per_level;
        let fixed = context.scaling().is_fixed();
        if x.degree == to.degree && (fixed || x.limbs == to.limbs) {
            return Ok(x.truncated(to.limbs));
        }
        if x.degree > to.degree && (fixed || x.limbs == above) {
            return Ok(self.rescale_if_due(x)?.truncated(to.limbs));
        }
        if fixed {
            // By the prime, not the scale, so that the pending rescale undoes it exactly.
            let prime = |index| context.ring().product_mod([to.limbs - 1], index);
            let mut sum = Combination::new(self, &x, to);
            sum.add(Factor::Scalar((0..to.limbs).map(prime).collect()), &x, None)?;
            return sum.combine();
        }
        // Degree 1 is reached by a last rescale from degree 2, one level above.
        let (limbs, scale) = match to.degree {
            1 => {
                (above, context.standard(above, 2).scale * (to.scale / context.scale_at(to.limbs)))
            }
            _ => (to.limbs, to.scale),
        };
        let unit = context.scale_at(x.limbs);
        let weighted = |at: LevelScale, ratio: f64| -> Result<Combination> {
            let mut sum = Combination::new(self, &x, at);
            let weight = sum.residues((ratio / unit * unit + 0.5).trunc());
            sum.add(Factor::Scalar(weight), &x, None)?;
            Ok(sum)
        };
        let squared = LevelScale { limbs, degree: 2, scale };
        let sum = if x.degree == 2 {
            let divisor = context.level_divisor(x.limbs);
            let cubed = LevelScale { limbs: x.limbs, degree: 3, scale: scale * divisor };
            let rescaled = weighted(cubed, scale / x.scale * divisor)?.rescale()?;
            Combination::of(self, &rescaled.with(rescaled.parts.clone(), squared))
        } else {
            weighted(squared, context.factor_scale(&x, squared))?
        };
        let lowered = if to.degree == 1 { sum.rescale()? } else { sum.combine()? };
        Ok(Ciphertext { scale: to.scale, ..lowered })
    }
}

impl LevelScale {
    /// Unrescaled products can outgrow the range of `f64`.
    pub fn checked(self) -> Result<Self> {
        if self.scale < 2f64.powi(1000) {
            return Ok(self);
        }
        Err(Error::argument(format!("the scale degree {} is too high: rescale first", self.degree)))
    }
}
