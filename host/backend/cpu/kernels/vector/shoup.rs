//! Butterflies for any prime, on Shoup's product. That is below 4q, and the inverse's words below 8q.

use super::butterflies::{Butterflies, Rows, Twiddle, exchange};
use super::*;

#[derive(Clone, Copy)]
pub(super) struct ShoupButterflies {
    q: u64,
    /// H, the largest multiple of q up to 2^63.
    half: u64,
}

impl ShoupButterflies {
    #[inline(always)]
    fn times<W: Words>(&self, x: W, twiddle: Twiddle<W>) -> W {
        Multiplier::new(twiddle.value, twiddle.quotient).times(x, W::splat(self.q))
    }

    /// From [0, 2·multiple·q) to [0, multiple·q).
    #[inline(always)]
    fn halve<W: Words>(&self, x: W, multiple: u64) -> W {
        x.reduce_once(W::splat(multiple * self.q))
    }

    #[inline(always)]
    fn reduce_product<W: Words>(&self, product: W) -> W {
        self.halve(self.halve(product, 2), 1)
    }
}

impl Butterflies for ShoupButterflies {
    /// Those of the outer stage, and of the inner one.
    type Block<W: Words> = [Twiddle<Two<W>>; 2];

    #[inline(always)]
    fn new(field: &Field) -> Self {
        let Modulus { value, reciprocal, .. } = field.modulus;
        Self { q: value, half: reciprocal / 2 * value }
    }

    #[inline(always)]
    fn block<W: Words>(table: &Twiddles, index: usize, mirrored: bool) -> Self::Block<W> {
        let [first, second] = Twiddle::below(table, index, mirrored);
        [Twiddle::at(table, index), first.beside(second)]
    }

    #[inline(always)]
    fn last_block<W: Words>(table: &Twiddles, factor: u64) -> Self::Block<W> {
        let outer = Twiddle::scaled(table, 1, factor).beside(Twiddle::at(table, 1));
        [outer, Twiddle::scaled(table, 3, factor).beside(Twiddle::scaled(table, 2, factor))]
    }

    #[inline(always)]
    fn spread<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2] {
        let product = self.times(b, twiddle);
        let a = if reduce { a.reduce_once(W::splat(self.half)) } else { a };
        [a + product, a + W::splat(4 * self.q) - product]
    }

    #[inline(always)]
    fn spread_two<W: Words>(&self, rows: Rows<W>, [outer, inner]: Self::Block<W>) -> Rows<W> {
        exchange(self.spread(exchange(self.spread(rows, outer, true)), inner, false))
    }

    #[inline(always)]
    fn before_last<W: Words>(&self, a: W) -> W {
        a
    }

    #[inline(always)]
    fn merge<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2] {
        let (sum, product) = (a + b, self.times(b + W::splat(8 * self.q) - a, twiddle));
        [if reduce { self.halve(sum, 8) } else { sum }, product]
    }

    #[inline(always)]
    fn overflows(&self, _: u32) -> bool {
        true
    }

    #[inline(always)]
    fn merge_two<W: Words>(
        &self,
        rows: Rows<W>,
        [outer, inner]: Self::Block<W>,
        reduce: bool,
    ) -> Rows<W> {
        let halves = exchange(self.merge(exchange(rows), inner, true));
        // A sum of two products is below 8q as it is.
        let [Two(of_sums, of_products), products] = self.merge(halves, outer, false);
        [Two(if reduce { self.halve(of_sums, 8) } else { of_sums }, of_products), products]
    }

    #[inline(always)]
    fn finish<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, factor: Twiddle<W>) -> [W; 2] {
        let [sum, product] = self.merge(pair, twiddle, false);
        [self.reduce_product(self.times(sum, factor)), self.reduce_product(product)]
    }

    #[inline(always)]
    fn finish_two<W: Words>(
        &self,
        rows: Rows<W>,
        block: Self::Block<W>,
        factor: Twiddle<W>,
    ) -> Rows<W> {
        let [Two(of_sums, of_products), products] = self.merge_two(rows, block, false);
        let sums = Two(self.times(of_sums, factor), self.halve(of_products, 4));
        [self.reduce_product(sums), self.reduce_product(products)]
    }
}
