//! The precision of an extended bootstrap, and the scale that each of its stages needs for that.
//!
//! The search sizes the primes by these rules, and the circuit then follows them with the primes
//! that it finds in the key. Errors are root mean squares, relative to the largest value.

use std::f64::consts::TAU;

use super::shape::{Pass, Shape};
use crate::circuits::bootstrap::eval_mod::EvalMod;
use crate::circuits::bootstrap::layout::Direction;

/// After ModRaise under a secret of weight 32, a coefficient is q₀·x, and x rounds to at most 12 in
/// absolute value. To pass that, 32 terms in ±1/2 must sum to 12.5, which has the probability
/// 2·3.5³²/32! = 2^-58.8, or under 2^-41 for any of 2^17 coefficients. The rest is for the message.
const BOUND: f64 = 12.05;

/// The standard deviation of that x: √(33/12).
const DEVIATION: f64 = 1.66;

/// The levels of [`eval_mod`].
pub(super) const EVAL_MOD_LEVELS: usize = 8;

/// EvalMod magnifies the noise of a rescale by about this much, mostly in its first squaring.
const MAGNIFICATION: f64 = 90.0;

/// The least ratio of q₀ to the message. The sine is then within 2^-15 of a line for equal slots.
pub(super) const LEAST_MESSAGE_RATIO: f64 = 512.0;

/// Noise under this is traded for a larger ratio, which straightens the sine.
const AMPLE_PRECISION: f64 = 1.0 / (1 << 24) as f64;

/// How much less error than EvalMod's each matrix may add.
const MATRIX_SHARE: f64 = 1.0 / 3.0;

/// How much smaller than EvalMod's own scale that of its result can be, since no squaring follows.
const SINE_SHRINK: f64 = 64.0;

/// A series of degree 15 in y and three doublings: eleven products in eight levels.
pub(super) fn eval_mod() -> EvalMod {
    // The first term left out is 2^-45.
    EvalMod::new(BOUND, 0.0, 3, 2f64.powi(-44))
}

/// For one slot count.
pub(super) struct Scales {
    slots: f64,
    max_value: f64,
    /// The scale inside EvalMod.
    unit: f64,
    /// The error that EvalMod leaves in x.
    x_error: f64,
    /// q₀ over the scale of the largest value, just before ModRaise.
    pub message_ratio: f64,
    pub coeffs_to_slots: Vec<Pass>,
    pub slots_to_coeffs: Vec<Pass>,
}

impl Scales {
    /// `noise` is what a rescale leaves in a slot.
    pub fn new(shape: &Shape, slots: usize, max_value: f64, noise: f64, unit_bits: u32) -> Self {
        let unit = f64::from(unit_bits).exp2();
        let x_error = MAGNIFICATION * noise / unit;
        // A slot sums the errors of all the coefficients, each times the ratio r. The sine adds up
        // to (2π/r)²/6, and the sum of the two is least at `balanced`.
        let summed = x_error * (2.0 * slots as f64).sqrt();
        let balanced = (TAU * TAU / 3.0 / summed).cbrt();
        Self {
            slots: slots as f64,
            max_value,
            unit,
            x_error,
            message_ratio: balanced.min(AMPLE_PRECISION / summed).max(LEAST_MESSAGE_RATIO),
            coeffs_to_slots: shape.passes(Direction::CoeffToSlot, slots),
            slots_to_coeffs: shape.passes(Direction::SlotToCoeff, slots),
        }
    }

    /// The bits of EvalMod's scale with which a slot's noise would be `error`.
    pub fn unit_bits_for(error: f64, slots: usize, noise: f64) -> f64 {
        (MAGNIFICATION * noise * LEAST_MESSAGE_RATIO * (2.0 * slots as f64).sqrt() / error).log2()
    }

    /// The noise in a slot of the result.
    pub fn noise(&self) -> f64 {
        self.x_error * self.message_ratio * (2.0 * self.slots).sqrt()
    }

    /// How far the sine is from a line, for slots that all have the largest value.
    pub fn distortion(&self) -> f64 {
        (TAU / self.message_ratio).powi(2) / 6.0
    }

    /// The scale given to the raised ciphertext, so that CoeffToSlot gives half of x / range.
    pub fn raised(&self, q0: f64) -> f64 {
        let copies: usize = self.coeffs_to_slots.iter().map(|pass| pass.copies).product();
        2.0 * copies as f64 * q0 * (BOUND + 0.25)
    }

    /// The scale at which the matrix of a stage of CoeffToSlot is rounded finely enough.
    pub fn coeffs_to_slots_matrix(&self, stage: usize) -> f64 {
        let pass = &self.coeffs_to_slots[stage];
        if pass.is_trace {
            // An integer is exact. This one is large enough to set the next scale closely.
            return 256.0;
        }
        let terms = (pass.diagonals.len() * pass.radix / pass.copies) as f64;
        DEVIATION * (pass.period as f64 / 6.0 * terms).sqrt() / (MATRIX_SHARE * self.x_error)
    }

    /// The least scale after a stage of CoeffToSlot. Later butterflies average the noise that is
    /// added here, and a later trace adds it up. After the last stage it is EvalMod's own scale.
    pub fn coeffs_to_slots_floor(&self, stage: usize) -> f64 {
        let later = &self.coeffs_to_slots[stage + 1..];
        let growth: f64 = later.iter().map(|pass| pass.copies as f64 / pass.radix as f64).product();
        self.unit * if later.is_empty() { 1.0 } else { 2.0 * growth.sqrt() }
    }

    /// The scale of the message's coefficients in EvalMod's result, which is about 2π/ratio of them.
    pub fn coefficients(&self) -> f64 {
        self.unit / SINE_SHRINK * TAU / (self.message_ratio * self.max_value)
    }

    /// The scale at which the matrix of a stage of SlotToCoeff is rounded finely enough.
    pub fn slots_to_coeffs_matrix(&self, stage: usize) -> f64 {
        let pass = &self.slots_to_coeffs[stage];
        let terms = pass.diagonals.len() as f64 / pass.radix as f64;
        // Slots that are uniform in ±1 have a root mean square of 0.58.
        0.58 * (pass.period as f64 / 6.0 * terms).sqrt() / (MATRIX_SHARE * self.noise())
    }

    /// The least scale after a stage of SlotToCoeff. Later butterflies add up the noise.
    pub fn slots_to_coeffs_floor(&self, stage: usize) -> f64 {
        let later: usize =
            self.slots_to_coeffs[stage + 1..].iter().map(|pass| pass.radix).product();
        2.0 * self.coefficients() * (later as f64 / self.slots).sqrt()
    }

    /// The bits of the modulus at which SlotToCoeff must start, for a result whose modulus is
    /// `capacity_bits` above its scale.
    pub fn output_bits(&self, capacity_bits: f64) -> f64 {
        let matrices =
            (0..self.slots_to_coeffs.len()).map(|i| self.slots_to_coeffs_matrix(i).log2());
        capacity_bits + self.coefficients().log2() + matrices.sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eval_mod_has_its_stated_depth() {
        assert_eq!(eval_mod().depth(), EVAL_MOD_LEVELS);
    }

    #[test]
    fn a_coefficient_leaves_the_range_with_a_probability_under_the_stated_one() {
        // The tail of the Irwin-Hall distribution is at most the first term of its alternating sum.
        let (weight, first_bad) = (crate::circuits::bootstrap::EPHEMERAL_WEIGHT, BOUND.ceil());
        let distance = weight as f64 / 2.0 - (first_bad - 0.5);
        let tail: f64 = (1..=weight).map(|k| distance / k as f64).product();
        assert!((2.0 * tail).log2() + 17.0 < -41.0);
    }
}
