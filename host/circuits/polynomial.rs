//! Polynomials of a ciphertext, and approximations of smooth functions by them.

use std::collections::BTreeMap;

use super::series::{Family, SeriesPlan, power_depth};
use crate::backend::Rounding;
use crate::ckks::combination::{Combination, LevelScale};
use crate::ckks::encoder::check_finite;
use crate::math::approximation::interpolate;
use crate::{Ciphertext, Error, Evaluator, Result};

/// A real polynomial, to be applied to every slot by [`Evaluator::polynomial`].
///
/// # Errors
/// Every constructor gives [`Error::NotFinite`] for a coefficient, bound or function value that is
/// not finite, and [`Error::InvalidArgument`] for no coefficients, a degree above
/// [`MAX_DEGREE`](Self::MAX_DEGREE) or an interval whose `lo` is not below its `hi`.
#[derive(Clone, Debug)]
pub struct Polynomial {
    family: Family,
    /// Not empty, and the last is not zero unless it is the only one.
    series: Vec<f64>,
    /// The series is in slope · x + offset.
    slope: f64,
    offset: f64,
}

impl Polynomial {
    /// The highest degree that is accepted.
    pub const MAX_DEGREE: usize = 8191;

    /// c₀ + c₁x + c₂x² + …
    pub fn power(coefficients: &[f64]) -> Result<Self> {
        Self::new(Family::Power, coefficients.to_vec(), 1.0, 0.0)
    }

    /// c₀/2 + c₁T₁ + c₂T₂ + …, as in OpenFHE, with the interval from `lo` to `hi` mapped to [−1, 1].
    ///
    /// Slots outside the interval give values that grow very fast.
    pub fn chebyshev(coefficients: &[f64], lo: f64, hi: f64) -> Result<Self> {
        let mut series = coefficients.to_vec();
        series.iter_mut().take(1).for_each(|constant| *constant /= 2.0);
        Self::on_interval(series, lo, hi)
    }

    /// The polynomial of this degree that equals `function` at the interval's Chebyshev nodes.
    pub fn approximate(
        function: impl Fn(f64) -> f64,
        lo: f64,
        hi: f64,
        degree: usize,
    ) -> Result<Self> {
        check_degree(degree)?;
        let (middle, radius) = middle_and_radius(lo, hi)?;
        Self::on_interval(interpolate(|node| function(middle + radius * node), degree), lo, hi)
    }

    /// Approximates 1 / (1 + e⁻ˣ).
    pub fn logistic(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        Self::approximate(|x| 0.5 + 0.5 * (x / 2.0).tanh(), lo, hi, degree)
    }

    /// Approximates the sine.
    pub fn sin(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        Self::approximate(f64::sin, lo, hi, degree)
    }

    /// Approximates the cosine.
    pub fn cos(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        Self::approximate(f64::cos, lo, hi, degree)
    }

    /// Approximates 1 / x. An interval that holds 0 is refused.
    pub fn inverse(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        if (lo..=hi).contains(&0.0) {
            return Err(Error::argument(format!("1/x has a pole in the interval [{lo}, {hi}]")));
        }
        Self::approximate(f64::recip, lo, hi, degree)
    }

    /// The levels that it spends: ⌈log₂(degree + 1)⌉, never more than OpenFHE.
    ///
    /// A cubic takes 3, since in 2 a small leading coefficient would cost precision. From degree 2
    /// on, an interval whose width is not 2 takes one more. Trailing zeros do not count.
    pub fn depth(&self) -> usize {
        self.series_depth() + usize::from(self.slope != 1.0)
    }

    fn series_depth(&self) -> usize {
        power_depth(self.series.len()) + usize::from(self.series.len() == 4)
    }

    fn on_interval(series: Vec<f64>, lo: f64, hi: f64) -> Result<Self> {
        let (middle, radius) = middle_and_radius(lo, hi)?;
        Self::new(Family::Chebyshev, series, radius.recip(), -middle / radius)
    }

    fn new(family: Family, mut series: Vec<f64>, slope: f64, offset: f64) -> Result<Self> {
        let degree = series.len().checked_sub(1);
        check_degree(degree.ok_or_else(|| Error::argument("a polynomial needs a coefficient"))?)?;
        series.iter().chain([&slope, &offset]).try_for_each(|&c| check_finite(c.into()))?;
        series.truncate(series.iter().rposition(|&c| c != 0.0).map_or(1, |last| last + 1));
        Ok(match series[..] {
            [c0, c1] => {
                Self { family, series: vec![c0 + c1 * offset, c1 * slope], slope: 1.0, offset: 0.0 }
            }
            [_] => Self { family, series, slope: 1.0, offset: 0.0 },
            _ => Self { family, series, slope, offset },
        })
    }
}

fn check_degree(degree: usize) -> Result<()> {
    let limit = Polynomial::MAX_DEGREE;
    if degree <= limit {
        return Ok(());
    }
    Err(Error::argument(format!("the degree {degree} is past the limit of {limit}")))
}

fn middle_and_radius(lo: f64, hi: f64) -> Result<(f64, f64)> {
    [lo, hi].into_iter().try_for_each(|bound| check_finite(bound.into()))?;
    if lo < hi {
        return Ok((lo / 2.0 + hi / 2.0, hi / 2.0 - lo / 2.0));
    }
    Err(Error::argument(format!("the interval [{lo}, {hi}] is empty: lo must be below hi")))
}

impl Evaluator {
    /// Applies a polynomial to every slot. Spends [`Polynomial::depth`] levels.
    ///
    /// Under manual scaling the result is already rescaled, as in OpenFHE.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`], [`Error::MissingMultiplicationKey`] from degree 2 on, and
    /// [`Error::DoesNotFit`] for a huge coefficient.
    pub fn polynomial(&self, polynomial: &Polynomial, x: &Ciphertext) -> Result<Ciphertext> {
        let (context, x) = (&self.context, self.adopt(x)?);
        x.require_levels("the polynomial", polynomial.depth())?;
        if let [constant] = polynomial.series[..] {
            let limbs = (x.levels_left() + 1) * context.spec().primes_per_level;
            return affine(self, &x, context.standard(limbs, 1), 0.0, constant)?.combine();
        }
        let x = self.mapped(polynomial, self.circuit_input(&x)?)?;
        let plan =
            SeriesPlan::new(polynomial.family, &polynomial.series, polynomial.series_depth());
        let limbs = x.limbs - (plan.depth - 1) * context.spec().primes_per_level;
        let known = BTreeMap::from([(1, x)]);
        if !context.scaling().is_fixed() {
            // The rescale stays pending: the next product does it, and a last one only adds noise.
            let scale = context.standard(limbs, 2).scale;
            return plan.evaluate(self, known, scale)?.relinearize(Rounding::Nearest);
        }
        // The fixed modes would book a later rescale wrongly, by far more than its noise.
        let scale = context.scale_at(limbs);
        let result = plan.evaluate(self, known, scale * context.level_divisor(limbs))?.reduce()?;
        Ok(Ciphertext { scale, ..result })
    }

    /// `x`, moved from the polynomial's interval to [−1, 1].
    fn mapped(&self, polynomial: &Polynomial, x: Ciphertext) -> Result<Ciphertext> {
        let (slope, offset) = (polynomial.slope, polynomial.offset);
        if slope != 1.0 {
            let below = x.limbs - self.context.spec().primes_per_level;
            let scale = self.context.scale_at(below) * self.context.level_divisor(x.limbs);
            return affine(
                self,
                &x,
                LevelScale { degree: 2, scale, ..x.level_scale() },
                slope,
                offset,
            )?
            .rescale();
        }
        if offset == 0.0 {
            Ok(x)
        } else {
            affine(self, &x, x.level_scale(), 1.0, offset)?.combine()
        }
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
