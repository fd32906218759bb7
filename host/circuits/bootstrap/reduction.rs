//! The approximate modular reduction: sin(2πx), as a cosine of a small angle that is then doubled.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use crate::backend::Rounding;
use crate::circuits::series::{Family, SeriesPlan, chebyshev_product, power_depth, steady};
use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::math::approximation::even_cosine;
use crate::{Ciphertext, Context, Evaluator, Result, SecretDistribution};

/// A bootstrap fails, by a coefficient outside the range, with probability under 2^-FAILURE_BITS.
const FAILURE_BITS: f64 = 40.0;

/// The most non-zero coefficients of the secret under which ciphertexts live.
fn secret_weight(context: &Context) -> f64 {
    let n = context.ring_dimension() as f64;
    match context.spec().secret {
        // The mean and four standard deviations.
        SecretDistribution::UniformTernary => 2.0 * n / 3.0 + 4.0 * (2.0 * n / 9.0).sqrt(),
        _ => 192.0,
    }
    .min(n)
}

/// A bound on |x|, where x·q₀ is any of `count` coefficients after ModRaise.
///
/// x is a sum of weight + 1 uniform terms in ±1/2, whose tails are lighter than a Gaussian's.
fn range(context: &Context, count: usize) -> f64 {
    let encapsulated = context.spec().secret == SecretDistribution::SparseEncapsulated;
    let terms = 1.0 + if encapsulated { 32.0 } else { secret_weight(context) };
    // Solves count · 2φ(z)/z = 2^-FAILURE_BITS, whose left side is above the two tails.
    let budget = (count as f64).ln() + FAILURE_BITS * 2f64.ln() + (4.0 / TAU).ln() / 2.0;
    let deviations = (0..4).fold(8.0, |z: f64, _| (2.0 * (budget - z.ln())).sqrt());
    // The quarter is the shift that turns the sine into a cosine.
    (deviations * (terms / 12.0).sqrt()).min(terms / 2.0) + 0.25
}

/// The error that one rescale leaves in a slot, at the scale of the top level.
pub(super) fn rescale_noise(context: &Context) -> f64 {
    let variance = context.ring_dimension() as f64 * (secret_weight(context) + 1.0) / 12.0;
    variance.sqrt() / f64::from(context.spec().scale_bits).exp2()
}

/// Takes v = (x − 1/4) / range to sin(2πx).
pub(super) struct Reduction {
    pub range: f64,
    /// The cosine of 2πx/2^doublings, which is even in v, as a series in y = 2v² − 1.
    series: SeriesPlan,
    doublings: usize,
}

impl Reduction {
    /// The shallowest one for `count` coefficients, and the cheapest of those.
    pub fn new(context: &Context, count: usize) -> Self {
        let range = range(context, count);
        let candidate = |doublings: usize| {
            let frequency = TAU * range / f64::from(1 << doublings);
            let series = even_cosine(frequency, rescale_noise(context).min(1e-6));
            let series = SeriesPlan::new(Family::Chebyshev, &series, power_depth(series.len()));
            Self { range, series, doublings }
        };
        // The noise of the series grows as its frequency falls, and its cost as that rises.
        let frequencies = |r: &usize| (8.0..128.0).contains(&(TAU * range / f64::from(1 << r)));
        let rank = |r: &Self| (r.depth(), (r.series.cost + r.doublings as f64) as usize);
        (0..12).filter(frequencies).map(candidate).min_by_key(rank).expect("the range is over 2")
    }

    /// Without the level that `precise` spends.
    pub fn depth(&self) -> usize {
        1 + self.series.depth + self.doublings
    }

    /// The scale that v must have over `limbs` limbs.
    ///
    /// Near v = 0, where most coefficients lie, the series magnifies an error in y most of all.
    /// With `precise`, v and y carry more bits than a level has, and T₂(y) spends two levels.
    pub fn input_scale(&self, context: &Context, limbs: usize, precise: bool) -> f64 {
        if !precise {
            return context.scale_at(limbs);
        }
        let prime = |below: usize| context.level_divisor(limbs - below);
        let y = (context.scale_at(limbs - 3) * prime(1) * prime(2)).sqrt();
        (y * prime(0)).sqrt()
    }

    /// The true scale of the result, which ends up over `limbs` limbs.
    pub fn output_scale(&self, context: &Context, limbs: usize) -> f64 {
        let start = limbs + self.doublings;
        let doubled = |scale: f64, limbs| scale * scale / context.level_divisor(limbs);
        (limbs + 1..=start).rev().fold(context.scale_at(start), doubled)
    }

    pub fn run(&self, eval: &Evaluator, v: &Ciphertext, precise: bool) -> Result<Ciphertext> {
        let context = &eval.context;
        let doubled = |x: &Ciphertext| chebyshev_product(eval, x, x, None);
        let y = doubled(v)?.reduce()?;
        let known = if precise {
            let second = doubled(&y)?.switch_key(2, Rounding::Nearest)?;
            BTreeMap::from([(1, shrunk(eval, &y)?), (2, second)])
        } else {
            BTreeMap::from([(1, y)])
        };
        let limbs = known[&1].limbs - (self.series.depth - 1);
        let scale = context.scale_at(limbs - 1) * context.level_divisor(limbs);
        let cosine = self.series.evaluate(eval, known, scale)?.reduce()?;
        let cosine = Ciphertext { scale: context.scale_at(cosine.limbs), ..cosine };
        (0..self.doublings).try_fold(cosine, |x, _| steady(eval, doubled(&x)?.reduce()?))
    }
}

/// `x` one level down, near that level's scale. The weight is short, so its rounding is booked.
fn shrunk(eval: &Evaluator, x: &Ciphertext) -> Result<Ciphertext> {
    let wanted = eval.context.scale_at(x.limbs - 1) * eval.context.level_divisor(x.limbs);
    let weight = (wanted / x.scale).round();
    let mut sum = Combination::new(
        eval,
        x,
        LevelScale { degree: 2, scale: x.scale * weight, ..x.level_scale() },
    );
    sum.add(Factor::Scalar(sum.residues(weight)), x, None)?;
    sum.rescale()
}
