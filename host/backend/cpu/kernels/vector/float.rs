//! Butterflies for a narrow prime on a fast 64-bit multiplier. Words are signed, doubles give the
//! quotients, products are taken modulo 2^64, and hardly anything needs reducing. A word that
//! enters an NTT is below 2^56, and one that leaves it is lazy as in [`modular`](super::modular).
//!
//! For operands within ±B, the roundings put a quotient off by under 1/2 + 1.25·2^-53·B, and that
//! of a sum of two products by under 1/2 + 3·2^-53·B. As q ≤ 1.25·2^50, a product is then within
//! q/2 + 0.2·B of zero, and such a sum within q/2 + 0.47·B. So the 17 stages of the largest forward
//! NTT grow a word less than 60 times: from 2^56 to under 2^62.

use super::butterflies::{Butterflies, Rows, Twiddle, exchange};
use super::*;

pub(super) const MAX_PRIME: u64 = 5 << 48;

#[derive(Clone, Copy)]
pub(super) struct FloatButterflies {
    q: u64,
    /// The bits of 1/q.
    reciprocal: u64,
    /// The largest multiple of q up to 2^62.
    bias: u64,
}

/// Two stages take a row of the second half through two twiddles in turn. With their product at
/// hand, both steps share one reduction.
#[derive(Clone, Copy)]
pub(super) struct Block<W> {
    outer: Twiddle<W>,
    inner: [Twiddle<W>; 2],
    /// Each inner twiddle times the outer one.
    both: [Twiddle<W>; 2],
}

impl Twiddles<'_> {
    #[inline(always)]
    fn chained(&self) -> Self {
        let (values, companions) = self.chained.split_at(self.chained.len() / 2);
        Self { values, companions, ..*self }
    }
}

impl FloatButterflies {
    #[inline(always)]
    fn remainder<W: Words>(&self, low_word: W, quotient: W) -> W {
        low_word - quotient.round_float().mul_low(W::splat(self.q))
    }

    #[inline(always)]
    fn times<W: Words>(&self, x: W, twiddle: Twiddle<W>) -> W {
        let quotient = x.to_float().mul_float(twiddle.companion);
        self.remainder(x.mul_low(twiddle.value), quotient)
    }

    /// x·u + y·v and x·s − y·t.
    #[inline(always)]
    fn mix<W: Words>(&self, Two(x, y): Two<W>, [u, v, s, t]: [Twiddle<W>; 4]) -> Two<W> {
        let (Two(float_x, float_y), of_x) = (Two(x, y).to_float(), u.beside(s));
        let Two(first, second) = Two(float_x, float_x).mul_float(of_x.companion);
        let first = first.add_float_product(float_y, v.companion);
        let quotients = Two(first, second.sub_float_product(float_y, t.companion));
        let first = x.mul_low(u.value) + y.mul_low(v.value);
        self.remainder(Two(first, x.mul_low(s.value) - y.mul_low(t.value)), quotients)
    }

    /// To within q/2 + 2^-51·|x| of zero.
    #[inline(always)]
    fn centre<W: Words>(&self, x: W) -> W {
        self.remainder(x, x.to_float().mul_float(W::splat(self.reciprocal)))
    }

    #[inline(always)]
    fn residue<W: Words>(&self, x: W) -> W {
        self.centre(x).raise_once(W::splat(self.q))
    }
}

impl Butterflies for FloatButterflies {
    type Row<V: Lanes> = Two<V>;

    type Block<W: Words> = Block<W>;

    #[inline(always)]
    fn new(field: &Field) -> Self {
        let Modulus { value: q, reciprocal, .. } = field.modulus;
        Self { q, reciprocal: (q as f64).recip().to_bits(), bias: reciprocal / 4 * q }
    }

    #[inline(always)]
    fn block<W: Words>(table: &Twiddles, index: usize, mirrored: bool) -> Block<W> {
        let inner = Twiddle::below(table, index, mirrored);
        let both = Twiddle::below(&table.chained(), index, mirrored);
        Block { outer: Twiddle::at(table, index), inner, both }
    }

    #[inline(always)]
    fn last_block<W: Words>(table: &Twiddles, factor: u64) -> Block<W> {
        let chained = &table.chained();
        Block {
            outer: Twiddle::scaled(table, 1, factor),
            inner: [Twiddle::scaled(table, 3, factor), Twiddle::scaled(table, 2, factor)],
            both: [Twiddle::scaled(chained, 3, factor), Twiddle::scaled(chained, 2, factor)],
        }
    }

    #[inline(always)]
    fn spread<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, _: bool) -> [W; 2] {
        let product = self.times(b, twiddle);
        [a + product, a - product]
    }

    #[inline(always)]
    fn spread_two<W: Words>(
        &self,
        [Two(a, b), Two(c, d)]: Rows<W>,
        block: Block<W>,
        _: bool,
    ) -> Rows<W> {
        let Block { outer, inner, both } = block;
        let [low, high] = self.spread([a, c], outer, false);
        let products = self.mix(Two(b, d), [inner[0], both[0], inner[1], both[1]]);
        exchange([Two(low, high) + products, Two(low, high) - products])
    }

    #[inline(always)]
    fn before_last<W: Words>(&self, a: W) -> W {
        a + W::splat(self.bias)
    }

    #[inline(always)]
    fn merge<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, _: u32) -> [W; 2] {
        let difference = b - a;
        [a + b, self.times(difference, twiddle)]
    }

    /// Words double each stage, and must enter the next two within 2^61. Where the sums of sums are
    /// reduced, no other result is as large as the operands were.
    #[inline(always)]
    fn inverse_reduces(&self, log_len: u32) -> bool {
        self.q >> (61 - log_len) != 0
    }

    #[inline(always)]
    fn merge_two<W: Words>(&self, rows: Rows<W>, block: Block<W>, reduce: bool) -> Rows<W> {
        let ([firsts, seconds], Block { outer, inner, both }) = (exchange(rows), block);
        let (Two(left, right), Two(low, high)) = (seconds - firsts, firsts + seconds);
        let mixed = self.mix(Two(right, left), [inner[1], inner[0], both[1], both[0]]);
        let [of_sums, product] = self.merge([low, high], outer, 0);
        [Two(if reduce { self.centre(of_sums) } else { of_sums }, mixed.0), Two(product, mixed.1)]
    }

    #[inline(always)]
    fn finish<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, factor: Twiddle<W>) -> [W; 2] {
        let [sum, product] = self.merge(pair, twiddle, 0);
        [self.residue(self.times(sum, factor)), self.residue(product)]
    }

    #[inline(always)]
    fn finish_two<W: Words>(&self, rows: Rows<W>, block: Block<W>, factor: Twiddle<W>) -> Rows<W> {
        let [Two(of_sums, of_products), products] = self.merge_two(rows, block, false);
        let Two(low, high) =
            self.residue(Two(Two(self.times(of_sums, factor), of_products), products));
        [low, high]
    }
}
