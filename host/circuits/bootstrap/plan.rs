//! Everything about a bootstrap that is decided before any arithmetic: levels, scales and keys.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use super::dft::{self, Stage};
use super::layout::{Direction, depth, stages};
use super::reduction::{Reduction, rescale_noise};
use crate::circuits::linear::bsgs::BsgsPlan;
use crate::circuits::sums::SumPlan;
use crate::ckks::combination::LevelScale;
use crate::ckks::keys::KeyKind;
use crate::{BootstrapSettings, Context, Error, Evaluator, Result, SecretDistribution};

/// The correction factor for a context that stores none: the message is 2^-10 of q₀.
const DEFAULT_CORRECTION: u32 = 10;

/// How the 2n real coefficients of n slots pass through the modular reduction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    /// Real slots make the upper half mirror the lower, so the lower alone is reduced.
    Mirrored,
    /// The halves lie side by side in 2n slots.
    SideBySide,
    /// The halves fill a ciphertext each.
    Separate,
}

/// The part of the plan that does not depend on keys.
pub(super) struct Outline {
    pub settings: BootstrapSettings,
    pub packing: Packing,
    pub reduction: Reduction,
    /// Whether the reduction spends a level more, on precision.
    pub precise: bool,
    /// Whether the first stage spends a level more, on shrinking the raised coefficients.
    pub shrinks: bool,
    /// The limbs after ModRaise.
    pub top: usize,
    /// The scale of the message over q₀ alone.
    pub message_scale: f64,
    pub output: LevelScale,
    /// An input with this many limbs is left alone, as OpenFHE leaves it.
    pub fresh_enough: usize,
    /// The expected error of a slot, on the safe side.
    pub error: f64,
}

fn unsupported<T>(feature: impl Into<String>, advice: &'static str) -> Result<T> {
    Err(Error::Unsupported { feature: feature.into(), advice })
}

/// Refuses the contexts that can never bootstrap.
pub(super) fn check_context(context: &Context) -> Result<()> {
    if context.scaling().is_composite() {
        let feature = format!("bootstrapping under {}", context.scaling());
        return unsupported(feature, "use FLEXIBLEAUTO or another mode with one prime a level");
    }
    if context.spec().secret == SecretDistribution::Gaussian {
        return unsupported("bootstrapping with a GAUSSIAN secret", "use UNIFORM_TERNARY");
    }
    Ok(())
}

impl Outline {
    pub fn new(context: &Context, settings: BootstrapSettings) -> Result<Self> {
        if settings.slots_to_coefficients_first {
            let feature = "slots-to-coefficients-first bootstrapping (BTSlotsEncoding)";
            return unsupported(feature, "call EvalBootstrapSetup without that flag");
        }
        let (slots, gap) = (settings.slots, context.ring_dimension() / 2 / settings.slots);
        let packing = match (context.is_complex(), gap) {
            (false, _) => Packing::Mirrored,
            (true, 1) => Packing::Separate,
            (true, _) => Packing::SideBySide,
        };
        let reduction = Reduction::new(context, 2 * slots);
        let [forth, back] =
            [Direction::CoeffToSlot, Direction::SlotToCoeff].map(|d| stages(&settings, d).len());
        let (least, left) = (forth + back + reduction.depth(), context.depth());
        let openfhe = depth([forth, back], context.spec().secret);
        let spare = openfhe.min(left.saturating_sub(1)).saturating_sub(least);
        let (precise, shrinks) = spend(context, &settings, &reduction, spare);
        let needed = least + usize::from(precise) + usize::from(shrinks);
        if needed > left {
            return Err(Error::OutOfLevels { operation: "a bootstrap", needed, left });
        }
        let correction = match context.spec().correction {
            0 => DEFAULT_CORRECTION,
            stored => stored,
        };
        let growth = f64::from(correction).exp2();
        let spread = (2.0 * slots as f64 / gap as f64).sqrt();
        let noise = 4.0 * reduction.range * rescale_noise(context) * growth * spread;
        // The second term is how far the sine is from a line, for a coefficient of 1.
        let error = noise + (TAU / growth).powi(2) / 6.0;
        if error > 0.25 {
            let feature = format!("bootstrapping with an expected error of {error:.1e}");
            return unsupported(feature, "use more scale bits, or a smaller correction factor");
        }
        Ok(Self {
            settings,
            packing,
            reduction,
            precise,
            shrinks,
            top: left + 1,
            message_scale: context.ring().modulus(0).value as f64 / growth,
            output: context.standard(left + 2 - needed, 2),
            fresh_enough: left + 2 - if openfhe < left { openfhe.max(needed) } else { needed },
            error,
        })
    }
}

/// The best use of the levels that OpenFHE would spend and we need not: (precise, shrinks).
///
/// The raised coefficients are far above the scale. Unless a level divides them, CoeffToSlot's
/// matrices must, and being small they are then rounded coarsely.
fn spend(
    context: &Context,
    settings: &BootstrapSettings,
    reduction: &Reduction,
    spare: usize,
) -> (bool, bool) {
    let gap = (context.ring_dimension() / 2 / settings.slots) as f64;
    let unit = f64::from(context.spec().scale_bits).exp2();
    let raised = 2.0 * gap * context.ring().modulus(0).value as f64 * reduction.range;
    let stages = stages(settings, Direction::CoeffToSlot);
    // Both errors are relative to the range, which is about eight deviations of a coefficient.
    let error = |&(precise, shrinks): &(bool, bool)| {
        let noise = rescale_noise(context) / gap.sqrt() * if precise { 1.0 } else { 4.0 };
        let target = if precise { unit.powf(1.25) } else { unit };
        let matrix_scale = unit * (target / raised).powf((stages.len() as f64).recip());
        let entries = f64::from(1 << stages[0].count);
        let rounding = (settings.slots as f64 / 6.0).sqrt() * entries / matrix_scale / 8.0;
        let levels = i32::from(precise) + i32::from(shrinks);
        // A level is only spent if it gains more than half a bit.
        noise.hypot(if shrinks { 0.0 } else { rounding }) * 1.5f64.powi(levels)
    };
    let choices = [(false, false), (true, false), (false, true), (true, true)];
    let affordable = choices.into_iter().filter(|&(a, b)| usize::from(a) + usize::from(b) <= spare);
    affordable.min_by(|a, b| error(a).total_cmp(&error(b))).expect("spending nothing is affordable")
}

/// The rotations of a bootstrap, all of which have keys.
pub(super) struct Route {
    /// Sums the copies of a sparse message, which clears the coefficients between its own.
    pub trace: SumPlan,
    /// CoeffToSlot, then SlotToCoeff.
    pub transforms: [Vec<(Stage, BsgsPlan)>; 2],
}

impl Route {
    /// Plans from the client's keys, or names all that are missing.
    pub fn new(eval: &Evaluator, key_tag: &str, settings: &BootstrapSettings) -> Result<Self> {
        let (keys, slots, cycle) = (&eval.keys, settings.slots, eval.context.ring_dimension() / 2);
        let mut missing = Vec::new();
        let conjugation = KeyKind::Galois(eval.context.ring().conjugation());
        let mut needed = vec![
            (KeyKind::Relinearization, "the multiplication key"),
            (conjugation, "the conjugation key"),
        ];
        if eval.context.spec().secret == SecretDistribution::SparseEncapsulated {
            needed.push((KeyKind::ToEphemeral, "the key to the temporary secret"));
            needed.push((KeyKind::FromEphemeral, "the key from the temporary secret"));
        }
        for (key_kind, name) in needed {
            missing.extend(keys.find(key_tag, key_kind)?.is_none().then(|| name.to_string()));
        }
        let mut rotations = BTreeSet::new();
        let trace =
            match SumPlan::new(&keys.rotations(key_tag, cycle)?, cycle / slots, slots as i64) {
                Err(Error::MissingRotationKeys { rotations: absent }) => {
                    rotations.extend(absent);
                    None
                }
                trace => Some(trace?),
            };
        let offer = keys.rotations(key_tag, slots)?;
        let transforms = [Direction::CoeffToSlot, Direction::SlotToCoeff].map(|direction| {
            dft::plan(settings, direction, &offer).map_err(|absent| rotations.extend(absent)).ok()
        });
        match (trace, transforms) {
            (Some(trace), [Some(forth), Some(back)]) if missing.is_empty() => {
                Ok(Self { trace, transforms: [forth, back] })
            }
            _ => {
                let rotations = Vec::from_iter(rotations);
                missing.extend(
                    (!rotations.is_empty()).then(|| format!("the rotation keys {rotations:?}")),
                );
                Err(Error::MissingBootstrapKeys { slots, rotations, missing: missing.join(", ") })
            }
        }
    }
}
