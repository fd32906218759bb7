//! The levels and scales of a bootstrap with OpenFHE's keys, which are fixed before any arithmetic.

use std::f64::consts::TAU;

use super::eval_mod::EvalMod;
use super::layout::{Direction, depth, stages};
use super::range::{deviation, range, rounding_noise};
use crate::ckks::combination::LevelScale;
use crate::{BootstrapSettings, Ciphertext, Context, Error, Result, SecretDistribution};

/// The correction factor for a context that stores none: the message is 2^-10 of q₀.
const DEFAULT_CORRECTION: u32 = 10;

/// A bootstrap whose expected error is above this is refused.
const MAX_ERROR: f64 = 0.25;

/// q₀ stands for the modulus of the last level, which is several primes under composite scaling.
pub(super) struct LevelPlan {
    pub settings: BootstrapSettings,
    pub eval_mod: EvalMod,
    /// Whether CoeffToSlot's first stage spends one more level, to divide the raised coefficients.
    pub shrinks: bool,
    /// The levels that an input needs.
    pub input_levels: usize,
    /// The limbs after ModRaise.
    pub top: usize,
    /// q₀ over the message's scale just before ModRaise.
    pub message_ratio: f64,
    pub output: LevelScale,
    /// The levels of the output, whose pending rescale counts as spent.
    pub output_levels: usize,
    /// An input with this many limbs is left alone, as OpenFHE leaves it.
    fresh_enough: usize,
    /// The expected error of a slot, on the safe side.
    pub error: f64,
}

fn unsupported<T>(feature: impl Into<String>, advice: &'static str) -> Result<T> {
    Err(Error::Unsupported { feature: feature.into(), advice })
}

/// Refuses the contexts that can never bootstrap with OpenFHE's keys.
pub(super) fn check_context(context: &Context) -> Result<()> {
    let secret = context.spec().secret;
    if secret == SecretDistribution::Gaussian {
        return unsupported("bootstrapping with a GAUSSIAN secret", "use UNIFORM_TERNARY");
    }
    if secret == SecretDistribution::SparseEncapsulated && context.spec().primes_per_level > 1 {
        let feature = format!("bootstrapping a {secret} secret under {}", context.scaling());
        return unsupported(feature, "use UNIFORM_TERNARY, or one prime a level");
    }
    Ok(())
}

impl LevelPlan {
    pub fn new(context: &Context, settings: BootstrapSettings) -> Result<Self> {
        let (run, left) = (context.spec().primes_per_level, context.depth());
        let [coeffs_to_slots, slots_to_coeffs] =
            [Direction::CoeffToSlot, Direction::SlotToCoeff].map(|d| stages(&settings, d).len());
        // SlotToCoeff spends the levels either of the input or of the output.
        let (input_levels, after_eval_mod) = match settings.slots_to_coefficients_first {
            true => (1 + slots_to_coeffs, 0),
            false => (1, slots_to_coeffs),
        };
        let noise = rounding_noise(context, settings.parties) / unit(context);
        let tolerance = noise.clamp(f64::EPSILON / 4.0, 1e-6);
        let mut eval_mod = EvalMod::shallowest(
            range(context, &settings),
            deviation(context, settings.parties),
            tolerance,
        );
        let least = coeffs_to_slots + eval_mod.depth() + after_eval_mod;
        let openfhe = depth([coeffs_to_slots, after_eval_mod], context.spec().secret);
        let spare = openfhe.min(left.saturating_sub(input_levels)).saturating_sub(least);
        let (wide, shrinks, x_error) = spend(context, &settings, &eval_mod, spare);
        eval_mod.wide = wide;
        let needed = least + usize::from(wide > 0) + usize::from(shrinks);
        if needed.max(input_levels) > left {
            let needed = needed.max(input_levels);
            return Err(Error::OutOfLevels { operation: "a bootstrap", needed, left });
        }
        let correction = match context.spec().correction {
            0 => DEFAULT_CORRECTION,
            stored => stored,
        };
        // A SlotToCoeff after EvalMod adds up the errors of all the coefficients in each slot.
        let summed = if after_eval_mod > 0 { 2.0 * settings.slots as f64 } else { 1.0 };
        let error = expected_error(4.0 * x_error * summed.sqrt(), correction)?;
        let openfhe_spends = if openfhe < left { openfhe.max(needed) } else { needed };
        Ok(Self {
            settings,
            eval_mod,
            shrinks,
            input_levels,
            top: (left + 1) * run,
            message_ratio: f64::from(correction).exp2(),
            output: context.standard((left + 2 - needed) * run, 2),
            output_levels: left - needed,
            fresh_enough: (left + 2 - openfhe_spends) * run,
            error,
        })
    }

    /// Whether `x` has too many levels to gain from a bootstrap that spends `extra` levels more.
    pub fn leaves_alone(&self, x: &Ciphertext, extra: usize) -> bool {
        let run = x.context.spec().primes_per_level;
        x.limbs.min((x.levels_left() + 2) * run) + extra * run >= self.fresh_enough
    }
}

/// The nominal scale.
fn unit(context: &Context) -> f64 {
    f64::from(context.spec().scale_bits).exp2()
}

/// The error of a slot, given the noise that a correction factor of 0 would leave.
///
/// Refuses an error that leaves no precision, and says which way the correction factor should move.
fn expected_error(noise: f64, correction: u32) -> Result<f64> {
    let error_at = |correction: u32| {
        let growth = f64::from(correction).exp2();
        // The second term is how far the sine is from a line, for a coefficient of 1.
        noise * growth + (TAU / growth).powi(2) / 6.0
    };
    let error = error_at(correction);
    if error <= MAX_ERROR {
        return Ok(error);
    }
    let advice = match (1..60).find(|&other| error_at(other) <= MAX_ERROR) {
        Some(least) if least > correction => "give EvalBootstrapSetup a larger correction factor",
        Some(_) => "use more scale bits, or a smaller correction factor",
        None => "use more scale bits",
    };
    unsupported(format!("bootstrapping with an expected error of {error:.1e}"), advice)
}

/// Chooses how to use `spare` levels, which OpenFHE spends and we could save. Returns EvalMod's
/// `wide`, whether to shrink, and the error that this leaves in x.
///
/// The raised coefficients are far above the scale. Unless a level is spent on dividing them,
/// CoeffToSlot's matrices must do it. Their entries are then small, and are rounded coarsely.
fn spend(
    context: &Context,
    settings: &BootstrapSettings,
    eval_mod: &EvalMod,
    spare: usize,
) -> (usize, bool, f64) {
    let (gap, unit) = ((context.ring_dimension() / 2 / settings.slots) as f64, unit(context));
    let q0 = context.level_divisor(context.spec().primes_per_level);
    let raised = 2.0 * gap * q0 * eval_mod.range;
    let stages = stages(settings, Direction::CoeffToSlot);
    let deviation = deviation(context, settings.parties);
    // Decoding averages the noise over the copies of a sparse message.
    let noise = rounding_noise(context, settings.parties) / unit / gap.sqrt();
    let error = |wide: usize, shrinks: bool| {
        let v_scale = if wide > 0 { unit.powf(1.0 + 0.5f64.powi(wide as i32 + 1)) } else { unit };
        let matrix_scale = unit * (v_scale / raised).powf((stages.len() as f64).recip());
        let entries = f64::from(1 << stages[0].count);
        let rounding = deviation * (settings.slots as f64 / 6.0).sqrt() * entries / matrix_scale;
        eval_mod.error(wide, deviation, noise, unit.log2()).hypot(if shrinks {
            0.0
        } else {
            rounding
        })
    };
    let levels = |wide: usize, shrinks: bool| usize::from(wide > 0) + usize::from(shrinks);
    // A level must gain more than half a bit, and so must the rescale of each wide squaring.
    let rank = |&(wide, shrinks, error): &(usize, bool, f64)| {
        error * 1.5f64.powi((wide + usize::from(shrinks)) as i32)
    };
    let choices = eval_mod.widths().flat_map(|wide| [(wide, false), (wide, true)]);
    let affordable = choices.filter(|&(wide, shrinks)| levels(wide, shrinks) <= spare);
    let rated = affordable.map(|(wide, shrinks)| (wide, shrinks, error(wide, shrinks)));
    rated.min_by(|a, b| rank(a).total_cmp(&rank(b))).expect("spending nothing is affordable")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_correction_factor_is_told_which_way_to_move() {
        let advice = |noise, correction| expected_error(noise, correction).unwrap_err().to_string();
        assert!(advice(1e-9, 2).ends_with("a larger correction factor"));
        assert!(advice(1e-9, 30).ends_with("a smaller correction factor"));
        assert!(advice(0.1, 10).ends_with("use more scale bits"));
        assert!(expected_error(1e-9, 10).is_ok());
    }
}
