//! Making one switching key, for hybrid key switching (Han and Ki, 2020).

use std::sync::Arc;

use rayon::prelude::*;
use zeroize::Zeroizing;

use super::SecretKey;
use super::sampler::{self, Coefficients};
use super::secret::errors;
use super::small::{Small, mask};
use crate::backend::cpu::{Cpu, Limbs, Pool};
use crate::backend::{Backend, KeySource};
use crate::circuits::bootstrap::EPHEMERAL_WEIGHT;
use crate::ckks::keys::KeyKind;
use crate::math::{Basis, Shoup};
use crate::openfhe::ephemeral_ring;
use crate::parallel::fork_safe;
use crate::{Device, Result};

/// A key in memory: prime after prime, b then a of each digit.
pub(super) struct MadeKey {
    digits: usize,
    /// The indices of the primes that it has, in rising order.
    primes: Vec<usize>,
    limbs: Limbs,
}

impl MadeKey {
    pub fn limb(&self, digit: usize, part: usize, prime: usize) -> &[u64] {
        let position = self.primes.binary_search(&prime).expect("the key has this prime");
        self.limbs.limb(2 * (position * self.digits + digit) + part)
    }
}

impl KeySource for MadeKey {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        out.copy_from_slice(self.limb(digit, part, prime));
        Ok(())
    }

    fn borrow(&self, digit: usize, part: usize, prime: usize) -> Option<&[u64]> {
        Some(self.limb(digit, part, prime))
    }
}

/// Writes the uniform part a of one digit, modulo one prime.
type Uniform<'a> = &'a (dyn Fn(usize, usize, &mut [u64]) + Sync);

/// A key between two secrets, for ciphertexts of up to `limbs` limbs in the ring of `cpu`.
pub(super) struct Switch<'a> {
    pub cpu: &'a Cpu,
    /// A relinearization key starts from the square of `from`. A Galois key ends at the secret that
    /// its automorphism takes to `to`.
    pub kind: KeyKind,
    pub from: &'a Small,
    pub to: &'a Small,
    pub limbs: usize,
}

impl Switch<'_> {
    /// For each digit, b + a·to = e + P·from on its own primes, and e on the others.
    ///
    /// `owner` gives the randomness, but for the parts a if `uniform` gives those.
    pub fn make(
        &self,
        owner: &SecretKey,
        pool: &Arc<Pool>,
        uniform: Option<Uniform>,
    ) -> Result<MadeKey> {
        let (ring, n) = (self.cpu.ring(), self.cpu.ring().n());
        let (digits, primes) =
            (ring.digits(self.limbs).len(), Vec::from_iter(ring.indices(Basis::qp(self.limbs))));
        let (gaussian, mut random) = (errors(&owner.context)?, owner.entropy.draw()?);
        let noise = random.fork();
        let error = |digit| gaussian.sample(&mut noise.stream(digit), n);
        let errors: Vec<_> = fork_safe(|| (0..digits).into_par_iter().map(error).collect());
        let fresh = |digit: usize, prime: usize, out: &mut [u64]| {
            random.stream(prime * digits + digit).uniform(ring.modulus(prime), out);
        };
        let uniform = uniform.unwrap_or(&fresh);
        let galois = if let KeyKind::Galois(galois) = self.kind { galois } else { 1 };
        let places = Vec::from_iter((0..n).map(|index| ring.automorphism_source(galois, index)));

        let mut limbs = pool.take(2 * digits * primes.len(), n)?;
        let mut views: Vec<_> = limbs.iter_mut().collect();
        let scratch = || Zeroizing::new(vec![0; n]);
        let by_prime = views.par_chunks_mut(2 * digits).zip(&primes);
        fork_safe(|| {
            by_prime.for_each_init(scratch, |to, (views, &prime)| {
                // Scattering where the automorphism gathers applies its inverse.
                places.iter().zip(self.to.limb(prime)).for_each(|(&place, &s)| to[place] = s);
                for (digit, [b, a]) in views.as_chunks_mut().0.iter_mut().enumerate() {
                    uniform(digit, prime, a);
                    mask(self.cpu, prime, to, &errors[digit], a, b);
                }
                if prime < ring.q_count() {
                    self.add_message(prime, views[prime / ring.digit_size() * 2]);
                }
            });
        });
        Ok(MadeKey { digits, primes, limbs })
    }

    /// Adds P·from to one limb of b.
    fn add_message(&self, prime: usize, b: &mut [u64]) {
        let (ring, modulus) = (self.cpu.ring(), *self.cpu.ring().modulus(prime));
        let p = Shoup::new(ring.product_mod(ring.special(), prime), modulus.value);
        for (b, &s) in b.iter_mut().zip(self.from.limb(prime)) {
            let from = if self.kind == KeyKind::Relinearization { modulus.mul(s, s) } else { s };
            *b = modulus.add(*b, p.mul(from, modulus.value));
        }
    }
}

/// Draws the sparse secret that a bootstrap uses around ModRaise.
pub(super) fn ephemeral_secret(owner: &SecretKey) -> Result<Coefficients> {
    Ok(sampler::sparse(
        &mut owner.entropy.draw()?,
        owner.context.ring_dimension(),
        EPHEMERAL_WEIGHT,
    ))
}

/// Makes the keys of one set in OpenFHE's form. They share their ephemeral secret.
pub(super) struct KeyMaker<'a> {
    secret: &'a SecretKey,
    ephemeral: Coefficients,
    /// Hands the memory of a key that was written out to the next one.
    pool: Arc<Pool>,
}

impl<'a> KeyMaker<'a> {
    pub fn new(secret: &'a SecretKey) -> Result<Self> {
        Ok(Self { secret, ephemeral: ephemeral_secret(secret)?, pool: Pool::new(usize::MAX) })
    }

    /// The key to the ephemeral secret has a ring of its own, since so sparse a secret is safe only
    /// under a small modulus. The others are over the context's ring.
    pub fn make(&self, kind: KeyKind) -> Result<Arc<dyn KeySource>> {
        let (context, s) = (&self.secret.context, &self.secret.s);
        let make = |cpu: &Cpu, from: &Small, to: &Small| -> Result<Arc<dyn KeySource>> {
            let switch = Switch { cpu, kind, from, to, limbs: cpu.ring().q_count() };
            Ok(Arc::new(switch.make(self.secret, &self.pool, None)?))
        };
        let cpu = context.host()?;
        match kind {
            KeyKind::Relinearization | KeyKind::Galois(_) => make(cpu, s, s),
            KeyKind::FromEphemeral => make(cpu, &Small::extended(cpu, self.ephemeral.clone()), s),
            KeyKind::ToEphemeral => {
                let cpu = Cpu::open(ephemeral_ring(context)?, &Device::cpu())?;
                make(&cpu, s, &Small::extended(&cpu, self.ephemeral.clone()))
            }
        }
    }
}
