//! Encryption, under the public key or the secret one.

use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;

use super::SecretKey;
use super::random::Entropy;
use super::sampler;
use super::secret::errors;
use super::small::{Small, evaluate};
use crate::backend::{Backend, Form, Shape, Sum, Term};
use crate::ckks::context::check_slots;
use crate::ckks::encoder::encode;
use crate::math::Basis;
use crate::parallel::fork_safe;
use crate::{Ciphertext, Complex64, Context, Error, Result, SecretDistribution};

/// The shape of a fresh ciphertext, where the context's defaults do not suit.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct EncryptOptions {
    slots: Option<usize>,
    levels_left: Option<usize>,
}

impl EncryptOptions {
    /// The context's slot count and its whole depth.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many numbers the ciphertext holds: a power of two, up to half the ring dimension.
    pub fn slots(self, slots: usize) -> Self {
        Self { slots: Some(slots), ..self }
    }

    /// How many products it can go through. Fewer make it smaller and faster to compute on.
    pub fn levels_left(self, levels: usize) -> Self {
        Self { levels_left: Some(levels), ..self }
    }

    fn limbs(&self, context: &Context) -> Result<usize> {
        let depth = context.depth();
        match self.levels_left {
            Some(levels) if levels > depth => Err(Error::argument(format!(
                "a ciphertext cannot have {levels} levels left in a context of depth {depth}"
            ))),
            Some(levels) if levels < depth => Ok((levels + 1) * context.spec().primes_per_level),
            _ => Ok(context.limbs()),
        }
    }
}

/// The key that encrypts. Anyone may have it.
pub struct PublicKey {
    pub(super) context: Context,
    pub(super) key_tag: Arc<str>,
    /// (e − a·s, a) over Q, limb after limb.
    pub(super) parts: [Vec<u64>; 2],
    pub(super) entropy: Entropy,
}

impl PublicKey {
    /// The context that it was made under.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The name of its secret key, which the ciphertexts that it makes carry.
    pub fn key_tag(&self) -> &str {
        &self.key_tag
    }

    /// Encrypts real or complex numbers, padded with zeros to the context's slot count.
    ///
    /// # Errors
    /// If there are more values than slots, or one is not finite, too large for the modulus, or
    /// complex in a REAL context.
    pub fn encrypt(&self, values: impl IntoIterator<Item: Into<Complex64>>) -> Result<Ciphertext> {
        self.encrypt_with(values, EncryptOptions::new())
    }

    /// Encrypts at a chosen level and slot count.
    ///
    /// # Errors
    /// As [`encrypt`](Self::encrypt), and if the context has no such level or slot count.
    pub fn encrypt_with(
        &self,
        values: impl IntoIterator<Item: Into<Complex64>>,
        options: EncryptOptions,
    ) -> Result<Ciphertext> {
        let values: Vec<_> = values.into_iter().map(Into::into).collect();
        encrypt(&self.context, &self.key_tag, &values, options, &|limbs| self.encrypt_zero(limbs))
    }

    /// v·(b, a) + (e₀, e₁), limb after limb.
    fn encrypt_zero(&self, limbs: usize) -> Result<[Vec<u64>; 2]> {
        let (cpu, n) = (self.context.host()?, self.context.ring_dimension());
        let (gaussian, random) = (errors(&self.context)?, &mut self.entropy.draw()?);
        let mask = match self.context.spec().secret {
            SecretDistribution::Gaussian => gaussian.sample(random, n),
            _ => sampler::ternary(random, n),
        };
        let mask = Small::new(cpu, mask, limbs);
        Ok(self.parts.each_ref().map(|key| {
            let error = gaussian.sample(random, n);
            let mut part = vec![0; limbs * n];
            fork_safe(|| {
                part.par_chunks_mut(n).enumerate().for_each(|(prime, limb)| {
                    let modulus = *cpu.ring().modulus(prime);
                    evaluate(cpu, prime, &error, limb);
                    for ((x, &k), &v) in
                        limb.iter_mut().zip(&key[prime * n..]).zip(mask.limb(prime))
                    {
                        *x = modulus.add(*x, modulus.mul(k, v));
                    }
                });
            });
            part
        }))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("PublicKey").field("tag", &self.key_tag).finish_non_exhaustive()
    }
}

impl SecretKey {
    /// As [`PublicKey::encrypt`], with less noise.
    ///
    /// # Errors
    /// As [`PublicKey::encrypt`].
    pub fn encrypt(&self, values: impl IntoIterator<Item: Into<Complex64>>) -> Result<Ciphertext> {
        self.encrypt_with(values, EncryptOptions::new())
    }

    /// As [`PublicKey::encrypt_with`], with less noise.
    ///
    /// # Errors
    /// As [`PublicKey::encrypt_with`].
    pub fn encrypt_with(
        &self,
        values: impl IntoIterator<Item: Into<Complex64>>,
        options: EncryptOptions,
    ) -> Result<Ciphertext> {
        let values: Vec<_> = values.into_iter().map(Into::into).collect();
        encrypt(&self.context, &self.key_tag, &values, options, &|limbs| self.encrypt_zero(limbs))
    }
}

/// Adds the encoded values to an encryption of zero.
fn encrypt(
    context: &Context,
    key_tag: &Arc<str>,
    values: &[Complex64],
    options: EncryptOptions,
    zero: &dyn Fn(usize) -> Result<[Vec<u64>; 2]>,
) -> Result<Ciphertext> {
    let (home, ring): (Arc<dyn Backend>, _) = (context.host()?.clone(), context.ring());
    let (slots, limbs) = (options.slots.unwrap_or(context.slots()), options.limbs(context)?);
    check_slots(slots, ring)?;
    if !context.is_complex() && values.iter().any(|value| value.im != 0.0) {
        return Err(Error::ComplexInRealContext);
    }
    let (degree, scale) = context.fresh_scale(limbs);
    let basis = Basis::q(limbs);
    let message = [encode(&*home, values, slots, scale, basis)?];
    let upload = |part: &Vec<u64>| {
        home.upload(Shape { basis, log_len: ring.log_n() }, Form::Evaluations, &|prime, out| {
            out.copy_from_slice(&part[prime * ring.n()..][..ring.n()]);
            Ok(())
        })
    };
    let mut parts = zero(limbs)?.iter().map(upload).collect::<Result<_>>()?;
    home.accumulate(&mut parts, &Sum::new(basis, &[Term::of(&message)]))?;
    let (context, key_tag) = (context.clone(), key_tag.clone());
    Ok(Ciphertext { context, home, parts, limbs, degree, scale, slots, key_tag })
}
