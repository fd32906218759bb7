//! The range of values that a level can hold, and constants that are too large or too small for it.

use std::fmt;

use super::combination::LevelScale;
use super::encoder::check_fits;
use super::{Ciphertext, Context, Evaluator};
use crate::warning::warn_once;
use crate::{Error, Result};

/// The size of the results that chosen parameters and compressed replies hold unless told otherwise.
pub(crate) const DEFAULT_MAX_VALUE: f64 = 1e9;

/// A product is warned of once it would overflow even with slots this small.
const SMALLEST_LIKELY_SLOT: f64 = 1.0 / 65536.0;

/// A factor is warned of once rounding changes it by this share, so that under four digits remain.
pub(crate) const COARSE_ROUNDING: f64 = 1.0 / 4096.0;

/// Shows a bound to about three digits: "±512", "±5.8e17".
pub(crate) struct PlusMinus(pub f64);

impl fmt::Display for PlusMinus {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            bound if bound.is_infinite() => f.write_str("±1e308"),
            bound if bound >= 1e6 => write!(f, "±{bound:.1e}"),
            bound if bound >= 10.0 => write!(f, "±{bound:.0}"),
            bound => write!(f, "±{}", (bound * 100.0).round() / 100.0),
        }
    }
}

pub(crate) fn check_max_value(max_value: f64) -> Result<()> {
    if max_value.is_finite() && max_value > 0.0 {
        return Ok(());
    }
    Err(Error::argument(format!("the largest value must be positive and finite, not {max_value}")))
}

/// Warns if encoding changes the factor `value` by as much as `error`.
pub(crate) fn check_rounding(value: f64, error: f64) {
    let share = error / value.abs();
    if value == 0.0 || share < COARSE_ROUNDING {
        return;
    }
    let fate = match share {
        0.5.. => "rounds to nothing".into(),
        _ => format!("is rounded by about {:.2}%", 100.0 * share),
    };
    warn_once(format!(
        "the factor {value:e} is so small that it {fate} at this scale: apply it as two larger \
         factors, use larger units, or take more scale bits"
    ));
}

impl Context {
    /// How large a value with no level left may be. Each level that is left multiplies this by the
    /// scale. A larger value wraps around the modulus, and the server cannot see that.
    pub fn max_value(&self) -> f64 {
        self.max_value_with(0)
    }

    /// The same with `levels` left, up to the depth.
    pub(crate) fn max_value_with(&self, levels: usize) -> f64 {
        self.max_value_at(self.standard((levels + 1) * self.spec().primes_per_level, 1))
    }

    /// No coefficient is larger than the largest slot, and each must stay within ±Q/2.
    pub(crate) fn max_value_at(&self, at: LevelScale) -> f64 {
        let primes = self.ring().primes()[..at.limbs].iter();
        primes.fold(0.5 / at.scale, |bound, prime| bound * prime.value() as f64)
    }

    /// Checks a constant that is added at `at`.
    pub(crate) fn check_addend(&self, largest: f64, at: LevelScale) -> Result<()> {
        self.check_constant(largest, 1.0, at)
    }

    /// Checks a factor whose product will be at `at`.
    pub(crate) fn check_factor(&self, largest: f64, at: LevelScale) -> Result<()> {
        self.check_constant(largest, SMALLEST_LIKELY_SLOT, at)
    }

    /// Arithmetic is modular, so a constant may wrap around and still cancel, which the server
    /// cannot know. Only one that is beyond anything that this context can encrypt is refused.
    fn check_constant(&self, largest: f64, slot: f64, at: LevelScale) -> Result<()> {
        let (size, range) = (largest.abs() * slot, self.max_value_at(at));
        if size < range {
            return Ok(());
        }
        // Sums can outgrow a shallow context, but past 2^53 ranges an `f64` cannot cancel them.
        let cancellable = self.max_value_with(self.depth()).max(self.max_value() * 2f64.powi(53));
        if largest.abs() >= cancellable {
            check_fits(self.ring(), largest, at.scale * slot, at.limbs)?;
        }
        warn_once(format!(
            "the constant {largest:e} is too large for this level, which holds {}: the result \
             overflows unless other terms cancel it; a context one level deeper would hold more",
            PlusMinus(range)
        ));
        Ok(())
    }
}

impl Ciphertext {
    /// How large its values may be. A larger one wraps around the modulus, and the server cannot
    /// see that. The range shrinks with each level that is spent.
    pub fn max_value(&self) -> f64 {
        self.context.max_value_at(self.level_scale())
    }
}

impl Evaluator {
    /// The same values over the fewest limbs that hold ±`max_value`, which makes a reply small.
    ///
    /// It acts in every scaling mode, and also relinearizes and does a rescale that is due. If `x`
    /// cannot hold that range to begin with, it keeps the levels that it has, with a warning.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] unless `max_value` is positive and finite.
    pub fn compress(&self, x: &Ciphertext, max_value: f64) -> Result<Ciphertext> {
        check_max_value(max_value)?;
        let (context, x) = (&self.context, self.relinearize(&self.operand(x)?)?);
        let Some(levels) = (0..=x.levels_left()).find(|&l| context.max_value_with(l) > max_value)
        else {
            warn_once(format!(
                "a ciphertext that holds {} cannot be compressed for {max_value:e}: larger values \
                 have overflowed",
                PlusMinus(x.max_value())
            ));
            return self.fully_rescaled(x);
        };
        let limbs = (levels + 1) * context.spec().primes_per_level;
        if context.scaling().is_fixed() {
            return Ok(self.fully_rescaled(x)?.truncated(limbs));
        }
        self.adjust_to(x, context.standard(limbs, 1))
    }
}
