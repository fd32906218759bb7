//! Polynomials, and approximations of smooth functions by them.

use super::series::{Family, is_delicate, power_depth};
use crate::ckks::encoder::check_finite;
use crate::math::approximation::interpolate;
use crate::{Error, Result};

/// The highest degree that OpenFHE evaluates in 3 levels, in 4, and so on.
const OPENFHE_DEGREES: [usize; 9] = [5, 13, 27, 59, 119, 247, 495, 1007, 2031];

/// A real polynomial, to be applied to every slot by [`Evaluator::polynomial`](crate::Evaluator::polynomial).
///
/// # Errors
/// Every constructor gives [`Error::NotFinite`] for a coefficient, bound or function value that is
/// not finite, and [`Error::InvalidArgument`] for no coefficients, a degree above
/// [`MAX_DEGREE`](Self::MAX_DEGREE) or an interval whose `lo` is not below its `hi`.
#[derive(Clone, Debug)]
pub struct Polynomial {
    pub(super) family: Family,
    /// Not empty, and the last is not zero unless it is the only one.
    pub(super) series: Vec<f64>,
    /// The series is in slope · x + offset.
    pub(super) slope: f64,
    pub(super) offset: f64,
    /// The fewest levels that the series takes.
    pub(super) series_depth: usize,
    pub(super) wants_spare_level: bool,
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

    /// Approximates eˣ.
    pub fn exp(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        Self::approximate(f64::exp, lo, hi, degree)
    }

    /// Approximates the natural logarithm. An interval that reaches 0 is refused.
    pub fn log(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        if lo <= 0.0 {
            return Err(Error::argument(format!(
                "log needs an interval above 0, not [{lo}, {hi}]"
            )));
        }
        Self::approximate(f64::ln, lo, hi, degree)
    }

    /// Approximates the square root. An interval that goes below 0 is refused.
    pub fn sqrt(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        if lo < 0.0 {
            return Err(Error::argument(format!(
                "sqrt needs an interval from 0 up, not [{lo}, {hi}]"
            )));
        }
        Self::approximate(f64::sqrt, lo, hi, degree)
    }

    /// Approximates the hyperbolic tangent.
    pub fn tanh(lo: f64, hi: f64, degree: usize) -> Result<Self> {
        Self::approximate(f64::tanh, lo, hi, degree)
    }

    /// The levels that it spends: ⌈log₂(degree + 1)⌉, or a little more, but never more than OpenFHE.
    ///
    /// A cubic takes 3, since in 2 a small leading coefficient would cost precision. From degree 2
    /// on, an interval whose width is not 2 takes one more. Trailing zeros do not count.
    ///
    /// A power series whose last coefficient is small, such as a Taylor series, takes one more at
    /// the degrees where OpenFHE does: 6 to 7, 14 to 15, 28 to 31, 60 to 63 and so on. That makes it
    /// far more precise outside ±1. It does without that level if its operand has none to spare.
    pub fn depth(&self) -> usize {
        self.least_depth() + usize::from(self.wants_spare_level)
    }

    /// The same polynomial, which never spends the spare level that [`depth`](Self::depth) describes.
    #[must_use]
    pub fn in_least_depth(self) -> Self {
        Self { wants_spare_level: false, ..self }
    }

    pub(super) fn least_depth(&self) -> usize {
        self.series_depth + usize::from(self.slope != 1.0)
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
        let (family, series, slope, offset) = match series[..] {
            [c0, c1] => (Family::Power, vec![c0 + c1 * offset, c1 * slope], 1.0, 0.0),
            [_] => (Family::Power, series, 1.0, 0.0),
            _ => (family, series, slope, offset),
        };
        let degree = series.len() - 1;
        let series_depth = power_depth(degree + 1) + usize::from(degree == 3);
        let openfhe_depth =
            OPENFHE_DEGREES.iter().position(|&most| degree <= most).map(|row| row + 3);
        let wants_spare_level = is_delicate(family, &series) && openfhe_depth > Some(series_depth);
        Ok(Self { family, series, slope, offset, series_depth, wants_spare_level })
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
