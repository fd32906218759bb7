//! Making one switching key.

use std::sync::Arc;

use rayon::prelude::*;
use zeroize::Zeroizing;

use super::SecretKey;
use super::sampler::{self, Coefficients};
use super::secret::errors;
use super::small::{Small, hide};

use crate::backend::cpu::{Cpu, Limbs, Pool};
use crate::backend::{Backend, KeySource};
use crate::circuits::bootstrap::EPHEMERAL_WEIGHT;
use crate::ckks::keys::KeyKind;
use crate::math::Shoup;
use crate::openfhe::temporary_ring;
use crate::parallel::fork_safe;
use crate::{Device, Result};

/// A key in memory: prime after prime, b then a of each digit.
struct HeldKey {
    digits: usize,
    limbs: Limbs,
}

impl HeldKey {
    fn limb(&self, digit: usize, part: usize, prime: usize) -> &[u64] {
        self.limbs.limb(2 * (prime * self.digits + digit) + part)
    }
}

impl KeySource for HeldKey {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        out.copy_from_slice(self.limb(digit, part, prime));
        Ok(())
    }

    fn borrow(&self, digit: usize, part: usize, prime: usize) -> Option<&[u64]> {
        Some(self.limb(digit, part, prime))
    }
}

/// Writes the evaluations of a secret modulo one prime.
type Secret<'a> = &'a (dyn Fn(usize, &mut [u64]) + Sync);

fn plain(secret: &Small) -> impl Fn(usize, &mut [u64]) + Sync {
    |prime, out| out.copy_from_slice(secret.limb(prime))
}

/// Makes the keys of one set, which share their temporary secret.
pub(super) struct KeyMaker<'a> {
    secret: &'a SecretKey,
    temporary: Coefficients,
    /// Hands the memory of a key that was written out to the next one.
    pool: Arc<Pool>,
}

impl<'a> KeyMaker<'a> {
    pub fn new(secret: &'a SecretKey) -> Result<Self> {
        let n = secret.context.ring_dimension();
        let temporary = sampler::sparse(&mut secret.entropy.draw()?, n, EPHEMERAL_WEIGHT);
        Ok(Self { secret, temporary, pool: Pool::new(usize::MAX) })
    }

    /// The key to the temporary secret is over `temporary_ring`, since so sparse a secret is safe
    /// only under a small modulus. The others are over the context's ring.
    pub fn make(&self, key_kind: KeyKind) -> Result<Arc<dyn KeySource>> {
        let (context, s) = (&self.secret.context, &self.secret.s);
        let (cpu, ring) = (context.host()?, context.ring());
        match key_kind {
            KeyKind::Relinearization => {
                let square = |prime: usize, out: &mut [u64]| {
                    for (square, &s) in out.iter_mut().zip(s.limb(prime)) {
                        *square = ring.modulus(prime).mul(s, s);
                    }
                };
                self.switch(cpu, &square, &plain(s))
            }
            KeyKind::Galois(galois) => {
                let places: Vec<_> =
                    (0..ring.n()).map(|index| ring.automorphism_source(galois, index)).collect();
                // Scattering where the automorphism gathers applies its inverse.
                let preimage = |prime: usize, out: &mut [u64]| {
                    places.iter().zip(s.limb(prime)).for_each(|(&place, &s)| out[place] = s);
                };
                self.switch(cpu, &plain(s), &preimage)
            }
            KeyKind::FromEphemeral => {
                let temporary = Small::extended(cpu, self.temporary.clone());
                self.switch(cpu, &plain(&temporary), &plain(s))
            }
            KeyKind::ToEphemeral => {
                let cpu = Cpu::open(temporary_ring(context)?, &Device::cpu())?;
                let temporary = Small::extended(&cpu, self.temporary.clone());
                self.switch(&cpu, &plain(s), &plain(&temporary))
            }
        }
    }

    /// For each digit, b + a·to = e + P·from on its own primes, and e on the others.
    fn switch(&self, cpu: &Cpu, from: Secret, to: Secret) -> Result<Arc<dyn KeySource>> {
        let (ring, n) = (cpu.ring(), cpu.ring().n());
        let digits = ring.digits(ring.q_count()).len();
        let (gaussian, mut random) = (errors(&self.secret.context)?, self.secret.entropy.draw()?);
        let noise = random.fork();
        let error = |digit| gaussian.sample(&mut noise.stream(digit), n);
        let errors: Vec<_> = fork_safe(|| (0..digits).into_par_iter().map(error).collect());

        let mut limbs = self.pool.take(2 * digits * ring.primes().len(), n)?;
        let mut views: Vec<_> = limbs.iter_mut().collect();
        let scratch = || Zeroizing::new(vec![0; n]);
        let by_prime = views.par_chunks_mut(2 * digits).enumerate();
        fork_safe(|| {
            by_prime.for_each_init(scratch, |secret, (prime, views)| {
                to(prime, secret);
                for (digit, [b, a]) in views.as_chunks_mut().0.iter_mut().enumerate() {
                    let stream = random.stream(prime * digits + digit);
                    hide(cpu, prime, secret, &errors[digit], stream, [b, a]);
                }
                if prime < ring.q_count() {
                    let modulus = *ring.modulus(prime);
                    let p = Shoup::new(ring.product_mod(ring.special(), prime), modulus.value);
                    from(prime, secret);
                    for (b, &s) in
                        views[prime / ring.digit_size() * 2].iter_mut().zip(secret.iter())
                    {
                        *b = modulus.add(*b, p.mul(s, modulus.value));
                    }
                }
            });
        });
        Ok(Arc::new(HeldKey { digits, limbs }))
    }
}
