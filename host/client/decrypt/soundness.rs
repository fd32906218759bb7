//! Telling a decrypted result from an overflow or from noise.
//!
//! A value overflows when a coefficient of its polynomial passes Q/2 and wraps around. What remains
//! is a valid encoding of other values, still real in a REAL context, so no test can be certain.
//! Two facts help. A wrapped coefficient lies anywhere within ±Q/2, so it is seldom small. And no
//! coefficient is larger than the largest slot, so values within the range Q/(2·scale) never wrap.
//!
//! A result within its range is therefore never refused as an overflow. That includes a constant
//! vector and a single slot, which have one coefficient: these can only get the warning.

use zeroize::Zeroizing;

use crate::ckks::encoder::magnitude;
use crate::ckks::range::PlusMinus;
use crate::math::Conversion;
use crate::warning::warn_once;
use crate::{Ciphertext, Complex64, Error, Result};

/// A coefficient above this fraction of Q is near the edge. Three in four wrapped ones are.
const NEAR_THE_EDGE: f64 = 1.0 / 8.0;
/// Everyday numbers do land just outside a smaller range, such as OpenFHE's default of ±512, and
/// can be sound there. Landing just outside a wider one, rather than far inside, means overflow.
const WIDE_RANGE: f64 = (1 << 20) as f64;
/// OpenFHE refuses to decrypt real values whose noise is above this.
const MOST_NOISE: f64 = 1.0 / 32.0;

/// `coefficients` is the decrypted polynomial, limb after limb, and `values` is its slots.
pub(super) fn check(x: &Ciphertext, coefficients: &[u64], values: &[Complex64]) -> Result<()> {
    let ring = x.context.ring();
    let fractions = fractions_of_modulus(x, coefficients);
    // The slots are decoded from these coefficients alone.
    let used = || fractions.iter().step_by(ring.n() / (2 * x.slots));
    let range = x.context.max_value_at(x.level_scale());
    let is_near_edge = used().any(|fraction| fraction.abs() > NEAR_THE_EDGE);
    // The margin is for the noise on a value at the very edge.
    let is_outside = values.iter().any(|&value| magnitude(value) > 1.001 * range);
    // Sound values can look uniform where they are very few, or Q is hardly above the scale.
    let are_enough = x.slots >= 64 || (x.slots >= 8 && range >= 8.0);
    // Imaginary parts are noise, and slots are larger than coefficients by √(2·slots).
    let noise = if x.context.is_complex() { 0.0 } else { imaginary_deviation(values) };
    let is_noisy = noise > MOST_NOISE * (2.0 * x.slots as f64).sqrt();

    let overflowed = !values.iter().all(|value| value.is_finite())
        || looks_uniform(fractions.iter())
        || (is_outside && are_enough && looks_uniform(used()))
        || (is_near_edge && (is_noisy || (is_outside && range > WIDE_RANGE)));
    let remedy =
        "scale the values down, leave a level unspent, or make keys with a larger --max-value";
    let reason = if overflowed {
        format!(
            "the result does not fit its range of {}, so a value overflowed or the key is wrong; \
             {remedy}",
            PlusMinus(range)
        )
    } else if !x.context.is_complex() && is_far_from_real(values) {
        "noise has left under 5 bits of precision; use a larger scale, and keep the inputs \
         of bootstraps and approximations within their ranges"
            .into()
    } else {
        if is_near_edge {
            warn_once(format!(
                "the result is near the edge of its range of {}, and one that overflowed would \
                 look the same: if the true values can be larger, {remedy}",
                PlusMinus(range)
            ));
        }
        return Ok(());
    };
    Err(Error::Undecryptable { reason })
}

/// A lower bound on the deviation of the error in each slot.
pub(super) fn least_error(x: &Ciphertext, values: &[Complex64]) -> f64 {
    // Rounding each coefficient to an integer alone gives this much.
    let rounding = (x.slots as f64 / 12.0).sqrt() / x.scale;
    if x.context.is_complex() { rounding } else { rounding.max(imaginary_deviation(values)) }
}

/// Each coefficient divided by Q, within ±1/2.
fn fractions_of_modulus(x: &Ciphertext, coefficients: &[u64]) -> Zeroizing<Vec<f64>> {
    let ring = x.context.ring();
    let conversion = Conversion::new(ring, 0..x.limbs);
    // By the Chinese remainder theorem, c/Q is Σ yᵢ/qᵢ modulo 1.
    let mut fractions = Zeroizing::new(vec![0.0f64; ring.n()]);
    for (prime, limb) in coefficients.chunks(ring.n()).enumerate() {
        let (modulus, factor) = (ring.modulus(prime), conversion.input_factor(prime));
        let unit = 1.0 / modulus.value as f64;
        for (fraction, &residue) in fractions.iter_mut().zip(limb) {
            *fraction += modulus.mul(residue, factor) as f64 * unit;
        }
    }
    fractions.iter_mut().for_each(|fraction| *fraction -= fraction.round());
    fractions
}

/// Uniform fractions have a mean square of 1/12. By Parseval's identity, the squares for real
/// values within the range add up to at most 1/4, and there are at least 16 fractions.
fn looks_uniform<'a>(fractions: impl ExactSizeIterator<Item = &'a f64>) -> bool {
    let count = fractions.len() as f64;
    fractions.map(|fraction| fraction * fraction).sum::<f64>() > count / 64.0
}

fn imaginary_deviation(values: &[Complex64]) -> f64 {
    values.iter().fold(0.0, |norm, value| value.im.hypot(norm)) / (values.len() as f64).sqrt()
}

/// Large imaginary parts prove that noise has taken over. Small ones prove nothing: a bootstrap
/// removes them.
fn is_far_from_real(values: &[Complex64]) -> bool {
    let real = values.iter().fold(0.0, |norm, value| value.re.hypot(norm));
    imaginary_deviation(values) > MOST_NOISE * (real / (values.len() as f64).sqrt()).max(1.0)
}
