//! Applying a polynomial to a ciphertext.

use std::collections::BTreeMap;

use super::Polynomial;
use super::series::{Family, SeriesPlan};
use crate::backend::Rounding;
use crate::ckks::combination::{Combination, LevelScale};
use crate::ckks::evaluator::SpareLevels;
use crate::ckks::range::{COARSE_ROUNDING, check_rounding};
use crate::{Ciphertext, Evaluator, Result};

impl Evaluator {
    /// Applies a polynomial to every slot. Spends [`Polynomial::depth`] levels.
    ///
    /// Under manual scaling the result is already rescaled, as in OpenFHE. A coefficient that is
    /// too large for its level, or too small for the scale, is warned of.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`](crate::Error::OutOfLevels),
    /// [`Error::MissingMultiplicationKey`](crate::Error::MissingMultiplicationKey) from degree 2
    /// on, and [`Error::DoesNotFit`](crate::Error::DoesNotFit) for a huge coefficient.
    pub fn polynomial(&self, polynomial: &Polynomial, x: &Ciphertext) -> Result<Ciphertext> {
        self.polynomial_times(polynomial, x, None)
    }

    /// The same times a circuit's input that has a level more than the series' own.
    pub(super) fn polynomial_times(
        &self,
        polynomial: &Polynomial,
        x: &Ciphertext,
        multiplier: Option<&Ciphertext>,
    ) -> Result<Ciphertext> {
        let (context, x) = (&self.context, self.operand(x)?);
        let run = context.spec().primes_per_level;
        let required = match self.spare_levels {
            SpareLevels::Require => polynomial.depth(),
            _ => polynomial.least_depth(),
        };
        x.require_levels("the polynomial", required)?;
        if let [constant] = polynomial.series[..] {
            let at = context.standard((x.levels_left() + 1) * run, 1);
            return affine(self, &x, at, 0.0, constant)?.combine();
        }
        let x = self.mapped(polynomial, self.circuit_input(&x)?)?;
        x.require_levels("the polynomial", polynomial.series_depth)?;
        let spare = polynomial.wants_spare_level
            && self.spare_levels != SpareLevels::Keep
            && x.levels_left() > polynomial.series_depth;
        let plan = SeriesPlan::new(polynomial.family, &polynomial.series, polynomial.series_depth);

        // The fixed modes would book a later rescale wrongly, by far more than its noise, so it is
        // done here. Elsewhere it stays pending: the next product does it, and a last one only adds noise.
        let (limbs, fixed) = (x.limbs - (plan.depth - 1) * run, context.scaling().is_fixed());
        let rescales = usize::from(fixed) + usize::from(spare);
        let result = context.standard(limbs - rescales * run, if fixed { 1 } else { 2 });
        // With a spare level the whole sum is made at a scale one prime larger. The coefficients
        // then have twice the bits, and the noise of the quotients' rescales is divided away.
        let divisors = (0..rescales).map(|level| context.level_divisor(limbs - level * run));
        let scale = divisors.fold(result.scale, |scale, divisor| scale * divisor);
        if polynomial.family == Family::Power {
            check_coefficients(&polynomial.series, scale / x.scale);
        }
        let sum = plan.evaluate_times(self, BTreeMap::from([(1, x)]), multiplier, scale)?;
        let z = match rescales {
            0 => sum.relinearize(Rounding::Nearest)?,
            1 => sum.reduce()?,
            _ => Combination::of(self, &sum.reduce()?).rescale()?,
        };
        Ok(z.with(z.parts.clone(), result))
    }

    /// `x`, moved from the polynomial's interval to [−1, 1], at a scale that its powers can bear.
    fn mapped(&self, polynomial: &Polynomial, x: Ciphertext) -> Result<Ciphertext> {
        let (context, slope, offset) = (&self.context, polynomial.slope, polynomial.offset);
        // Member n strays from its level's scale by the n-th power of what `x` does.
        let drift =
            (x.scale / context.scale_at(x.limbs)).ln().abs() * polynomial.series.len() as f64;
        let strays = drift > 2.0 && polynomial.series.len() > 2 && !context.scaling().is_fixed();
        if slope == 1.0 && !strays {
            return match offset {
                0.0 => Ok(x),
                _ => affine(self, &x, x.level_scale(), 1.0, offset)?.combine(),
            };
        }
        x.require_levels("the polynomial", polynomial.series_depth + 1)?;
        let below = x.limbs - context.spec().primes_per_level;
        let unit = context.scale_at(below) * context.level_divisor(x.limbs) / x.scale;
        // A wide interval has a short weight. Its rounding is booked in the scale, which is exact.
        let weight = (slope * unit).round();
        let unit = if weight * COARSE_ROUNDING >= 1.0 { weight / slope } else { unit };
        check_rounding(slope, (weight / unit - slope).abs());
        let at = LevelScale { degree: 2, scale: x.scale * unit, ..x.level_scale() };
        affine(self, &x, at, slope, offset)?.rescale()
    }
}

/// Powers can be huge, so even a tiny coefficient can matter. The worst is named.
fn check_coefficients(series: &[f64], unit: f64) {
    let error = |c: f64| ((c * unit).round() / unit - c).abs();
    let coefficients = series[1..].iter().copied().filter(|&c| c != 0.0);
    if let Some(worst) =
        coefficients.max_by(|&a, &b| (error(a) / a.abs()).total_cmp(&(error(b) / b.abs())))
    {
        check_rounding(worst, error(worst));
    }
}

fn affine<'a>(
    eval: &'a Evaluator,
    x: &Ciphertext,
    at: LevelScale,
    slope: f64,
    offset: f64,
) -> Result<Combination<'a>> {
    let mut sum = Combination::new(eval, x, at);
    sum.add_scaled(slope, x)?;
    sum.set_constant(offset)?;
    Ok(sum)
}
