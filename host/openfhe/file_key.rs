//! One evaluation key, served from its file limb by limb.

use std::sync::Arc;

use num_bigint::BigUint;

use super::layout::Limb;
use super::read::{Input, StoredPoly};
use crate::backend::KeySource;
use crate::math::{Prime, Ring, Shoup};
use crate::{Context, Result};

/// Release 1.5 has one special prime for the key to the ephemeral secret, and 1.6.1 has two.
const MAX_EPHEMERAL_PRIMES: usize = 4;

/// Whether P has one prime more than before release 1.6, which wants a margin over every digit.
pub fn has_spare_prime(context: &Context) -> bool {
    let ring = context.ring();
    let bits = |digit: &[Prime]| digit.iter().map(Prime::value).product::<BigUint>().bits();
    let covered = (ring.special().len() as u64 - 1) * u64::from(context.spec().special_bits);
    ring.primes()[..ring.q_count()].chunks(ring.digit_size()).all(|digit| bits(digit) <= covered)
}

pub struct FileKey {
    pub input: Arc<Input>,
    pub parts: [Vec<StoredPoly>; 2],
    /// The last special prime, if an older release made the key without it. The key times that
    /// prime is one over all of P, and dividing by P then gives the same bits as the original.
    pub missing_prime: Option<u64>,
}

impl FileKey {
    pub fn check_shape(&self, digits: usize, basis: &[Limb]) -> Result<()> {
        let mut polys = self.parts.iter().flatten();
        if self.parts[0].len() == digits && polys.all(|poly| *poly.basis == *basis) {
            return Ok(());
        }
        Err(self.input.invalid("a key's digits, primes or roots are not those of its context"))
    }

    /// The ring of the key to the ephemeral secret: q₀, and special primes of its own.
    pub fn ephemeral_ring(&self, first: Limb) -> Result<Arc<Ring>> {
        let special = self.parts[0][0].basis[1..].iter().take(MAX_EPHEMERAL_PRIMES);
        let special = special.map(|&limb| Limb { log_n: first.log_n, ..limb });
        let basis: Vec<Limb> = [first].into_iter().chain(special).collect();
        self.check_shape(1, &basis)?;
        let primes = basis.iter().map(|limb| Prime::new(limb.prime, Some(limb.root), limb.log_n));
        let ring = primes.collect::<Result<Vec<_>>>().and_then(|primes| {
            Ring::new(first.log_n, primes[..1].to_vec(), primes[1..].to_vec(), 1)
        });
        ring.map(Arc::new).map_err(|error| self.input.invalid(error))
    }
}

impl KeySource for FileKey {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        let poly = &self.parts[part][digit];
        let Some(limb) = poly.basis.get(prime) else {
            out.fill(0);
            return Ok(());
        };
        poly.read(&self.input, prime, out)?;
        if let Some(missing) = self.missing_prime {
            let factor = Shoup::new(missing % limb.prime, limb.prime);
            out.iter_mut().for_each(|residue| *residue = factor.mul(*residue, limb.prime));
        }
        Ok(())
    }
}
