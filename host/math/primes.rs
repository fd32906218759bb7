//! Primes that admit a negacyclic NTT (number-theoretic transform), and their roots of unity.

use super::{MAX_PRIME_BITS, Modulus};

/// `base` is below the modulus.
pub fn power(base: u64, exponent: u64, modulus: &Modulus) -> u64 {
    (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |result, bit| {
        let square = modulus.mul(result, result);
        if exponent >> bit & 1 == 1 { modulus.mul(square, base) } else { square }
    })
}

/// The inverse of any word that the prime does not divide.
pub fn inverse(value: u64, prime: &Modulus) -> u64 {
    power(prime.reduce(value), prime.value - 2, prime)
}

/// Whether `q` is a prime of at most 60 bits with q ≡ 1 mod 2N.
pub fn is_ntt_prime(q: u64, log_n: u32) -> bool {
    q >> MAX_PRIME_BITS == 0 && q % (2 << log_n) == 1 && primal_check::miller_rabin(q)
}

/// The NTT primes below `bound`, largest first.
pub fn below(bound: u64, log_n: u32) -> impl Iterator<Item = u64> {
    let step = 2u64 << log_n;
    let multiples = (1..=bound.saturating_sub(2) / step).rev();
    multiples.map(move |k| k * step + 1).filter(move |&q| is_ntt_prime(q, log_n))
}

/// The NTT primes above `bound`, smallest first.
pub fn above(bound: u64, log_n: u32) -> impl Iterator<Item = u64> {
    let step = 2u64 << log_n;
    let multiples = bound.div_ceil(step)..(1 << MAX_PRIME_BITS) / step;
    multiples.map(move |k| k * step + 1).filter(move |&q| is_ntt_prime(q, log_n))
}

/// Whether `root` is a primitive 2N-th root of unity.
pub fn is_root(root: u64, prime: &Modulus, log_n: u32) -> bool {
    root < prime.value && power(root, 1 << log_n, prime) == prime.value - 1
}

/// The smallest primitive 2N-th root of unity modulo an NTT prime, which OpenFHE picks.
pub fn smallest_root(prime: &Modulus, log_n: u32) -> u64 {
    let cofactor = (prime.value - 1) >> (log_n + 1);
    let any = (2..prime.value)
        .map(|base| power(base, cofactor, prime))
        .find(|&candidate| is_root(candidate, prime, log_n))
        .expect("half of all residues give a primitive root");
    let square = prime.mul(any, any);
    let odd_powers = std::iter::successors(Some(any), |&root| Some(prime.mul(root, square)));
    odd_powers.take(1 << log_n).fold(any, u64::min)
}
