//! Between whole numbers held in `f64`, of any size, and their RNS residues.

use num_traits::Float;
use rayon::prelude::*;

use super::{Modulus, Ring, Shoup, primes};

/// A whole number as mantissa · 2^exponent.
fn split(whole: f64) -> (i64, u16) {
    if whole.abs() < 2f64.powi(62) {
        return (whole as i64, 0);
    }
    let (mantissa, exponent, sign) = whole.integer_decode();
    (i64::from(sign) * mantissa as i64, exponent as u16)
}

/// The residues of a finite whole number for the first `limbs` primes.
pub fn residues(ring: &Ring, whole: f64, limbs: usize) -> Vec<u64> {
    let (mantissa, exponent) = split(whole);
    let residue =
        |q: &Modulus| q.mul(q.reduce_signed(mantissa), primes::power(2, exponent.into(), q));
    (0..limbs).map(|prime| residue(ring.modulus(prime))).collect()
}

/// Many finite whole numbers, ready to be reduced by one prime after another.
pub struct Integers {
    mantissas: Vec<i64>,
    exponents: Vec<u16>,
    largest: f64,
}

impl Integers {
    pub fn new(wholes: &[f64]) -> Self {
        let (mantissas, exponents) = wholes.iter().map(|&whole| split(whole)).unzip();
        let largest = wholes.iter().fold(0.0, |most, whole| whole.abs().max(most));
        Self { mantissas, exponents, largest }
    }

    pub fn reduce(&self, modulus: &Modulus, out: &mut [u64]) {
        let q = modulus.value;
        let pairs = out.iter_mut().zip(&self.mantissas);
        if self.largest < 0.99 * q as f64 {
            pairs.for_each(|(out, &x)| *out = (x as u64).wrapping_add(q & (x >> 63) as u64));
            return;
        }
        let doublings = std::iter::successors(Some(1), |&power| Some(modulus.add(power, power)));
        let count = usize::from(split(self.largest).1) + 1;
        let powers: Vec<Shoup> = doublings.take(count).map(|power| Shoup::new(power, q)).collect();
        // A multiple of q in (2^63 − q, 2^63] makes every mantissa a non-negative word.
        let offset = (1 << 63) / q * q;
        for ((out, &x), &exponent) in pairs.zip(&self.exponents) {
            *out = powers[usize::from(exponent)].mul(offset.wrapping_add_signed(x), q);
        }
    }
}

/// Garner's mixed radix with balanced digits, so that a small value has zeros on top.
struct Garner<'a> {
    ring: &'a Ring,
    /// Limbs of N residues, laid end to end.
    residues: &'a [u64],
    /// For each prime, the inverses of the earlier ones.
    inverses: Vec<Vec<Shoup>>,
}

impl<'a> Garner<'a> {
    fn new(ring: &'a Ring, residues: &'a [u64]) -> Self {
        let inverse = |i: usize, j: usize| {
            let q = ring.modulus(i);
            Shoup::new(primes::inverse(ring.modulus(j).value, q), q.value)
        };
        let limbs = 0..residues.len() / ring.n();
        let inverses = limbs.map(|i| (0..i).map(|j| inverse(i, j)).collect()).collect();
        Self { ring, residues, inverses }
    }

    /// Writes the digits of one coefficient, lowest first.
    fn digits(&self, index: usize, digits: &mut [i64]) {
        for (i, inverses) in self.inverses.iter().enumerate() {
            let q = self.ring.modulus(i).value;
            // A residue plus this offset plus a digit stays in (0, 2^63).
            let offset = (1 << 62) / q * q;
            let residue = self.residues[i * self.ring.n() + index];
            let digit = digits.iter().zip(inverses).fold(residue, |x, (&d, inverse)| {
                inverse.mul((x + offset).wrapping_add_signed(-d), q)
            });
            digits[i] = digit as i64 - (q as i64 & -i64::from(digit > q / 2));
        }
    }
}

/// The centred value of every `stride`-th coefficient, from limbs of N residues laid end to end.
///
/// A value past the range of `f64` comes out infinite.
pub fn compose(ring: &Ring, residues: &[u64], stride: usize) -> Vec<f64> {
    let garner = Garner::new(ring, residues);
    let value = |digits: &mut Vec<i64>, index: usize| {
        garner.digits(index * stride, digits);
        let places = digits.iter().enumerate().rev();
        places.fold(0.0, |sum, (i, &digit)| sum * ring.modulus(i).value as f64 + digit as f64)
    };
    let scratch = || vec![0; garner.inverses.len()];
    (0..ring.n() / stride).into_par_iter().map_init(scratch, value).collect()
}

/// The exact centred coefficients of a polynomial over the first few primes of a ring.
pub struct MixedRadix {
    radices: Vec<u64>,
    /// Coefficient after coefficient.
    digits: Vec<i64>,
}

impl MixedRadix {
    /// From limbs of N residues laid end to end.
    pub fn new(ring: &Ring, residues: &[u64]) -> Self {
        let (garner, mut digits) = (Garner::new(ring, residues), vec![0; residues.len()]);
        let radices = Vec::from_iter((0..garner.inverses.len()).map(|i| ring.modulus(i).value));
        for (index, digits) in digits.chunks_mut(radices.len()).enumerate() {
            garner.digits(index, digits);
        }
        Self { radices, digits }
    }

    /// The coefficients modulo any prime.
    pub fn reduce(&self, modulus: &Modulus, out: &mut [u64]) {
        let (q, mut place) = (modulus.value, 1);
        // A multiple of q in (2^63 − q, 2^63] makes every digit a non-negative word.
        let offset = (1 << 63) / q * q;
        out.fill(0);
        for (i, &radix) in self.radices.iter().enumerate() {
            let weight = Shoup::new(place, q);
            for (out, digits) in out.iter_mut().zip(self.digits.chunks_exact(self.radices.len())) {
                *out = modulus.add(*out, weight.mul(offset.wrapping_add_signed(digits[i]), q));
            }
            place = modulus.mul(place, modulus.reduce(radix));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Prime;

    #[test]
    fn whole_numbers_of_any_size_survive_the_round_trip() {
        let q = primes::below(1 << 60, 4).take(3).chain(primes::below(1 << 20, 4).take(1));
        let q = q.map(|q| Prime::new(q, None, 4).unwrap()).collect();
        let ring = Ring::for_digits(4, q, 2, 60, 0).unwrap();
        for top in [1e3, 4.6e18, 9.3e18, 1e55] {
            let wholes: Vec<f64> = (0..16).map(|i| (top / (-3f64).powi(i)).round()).collect();
            let mut limbs = vec![0; 4 * 16];
            for (prime, limb) in limbs.chunks_mut(16).enumerate() {
                Integers::new(&wholes).reduce(ring.modulus(prime), limb);
                assert_eq!(limb[1], residues(&ring, wholes[1], 4)[prime]);
            }
            for (got, wanted) in compose(&ring, &limbs, 1).iter().zip(&wholes) {
                assert!((got - wanted).abs() <= wanted.abs() * 1e-15);
            }
        }
    }
}
