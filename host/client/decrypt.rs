//! Decryption.

mod soundness;

use rayon::prelude::*;
use zeroize::Zeroizing;

use super::{SecretKey, sampler};
use crate::backend::Form;
use crate::ckks::encoder::decode;
use crate::parallel::fork_safe;
use crate::warning::warn_once;
use crate::{Ciphertext, Complex64, Error, Result};

impl SecretKey {
    /// The slots of a ciphertext of a REAL context, from any device.
    ///
    /// The values carry the ciphertext's noise, and none is added. **Whoever sees both them and the
    /// ciphertext can work out this key**: see [`decrypt_to_share`](Self::decrypt_to_share).
    ///
    /// An overflow cannot always be told from a result. A result near the edge of its range is
    /// returned with a warning in the log.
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
        soundness::check(x, &coefficients, &values)?;
        Ok(values)
    }

    /// Decrypts and adds fresh Gaussian noise of this standard deviation to every value, to drown
    /// the ciphertext's own noise, which depends on the key. In a REAL context the imaginary parts
    /// are zero.
    ///
    /// The protection is only as good as `deviation` is large beside the computation's error,
    /// which the caller has to know; `docs/security.md` says how large. A warning is logged if
    /// it is below the error that the ciphertext shows.
    ///
    /// # Errors
    /// As [`decrypt_complex`](Self::decrypt_complex), and unless `deviation` is finite and large
    /// enough to change the values.
    pub fn decrypt_to_share(&self, x: &Ciphertext, deviation: f64) -> Result<Vec<Complex64>> {
        if !(deviation.is_finite() && deviation > 0.0) {
            return Err(Error::argument(format!(
                "the noise's deviation must be positive and finite, not {deviation}"
            )));
        }
        let mut values = self.decrypt_complex(x)?;
        // Less than this is rounded away by an `f64`, or by encoding the values again.
        let largest = values.iter().map(|value| value.l1_norm()).fold(0.0, f64::max);
        let resolution = (largest * f64::EPSILON).max(1.0 / x.scale);
        if deviation < resolution {
            return Err(Error::argument(format!(
                "noise of deviation {deviation:e} is too small to change the values, whose \
                 resolution is {resolution:.0e}, so it hides nothing: take far more than the \
                 computation's error"
            )));
        }
        let error = soundness::least_error(x, &values);
        if deviation < error {
            warn_once(format!(
                "noise of deviation {deviation:e} is too small to hide the ciphertext's own error \
                 of at least {error:.0e}: the values can still leak the secret key"
            ));
        }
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
        fork_safe(|| {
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
        });
        Ok(phase)
    }
}
