//! Exact arithmetic in doubles, for primes up to [`MAX_DOUBLE_PRIME`]. A fused multiply-add gives
//! the rounding error of a product, so a product and its remainder take six instructions (van der
//! Hoeven, Lecerf and Quintin, "Modular SIMD arithmetic in Mathemagix", 2016).
//!
//! Every double here is a whole number. Bounds are in units of u = 2^50, so q < 1.001·u, and sums
//! are exact up to 8u. A lazy word is the bits of a double. It is within ±1.47·u where it enters an
//! NTT, and within ±4.8·u where it leaves one.

use super::butterflies::{Butterflies, Rows, Twiddle, exchange, two_stages};
use super::*;

/// The largest magnitude that a forward NTT takes.
pub(super) const MAX_INPUT: u64 = 47 << 45;

/// Its last place is 1, so its low bits can hold a word below 2^52.
const UNSIGNED: f64 = (1u64 << 52) as f64;

/// Adding this rounds a double within ±2^51 to a whole number, which the low bits then hold.
const ROUNDER: f64 = 1.5 * UNSIGNED;

#[inline(always)]
pub(super) fn constant<W: Words>(value: f64) -> W {
    W::splat(value.to_bits())
}

/// Words below 2^52, as doubles, less a whole `offset` below 2^52.
#[inline(always)]
pub(super) fn to_double_less<W: Words>(words: W, offset: f64) -> W {
    (words + constant(UNSIGNED)).sub_float(constant(UNSIGNED + offset))
}

#[inline(always)]
pub(super) fn to_double<W: Words>(words: W) -> W {
    to_double_less(words, 0.0)
}

/// Arithmetic modulo one prime.
#[derive(Clone, Copy)]
pub(super) struct Doubles {
    word: u64,
    q: f64,
    reciprocal: f64,
}

impl Doubles {
    #[inline(always)]
    pub fn of(field: &Field) -> Self {
        let word = field.modulus.value;
        Self { word, q: word as f64, reciprocal: (word as f64).recip() }
    }

    /// x less a multiple of q. The quotient is rounded to the last place of `rounder`, and must be
    /// within a third of `rounder`.
    #[inline(always)]
    pub fn remainder<W: Words>(&self, x: W, rounder: f64) -> W {
        let rounder = constant::<W>(rounder);
        let quotient = rounder.add_float_product(x, constant(self.reciprocal)).sub_float(rounder);
        x.sub_float_product(quotient, constant(self.q))
    }

    /// From within ±2^51·q to within q/2 + 2^-53·|x| of zero.
    #[inline(always)]
    pub fn centre<W: Words>(&self, x: W) -> W {
        self.remainder(x, ROUNDER)
    }

    /// The product of a centred residue w and an x within ±3.999·u, which keeps the quotient within
    /// ±2^51. The product and 1/q are each rounded by at most one part in 2^53, so the result is
    /// within q·(1/2 + |x|/8u) of zero, and that is less than q.
    #[inline(always)]
    pub fn times<W: Words>(&self, x: W, w: W) -> W {
        let rounded = x.mul_float(w);
        self.centre(rounded).add_float(rounded.float_product_less(x, w))
    }

    /// From a double strictly within ±q to its residue as a word.
    #[inline(always)]
    pub fn to_residue<W: Words>(self, x: W) -> W {
        (x.add_float(constant(ROUNDER)) - constant(ROUNDER)).raise_once(W::splat(self.word))
    }

    /// From a double within ±8u to its residue as a word.
    #[inline(always)]
    pub fn reduce<W: Words>(&self, x: W) -> W {
        self.to_residue(self.centre(x))
    }
}

/// An exact sum of products, as `high` − its starting value + `low`.
///
/// `high` starts at a large number and stays within one binade, so each product is rounded to the
/// same last place there. What that rounding loses, at most half of that place, goes to `low`.
#[derive(Clone, Copy)]
pub(super) struct DoubleSum<W> {
    pub high: W,
    pub low: W,
}

impl<W: Words> DoubleSum<W> {
    #[inline(always)]
    pub fn add(&mut self, a: W, b: W) {
        let high = self.high.add_float_product(a, b);
        let lost = self.high.sub_float(high).add_float_product(a, b);
        *self = Self { high, low: self.low.add_float(lost) };
    }
}

/// A forward stage takes a bound B to 1.1252·B + 0.5005, or to 0.1252·B + 1.001 if it centres its
/// first operand. With one centring stage in every four, the bounds run 1.48, 2.17, 2.95, 3.82 and
/// 1.48 again. The last four stages need not centre, as nothing multiplies their results.
///
/// Two inverse stages take B to 0.5005 + 0.5005·B if the second centres its sums, and multiply
/// differences of up to 4B. The first stages leave B ≤ 0.76. After six such pairs B is 0.9983, so
/// the seventh, which is the last of the largest NTT, still multiplies under 3.999.
impl Butterflies for Doubles {
    type Row<V: Lanes> = Two<V>;

    type Block<W: Words> = [Twiddle<Two<W>>; 2];

    #[inline(always)]
    fn new(field: &Field) -> Self {
        Self::of(field)
    }

    two_stages!();

    /// Passes start at every second stage, so this holds at every fourth.
    #[inline(always)]
    fn forward_reduces(log_len: u32) -> bool {
        log_len > 1 && log_len % 4 < 2
    }

    #[inline(always)]
    fn spread<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2] {
        let (product, a) = (self.times(b, twiddle.value), if reduce { self.centre(a) } else { a });
        [a.add_float(product), a.sub_float(product)]
    }

    #[inline(always)]
    fn before_inverse<W: Words>(&self, residues: W) -> W {
        to_double(residues)
    }

    /// Residues are not negative, so the differences of the first two stages are within q and 2q.
    #[inline(always)]
    fn merge<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, log_len: u32) -> [W; 2] {
        let [sum, product] = self.butterfly([a, b], twiddle);
        [if log_len > 1 { self.centre(sum) } else { sum }, product]
    }

    /// Until then, words that only double in each stage stay under u/2.
    #[inline(always)]
    fn inverse_reduces(&self, log_len: u32) -> bool {
        self.word >> (49 - log_len) != 0
    }

    #[inline(always)]
    fn merge_two<W: Words>(&self, rows: Rows<W>, block: Self::Block<W>, reduce: bool) -> Rows<W> {
        let halves = exchange(self.butterfly(exchange(rows), block[1]));
        let [sums, products] = self.butterfly(halves, block[0]);
        [if reduce { self.centre(sums) } else { sums }, products]
    }

    #[inline(always)]
    fn finish<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, factor: Twiddle<W>) -> [W; 2] {
        let [sum, product] = self.butterfly(pair, twiddle);
        [self.to_residue(self.times(sum, factor.value)), self.to_residue(product)]
    }

    #[inline(always)]
    fn finish_two<W: Words>(
        &self,
        rows: Rows<W>,
        block: Self::Block<W>,
        factor: Twiddle<W>,
    ) -> Rows<W> {
        let [Two(of_sums, of_products), products] = self.merge_two(rows, block, false);
        let sums = Two(self.times(of_sums, factor.value), self.centre(of_products));
        [self.to_residue(sums), self.to_residue(products)]
    }
}

impl Doubles {
    /// An inverse butterfly that leaves its sum as it is.
    #[inline(always)]
    fn butterfly<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>) -> [W; 2] {
        [a.add_float(b), self.times(b.sub_float(a), twiddle.value)]
    }
}
