//! Between the user's primes and the bootstrap's.
//!
//! Multiplying a ciphertext by the ratio of two moduli and rounding gives a ciphertext of the other
//! modulus, whose scale has changed by that ratio. So the bootstrap's primes need not include the
//! user's: a few wide primes can stand in for many narrow ones, which saves limbs in every step.

use std::sync::Arc;

use super::scales::LEAST_MESSAGE_RATIO;
use super::top_level;
use crate::backend::{Backend, Form, Pair, Poly, Shape};
use crate::ckks::combination::LevelScale;
use crate::math::{Basis, Conversion, Prime, Ring, Shoup, integers};
use crate::{Ciphertext, Context, Error, Evaluator, Result};

/// Primes are a little below or above their nominal sizes, which must not cost a level.
const SLACK: f64 = 1.05;

/// The modulus of `limbs` limbs over the largest value at `scale`.
fn room(context: &Context, limbs: usize, scale: f64, max_value: f64) -> f64 {
    2.0 * context.max_value_at(LevelScale { limbs, degree: 1, scale }) / max_value
}

/// The fewest levels that leave enough room above the message, if any do.
fn levels_needed(context: &Context, max_value: f64) -> Option<usize> {
    let room = |levels: &usize| 2.0 * context.max_value_with(*levels) / max_value;
    (0..=context.depth()).find(|levels| SLACK * room(levels) >= LEAST_MESSAGE_RATIO)
}

/// Refuses a context in which no ciphertext could be bootstrapped.
pub(super) fn check_top_level(context: &Context, max_value: f64) -> Result<()> {
    levels_needed(context, max_value).map(drop).ok_or_else(|| {
        Error::parameters(format!(
            "a bootstrap needs a modulus 2^9 above its values, and this context has none for values \
             of {max_value}: take more depth or a larger first modulus"
        ))
    })
}

/// Refuses a ciphertext whose modulus is too close to its message for the sine to be nearly a line.
pub(super) fn check_room(x: &Ciphertext, max_value: f64) -> Result<()> {
    if SLACK * room(&x.context, x.limbs, x.scale, max_value) >= LEAST_MESSAGE_RATIO {
        return Ok(());
    }
    let left = x.levels_left();
    let needed = levels_needed(&x.context, max_value).unwrap_or(0).max(left + 1);
    Err(Error::OutOfLevels { operation: "shrinking a message for its bootstrap", needed, left })
}

/// `x` over the first prime of `to`, with that prime about `ratio` times `max_value` at its scale.
/// Also returns the exact ratio, which is smaller if `x` has no room for the one asked for.
///
/// A rescale that is due need not be done first. Only the limbs that give the room are read.
pub(super) fn switch_in(
    x: &Ciphertext,
    to: &dyn Backend,
    ratio: f64,
    max_value: f64,
) -> Result<(Pair, f64)> {
    let room = |limbs: usize| room(&x.context, limbs, x.scale, max_value);
    let limbs = (1..x.limbs).find(|&limbs| SLACK * room(limbs) >= ratio).unwrap_or(x.limbs);
    let multiplier = (SLACK * room(limbs) / ratio).floor().max(1.0);
    let (ring, target) = (x.context.ring(), to.ring().modulus(0));
    let (multipliers, from) =
        (integers::residues(ring, multiplier, limbs), Conversion::new(ring, 0..limbs));
    // With yᵢ = c·(Q/qᵢ)⁻¹ mod qᵢ, c/Q is Σ yᵢ/qᵢ up to an integer, which the new modulus removes.
    let switched = |part: &Poly| {
        let residues = x.home.download(part, Basis::q(limbs), Form::Coefficients)?;
        let shape = Shape { basis: Basis::q(1), log_len: ring.log_n() };
        to.upload(shape, Form::Coefficients, &|_, out| {
            out.fill(0);
            for (prime, limb) in residues.chunks(ring.n()).enumerate() {
                let q = ring.modulus(prime);
                let factor =
                    Shoup::new(q.mul(multipliers[prime], from.input_factor(prime)), q.value);
                for (out, &residue) in out.iter_mut().zip(limb) {
                    let scaled =
                        u128::from(factor.mul(residue, q.value)) * u128::from(target.value);
                    let rounded = (scaled + u128::from(q.value / 2)) / u128::from(q.value);
                    *out = target.add(*out, target.reduce(rounded as u64));
                }
            }
            Ok(())
        })
    };
    Ok(([switched(&x.parts[0])?, switched(&x.parts[1])?], room(limbs) / multiplier))
}

/// The way from some of the bootstrap's primes Q′ to the context's top level Q.
///
/// Q·c is known modulo Q·Q′, being 0 modulo Q. Dividing that by Q′ is a ModDown in a ring whose
/// special primes are Q′, so every backend can do it.
pub(super) struct SwitchOut(Arc<dyn Backend>);

impl SwitchOut {
    pub fn new(eval: &Evaluator, from: &[Prime]) -> Result<Self> {
        let (user, limbs) = (eval.context.ring(), top_level(&eval.context).limbs);
        let ring = Ring::new(user.log_n(), user.primes()[..limbs].to_vec(), from.to_vec(), 1)?;
        Ok(Self(eval.open_backend(&Arc::new(ring))?))
    }

    /// The scale that a ciphertext over `from` must have to come out at the top level's.
    pub fn input_scale(context: &Context, from: &[Prime]) -> f64 {
        let top = top_level(context);
        // Each prime is split into a power of two and a factor near 1, so that nothing overflows.
        let product = |primes: &[Prime]| {
            primes.iter().map(Prime::value).fold((1.0, 0), |(factor, bits), q| {
                (factor * (q as f64 / (1u64 << q.ilog2()) as f64), bits + q.ilog2() as i32)
            })
        };
        let (above, below) = (product(from), product(&context.ring().primes()[..top.limbs]));
        top.scale * (above.0 / below.0) * 2f64.powi(above.1 - below.1)
    }

    /// `x`, which has that scale, as a ciphertext of `eval`.
    pub fn apply(&self, eval: &Evaluator, x: &Ciphertext) -> Result<Ciphertext> {
        let (ring, top) = (self.0.ring(), top_level(&eval.context));
        let multiplied = |part: usize| {
            let residues = x.download(part)?;
            let shape = Shape { basis: Basis::qp(top.limbs), log_len: ring.log_n() };
            self.0.upload(shape, Form::Evaluations, &|prime, out| {
                let Some(limb) = prime.checked_sub(top.limbs) else {
                    out.fill(0);
                    return Ok(());
                };
                let q = ring.modulus(prime).value;
                let factor = Shoup::new(ring.product_mod(0..top.limbs, prime), q);
                let pairs = out.iter_mut().zip(&residues[limb * ring.n()..]);
                pairs.for_each(|(out, &residue)| *out = factor.mul(residue, q));
                Ok(())
            })
        };
        let parts = self.0.mod_down(&[multiplied(0)?, multiplied(1)?], top.limbs, 0)?;
        let (context, home) = (eval.context.clone(), self.0.clone());
        Ciphertext { context, home, ..x.with(parts.into(), top) }.on(&eval.backend)
    }
}
