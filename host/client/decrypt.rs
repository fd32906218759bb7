//! Decryption, and telling a result from garbage.

use rayon::prelude::*;
use zeroize::Zeroizing;

use super::{SecretKey, sampler};
use crate::backend::Form;
use crate::ckks::encoder::decode;
use crate::math::Conversion;
use crate::{Ciphertext, Complex64, Error, Result};

impl SecretKey {
    /// The slots of a ciphertext of a REAL context, from any device.
    ///
    /// The values carry the ciphertext's noise, and none is added. **Whoever sees both them and the
    /// ciphertext can work out this key**: see [`decrypt_to_share`](Self::decrypt_to_share).
    ///
    /// # Errors
    /// If the ciphertext has another context or key tag; if it decrypts to what can be told for
    /// garbage, as after an overflow; and in a COMPLEX context, where half of the result would be lost.
    pub fn decrypt(&self, x: &Ciphertext) -> Result<Vec<f64>> {
        if self.context.is_complex() {
            return Err(Error::argument("the context is COMPLEX: call `decrypt_complex`"));
        }
        Ok(self.decrypt_complex(x)?.iter().map(|value| value.re).collect())
    }

    /// As [`decrypt`](Self::decrypt), in any context. In a REAL one the imaginary parts are noise.
    ///
    /// # Errors
    /// If the ciphertext has another context or key tag, or decrypts to what can be told for garbage.
    pub fn decrypt_complex(&self, x: &Ciphertext) -> Result<Vec<Complex64>> {
        self.context.check_same(&x.context)?;
        if x.key_tag != self.key_tag {
            let (expected, found) = (self.key_tag.to_string(), x.key_tag.to_string());
            return Err(Error::OwnerMismatch { expected, found });
        }
        let coefficients = self.phase(x)?;
        let values = decode(self.context.ring(), &coefficients, x.slots, x.scale);
        let reason = if fills_modulus(x, &coefficients) || !values.iter().all(|v| v.is_finite()) {
            "the result fills the whole modulus, so a value overflowed or the key is wrong; \
             scale the values down, or keep a level in hand"
        } else if !self.context.is_complex() && is_far_from_real(&values) {
            "noise has left under 5 bits of precision; use a larger scale, and keep the inputs \
             of bootstraps and approximations within their ranges"
        } else {
            return Ok(values);
        };
        Err(Error::Undecryptable { reason: reason.into() })
    }

    /// Decrypts and adds fresh Gaussian noise of this standard deviation to every value, to drown
    /// the ciphertext's own noise, which depends on the key. In a REAL context the imaginary parts
    /// are zero.
    ///
    /// The protection is only as good as `deviation` is large beside the computation's error,
    /// which the caller has to know; `docs/security.md` says how large.
    ///
    /// # Errors
    /// As [`decrypt_complex`](Self::decrypt_complex), and unless `deviation` is positive and finite.
    pub fn decrypt_to_share(&self, x: &Ciphertext, deviation: f64) -> Result<Vec<Complex64>> {
        if !(deviation.is_finite() && deviation > 0.0) {
            return Err(Error::argument(format!(
                "the noise's deviation must be positive and finite, not {deviation}"
            )));
        }
        let mut values = self.decrypt_complex(x)?;
        let noise = sampler::normal(&mut self.entropy.draw()?, 2 * values.len())?;
        for (value, noise) in values.iter_mut().zip(noise.chunks(2)) {
            value.re += deviation * noise[0];
            value.im = if x.context.is_complex() { value.im + deviation * noise[1] } else { 0.0 };
        }
        Ok(values)
    }

    /// The coefficients of c₀ + c₁·s + c₂·s², limb after limb. With the ciphertext they give the key.
    fn phase(&self, x: &Ciphertext) -> Result<Zeroizing<Vec<u64>>> {
        let (cpu, ring) = (self.context.host()?, self.context.ring());
        let parts = (0..x.parts.len()).map(|part| x.download(part)).collect::<Result<Vec<_>>>()?;
        let mut phase = Zeroizing::new(vec![0; x.limbs * ring.n()]);
        phase.par_chunks_mut(ring.n()).enumerate().for_each(|(prime, limb)| {
            let modulus = *ring.modulus(prime);
            for part in parts.iter().rev() {
                let operands = part[prime * ring.n()..].iter().zip(self.s.limb(prime));
                for (sum, (&c, &s)) in limb.iter_mut().zip(operands) {
                    *sum = modulus.add(modulus.mul(*sum, s), c);
                }
            }
            cpu.transform_limb(prime, Form::Evaluations, limb);
        });
        Ok(phase)
    }
}

/// Whether the coefficients look uniform modulo Q, whose root mean square is 0.29·Q.
fn fills_modulus(x: &Ciphertext, coefficients: &[u64]) -> bool {
    let ring = x.context.ring();
    let conversion = Conversion::new(ring, 0..x.limbs);
    // By the Chinese remainder theorem, c/Q is Σ yᵢ/qᵢ modulo 1.
    let mut fractions = Zeroizing::new(vec![0.0; ring.n()]);
    for (prime, limb) in coefficients.chunks(ring.n()).enumerate() {
        let (modulus, factor) = (ring.modulus(prime), conversion.input_factor(prime));
        let unit = 1.0 / modulus.value as f64;
        for (fraction, &residue) in fractions.iter_mut().zip(limb) {
            *fraction += modulus.mul(residue, factor) as f64 * unit;
        }
    }
    let is_wide = |count: usize| {
        let chosen = fractions.iter().step_by(ring.n() / count);
        chosen.map(|f| (f - f.round()).powi(2)).sum::<f64>() > count as f64 / 64.0
    };
    // An overflow in few slots reaches only their own coefficients. Sound values can be as wide as
    // that where there are very few, or where the modulus is hardly above the scale.
    let modulus: f64 = (0..x.limbs).map(|prime| ring.modulus(prime).value as f64).product();
    let telling = x.slots >= 64 || (x.slots >= 8 && modulus >= 16.0 * x.scale);
    is_wide(if telling { 2 * x.slots } else { ring.n() })
}

/// Large imaginary parts prove that noise has taken over. Small ones prove nothing: a bootstrap
/// removes them.
fn is_far_from_real(values: &[Complex64]) -> bool {
    let largest = values.iter().fold(1.0f64, |most, value| most.max(value.l1_norm()));
    let energy = |part: fn(&Complex64) -> f64| {
        values.iter().map(|value| (part(value) / largest).powi(2)).sum::<f64>()
    };
    let floor = values.len() as f64 / largest / largest;
    energy(|value| value.im) > energy(|value| value.re).max(floor) / 1024.0
}
