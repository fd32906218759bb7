//! EvalMod, the approximate modular reduction: sin(2πx), as the cosine of a small angle that is
//! then doubled a few times (Han and Ki, 2020).
//!
//! With the centre a quarter above an integer, the cosine is even in v = (x − centre) / range, so it
//! is a Chebyshev series of half the degree in y = T₂(v). Near v = 0 an error in y is magnified by
//! up to range², one in T₂(y) by a quarter of that, and so on. The first few of these squarings can
//! therefore be *wide*: they keep more bits than a level has, and the last divides by two levels.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use num_bigint::BigUint;
use num_traits::{FromPrimitive, ToPrimitive};

use crate::backend::Rounding;
use crate::circuits::series::{Family, SeriesPlan, chebyshev_product, power_depth};
use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::math::approximation::even_cosine;
use crate::{Ciphertext, Context, Error, Evaluator, Result};

/// Takes v = (x − centre) / range to sin(2πx).
pub(super) struct EvalMod {
    pub centre: f64,
    pub range: f64,
    /// The cosine of 2π(x − centre) / 2^doublings, as a series in y.
    series: SeriesPlan,
    doublings: usize,
    /// How many of y, T₂(y), T₄(y), … are wide. Any number but 0 costs one level.
    pub wide: usize,
}

impl EvalMod {
    /// For x within `bound` of 0, with one or more doublings, and without the series' terms that
    /// are below `tolerance`. `offset`, a whole number, moves the centre.
    pub fn new(bound: f64, offset: f64, doublings: usize, tolerance: f64) -> Self {
        let (centre, range) = (offset + 0.25, bound + offset + 0.25);
        let series = even_cosine(TAU * range / f64::from(1 << doublings), tolerance);
        let series = SeriesPlan::new(Family::Chebyshev, &series, power_depth(series.len()));
        Self { centre, range, series, doublings, wide: 0 }
    }

    /// The one that spends the fewest levels, and among those the cheapest.
    pub fn shallowest(bound: f64, deviation: f64, tolerance: f64) -> Self {
        // Errors are magnified most where the cosine is flat. If x is concentrated enough, an offset
        // of a quarter of the cosine's period puts nearly all of it where the cosine is steep.
        let offset =
            |r: usize| Some(f64::from(1 << r) / 4.0).filter(|&quarter| quarter > deviation);
        // The noise of the series grows as its frequency falls, and its cost as that rises.
        let sensible = |r: &usize| (8.0..128.0).contains(&(TAU * bound / f64::from(1 << r)));
        let candidate = |r| Self::new(bound, offset(r).unwrap_or(0.0), r, tolerance);
        let candidates = (1..24).filter(sensible).map(candidate);
        let rank = |one: &Self| (one.depth(), (one.series.cost + one.doublings as f64) as usize);
        candidates.min_by_key(rank).expect("the bound is 16 or more")
    }

    /// The levels that it spends.
    pub fn depth(&self) -> usize {
        1 + self.series.depth + self.doublings + usize::from(self.wide > 0)
    }

    /// The values that `wide` may take.
    pub fn widths(&self) -> std::ops::Range<usize> {
        0..self.series.depth
    }

    /// The typical error in x, if x has this `deviation`, a rescale leaves `noise` in a slot, and a
    /// level has `bits` bits.
    pub fn error(&self, wide: usize, deviation: f64, noise: f64, bits: f64) -> f64 {
        // Past the wide squarings, constants are rounded to doubles.
        let plain = noise.hypot(f64::EPSILON / 2.0);
        let squaring = |j: usize| {
            let extra_bits = bits * (j as f64 - wide as f64).exp2();
            let noise = if j < wide { noise / extra_bits.exp2() } else { plain };
            noise * (self.range / f64::from(1 << j)).powi(2)
        };
        let series = 2.0 * plain * (f64::from(1 << self.doublings) / PI).powi(2);
        // The magnification falls as 1/|x − centre|. An offset can only lower this share.
        let share = (0.5 / deviation).sqrt();
        share * self.widths().map(squaring).fold(series, f64::hypot)
    }

    /// The scale that v must have over `limbs` limbs.
    pub fn input_scale(&self, context: &Context, limbs: usize) -> f64 {
        if self.wide == 0 {
            return context.scale_at(limbs);
        }
        let run = context.spec().primes_per_level;
        let last = limbs - self.wide * run;
        let divisor = context.level_divisor(last) * context.level_divisor(last - run);
        scale_before(context, context.scale_at(last - 2 * run) * divisor, last, self.wide)
    }

    /// The sine as a product at the scale `scale`, which is still to be relinearized and divided by
    /// the last of its levels. Any scale within a few bits of that level's own can be met.
    pub fn run<'a>(
        &self,
        eval: &'a Evaluator,
        v: &Ciphertext,
        scale: f64,
    ) -> Result<Combination<'a>> {
        let (context, run) = (&eval.context, eval.context.spec().primes_per_level);
        let members = self.first_members(eval, v)?;
        let limbs = members[&1].limbs - self.series.depth * run;
        let last = limbs - (self.doublings - 1) * run;
        let cosine_scale = scale_before(context, scale, last, self.doublings - 1);
        let product_scale = cosine_scale * context.level_divisor(limbs + run);
        let mut sum = self.series.evaluate(eval, members, product_scale)?;
        for _ in 0..self.doublings {
            let cosine = sum.reduce()?;
            sum = chebyshev_product(eval, &cosine, &cosine, None)?;
        }
        Ok(sum)
    }

    /// y and its wide squarings, by their index in the series, each near its level's own scale.
    fn first_members(
        &self,
        eval: &Evaluator,
        v: &Ciphertext,
    ) -> Result<BTreeMap<usize, Ciphertext>> {
        let (ring, mut members) = (eval.context.ring(), BTreeMap::new());
        // The 1 of 2x² − 1 is followed as an exact integer: a double's rounding would be magnified too.
        let mut one = BigUint::from_f64(v.scale * v.scale)
            .ok_or_else(|| Error::parameters("the scale is too large to bootstrap"))?;
        let mut x = v.clone();
        for j in 0..=self.wide {
            let mut sum = chebyshev_product(eval, &x, &x, None)?;
            let minus_one = (0..x.limbs)
                .map(|prime| ring.modulus(prime))
                .map(|q| q.neg((&one % q.value).to_u64().expect("a residue is a word")));
            sum.set_constant_residues(minus_one.collect());
            let (before, ends_wide) = (x.limbs, j > 0 && j == self.wide);
            x = sum.switch_key(1 + usize::from(ends_wide), Rounding::Nearest)?;
            let divisor: BigUint = (x.limbs..before).map(|i| ring.modulus(i).value).product();
            one = &one * &one / (&divisor * &divisor);
            members.insert(1 << j, if j < self.wide { narrowed(eval, &x)? } else { x.clone() });
        }
        Ok(members)
    }
}

/// The scale from which `rescaled` squarings, each with its rescale, and then one more over `limbs`
/// limbs give a product at the scale `product`.
fn scale_before(context: &Context, product: f64, limbs: usize, rescaled: usize) -> f64 {
    let above = (1..=rescaled).map(|level| limbs + level * context.spec().primes_per_level);
    above.fold(product.sqrt(), |scale, limbs| (scale * context.level_divisor(limbs)).sqrt())
}

/// `x` one level down, near that level's scale. The integer weight has few bits, so the result
/// takes the scale that the rounded weight really gives.
fn narrowed(eval: &Evaluator, x: &Ciphertext) -> Result<Ciphertext> {
    let below = x.limbs - eval.context.spec().primes_per_level;
    let wanted = eval.context.scale_at(below) * eval.context.level_divisor(x.limbs);
    let weight = (wanted / x.scale).round();
    let at = LevelScale { degree: 2, scale: x.scale * weight, ..x.level_scale() };
    let mut sum = Combination::new(eval, x, at);
    sum.add(Factor::Scalar(sum.residues(weight)), x, None)?;
    sum.rescale()
}
