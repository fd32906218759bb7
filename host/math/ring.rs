//! The ring Z[X]/(X^N + 1) in RNS (residue number system) form: its primes, digits and automorphisms.

use std::ops::{Range, RangeInclusive};

use num_bigint::BigUint;

use super::{MAX_PRIME_BITS, Modulus, bit_reverse, primes};
use crate::{Error, Result};

/// The ring sizes that every backend takes.
pub const LOG_N_RANGE: RangeInclusive<u32> = 4..=17;

/// The most primes in Q, and in P. A 128-bit accumulator holds twice as many products.
pub const MAX_LIMBS: usize = 128;

/// The bits by which OpenFHE 1.6.1 makes P exceed a digit, given the primes of a composite level.
///
/// Earlier releases have no margin; their keys are extended to this P as they are read.
pub fn special_margin(composite: Option<usize>) -> u32 {
    composite.map_or(4, |run| 6 + run.min(MAX_LIMBS).next_power_of_two().ilog2())
}

/// The Galois element 5^steps mod 2N of a left rotation.
pub fn rotation_element(log_n: u32, steps: i64) -> u32 {
    5u32.wrapping_pow(steps.rem_euclid(1 << (log_n - 1)) as u32) & conjugation_element(log_n)
}

/// The Galois element 2N − 1 of conjugation.
pub fn conjugation_element(log_n: u32) -> u32 {
    (2 << log_n) - 1
}

/// An NTT prime and the primitive 2N-th root of unity ψ that fixes its evaluation order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prime {
    pub modulus: Modulus,
    pub root: u64,
}

impl Prime {
    /// Checks the prime and the root; without a root, takes the smallest.
    pub fn new(q: u64, root: Option<u64>, log_n: u32) -> Result<Self> {
        if !LOG_N_RANGE.contains(&log_n) {
            return Err(Error::parameters(format!("the ring size 2^{log_n} is not 2^4 to 2^17")));
        }
        if !primes::is_ntt_prime(q, log_n) {
            return Err(Error::parameters(format!(
                "{q} is not a prime of at most {MAX_PRIME_BITS} bits that is 1 modulo 2N"
            )));
        }
        let modulus = Modulus::new(q);
        let root = root.unwrap_or_else(|| primes::smallest_root(&modulus, log_n));
        if !primes::is_root(root, &modulus, log_n) {
            return Err(Error::parameters(format!("{root} is no primitive root modulo {q}")));
        }
        Ok(Self { modulus, root })
    }

    pub fn value(&self) -> u64 {
        self.modulus.value
    }
}

/// Which limbs a polynomial has: the first `limbs` primes of Q, then all of P if `extended`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Basis {
    pub limbs: usize,
    pub extended: bool,
}

impl Basis {
    pub fn q(limbs: usize) -> Self {
        Self { limbs, extended: false }
    }

    pub fn qp(limbs: usize) -> Self {
        Self { limbs, extended: true }
    }
}

/// The ciphertext primes Q and the special primes P. A prime's *index* counts through Q, then P.
#[derive(Debug, PartialEq, Eq)]
pub struct Ring {
    log_n: u32,
    primes: Vec<Prime>,
    q_count: usize,
    digit_size: usize,
}

impl Ring {
    /// `q` and `p` were made for `log_n`. Digits are runs of `digit_size` primes of Q.
    pub fn new(log_n: u32, q: Vec<Prime>, p: Vec<Prime>, digit_size: usize) -> Result<Self> {
        if [q.len(), p.len(), digit_size].iter().any(|n| !(1..=MAX_LIMBS).contains(n)) {
            return Err(Error::parameters(format!(
                "Q, P and a digit take 1 to {MAX_LIMBS} primes"
            )));
        }
        let q_count = q.len();
        let primes = [q, p].concat();
        for (index, prime) in primes.iter().enumerate() {
            if primes[..index].iter().any(|earlier| earlier.value() == prime.value()) {
                return Err(Error::parameters(format!("the prime {} is repeated", prime.value())));
            }
        }
        Ok(Self { log_n, primes, q_count, digit_size })
    }

    /// Completes Q with enough `special_bits`-bit primes to cover a digit and `margin` bits more.
    pub fn for_digits(
        log_n: u32,
        q: Vec<Prime>,
        digits: usize,
        special_bits: u32,
        margin: u32,
    ) -> Result<Self> {
        let digit_size = q.len().div_ceil(digits.max(1));
        if q.len() > MAX_LIMBS {
            return Err(Error::parameters(format!("Q has more than {MAX_LIMBS} primes")));
        }
        if q.is_empty() || q.len().div_ceil(digit_size) != digits {
            let count = q.len();
            return Err(Error::parameters(format!("{count} primes do not make {digits} digits")));
        }
        if !(1..=MAX_PRIME_BITS).contains(&special_bits) {
            return Err(Error::parameters(format!("special primes of {special_bits} bits")));
        }
        let bits = |digit: &[Prime]| digit.iter().map(Prime::value).product::<BigUint>().bits();
        let widest = q.chunks(digit_size).map(bits).max().unwrap_or(0);
        let count = (widest + u64::from(margin)).div_ceil(special_bits.into()) as usize;
        let p: Vec<Prime> = primes::below(1 << special_bits, log_n)
            .filter(|&candidate| q.iter().all(|prime| prime.value() != candidate))
            .take(count.min(MAX_LIMBS + 1))
            .map(|prime| Prime::new(prime, None, log_n))
            .collect::<Result<_>>()?;
        if p.len() < count {
            return Err(Error::parameters(format!("no {count} special primes for this ring")));
        }
        Self::new(log_n, q, p, digit_size)
    }

    pub fn log_n(&self) -> u32 {
        self.log_n
    }

    pub fn n(&self) -> usize {
        1 << self.log_n
    }

    /// Q, then P.
    pub fn primes(&self) -> &[Prime] {
        &self.primes
    }

    pub fn modulus(&self, prime: usize) -> &Modulus {
        &self.primes[prime].modulus
    }

    pub fn q_count(&self) -> usize {
        self.q_count
    }

    /// The indices of P.
    pub fn special(&self) -> Range<usize> {
        self.q_count..self.primes.len()
    }

    pub fn digit_size(&self) -> usize {
        self.digit_size
    }

    /// The digits of a polynomial with `limbs` limbs; the last may be short.
    pub fn digits(&self, limbs: usize) -> impl ExactSizeIterator<Item = Range<usize>> + use<> {
        let size = self.digit_size;
        (0..limbs).step_by(size).map(move |start| start..limbs.min(start + size))
    }

    /// The prime indices of a basis, in the order that its limbs are stored.
    pub fn indices(&self, basis: Basis) -> impl Iterator<Item = usize> + Clone + use<> {
        (0..basis.limbs).chain(if basis.extended { self.special() } else { 0..0 })
    }

    pub fn limb_count(&self, basis: Basis) -> usize {
        basis.limbs + if basis.extended { self.special().len() } else { 0 }
    }

    /// Where a basis stores the limb of one of its primes.
    pub fn position(&self, basis: Basis, prime: usize) -> usize {
        debug_assert!(prime < basis.limbs || (basis.extended && prime >= self.q_count));
        if prime < self.q_count { prime } else { basis.limbs + prime - self.q_count }
    }

    /// The product of some primes modulo another.
    pub fn product_mod(&self, factors: impl IntoIterator<Item = usize>, prime: usize) -> u64 {
        let modulus = self.modulus(prime);
        let residues = factors.into_iter().map(|i| modulus.reduce(self.primes[i].value()));
        residues.fold(1, |product, residue| modulus.mul(product, residue))
    }

    /// The product of a basis's primes.
    pub fn product(&self, basis: Basis) -> BigUint {
        self.indices(basis).map(|i| self.primes[i].value()).product()
    }

    /// As [`rotation_element`].
    pub fn rotation(&self, steps: i64) -> u32 {
        rotation_element(self.log_n, steps)
    }

    /// As [`conjugation_element`].
    pub fn conjugation(&self) -> u32 {
        conjugation_element(self.log_n)
    }

    /// In evaluation (NTT) form, X ↦ X^galois puts the entry at the returned place into place `index`.
    ///
    /// An aligned block of 2^k places draws on one aligned block of 2^k places.
    pub fn automorphism_source(&self, galois: u32, index: usize) -> usize {
        let exponent = (2 * bit_reverse(index, self.log_n) as u32 + 1).wrapping_mul(galois);
        bit_reverse((exponent & self.conjugation()) as usize >> 1, self.log_n)
    }
}
