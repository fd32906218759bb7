//! Switching keys in memory: each limb is loaded when it is first used, unless it can be borrowed.

use std::sync::OnceLock;

use super::Cpu;
use super::memory::LazyLimbs;
use crate::Result;
use crate::backend::Key;

/// One prime's limbs of a key: (b, a) for each digit.
pub type KeyLimbs<'a> = Vec<[&'a [u64]; 2]>;

impl Cpu {
    /// What a polynomial of `limbs` limbs needs of a key, for one prime.
    pub(super) fn key_limbs<'a>(
        &self,
        key: &'a Key,
        limbs: usize,
        prime: usize,
    ) -> Result<KeyLimbs<'a>> {
        let limb = |digit, part| self.key_limb(key, digit, part, prime);
        let digits = 0..self.tables.ring.digits(limbs).len();
        digits.map(|digit| Ok([limb(digit, 0)?, limb(digit, 1)?])).collect()
    }

    fn key_limb<'a>(
        &self,
        key: &'a Key,
        digit: usize,
        part: usize,
        prime: usize,
    ) -> Result<&'a [u64]> {
        if let Some(limb) = key.source.borrow(digit, part, prime) {
            return Ok(limb);
        }
        let (ring, resident) = (&self.tables.ring, key.resident(OnceLock::<LazyLimbs>::new));
        let primes = ring.primes().len();
        let loaded = match resident.get() {
            Some(loaded) => loaded,
            None => {
                let slots = 2 * ring.digits(ring.q_count()).len() * primes;
                let loaded =
                    self.tables.pool.or_after_release(|| LazyLimbs::new(slots, ring.n()))?;
                resident.get_or_init(|| loaded)
            }
        };
        // With P before Q, what any level uses of a digit is one run of whole pages.
        let slot = 2 * (digit * primes + (prime + ring.special().len()) % primes) + part;
        loaded.get_or_fill(slot, |limb| key.source.read(digit, part, prime, limb))
    }
}
