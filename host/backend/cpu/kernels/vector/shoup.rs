//! Butterflies for any prime, on Shoup's product, which is below 4q. The forward NTT works on the
//! lazy words of [`modular`](super::modular), and the inverse keeps its words below 8q.

use super::butterflies::{Butterflies, Rows, Twiddle, exchange, two_stages};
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
        Multiplier::new(twiddle.value, twiddle.companion).times(x, W::splat(self.q))
    }

    /// An inverse butterfly.
    #[inline(always)]
    fn butterfly<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2] {
        let (sum, product) = (a + b, self.times(b + W::splat(8 * self.q) - a, twiddle));
        [if reduce { self.halve(sum, 8) } else { sum }, product]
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
    type Row<V: Lanes> = Two<V>;

    /// Those of the outer stage, and of the inner one.
    type Block<W: Words> = [Twiddle<Two<W>>; 2];

    const REDUCES_FIRST: bool = true;

    #[inline(always)]
    fn new(field: &Field) -> Self {
        let Modulus { value, reciprocal, .. } = field.modulus;
        Self { q: value, half: reciprocal / 2 * value }
    }

    two_stages!();

    #[inline(always)]
    fn spread<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, reduce: bool) -> [W; 2] {
        let product = self.times(b, twiddle);
        let a = if reduce { a.reduce_once(W::splat(self.half)) } else { a };
        [a + product, a + W::splat(4 * self.q) - product]
    }

    /// The sums of the first two stages are below 8q as they are.
    #[inline(always)]
    fn merge<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, log_len: u32) -> [W; 2] {
        self.butterfly(pair, twiddle, log_len > 2)
    }

    #[inline(always)]
    fn merge_two<W: Words>(
        &self,
        rows: Rows<W>,
        [outer, inner]: Self::Block<W>,
        reduce: bool,
    ) -> Rows<W> {
        let halves = exchange(self.butterfly(exchange(rows), inner, true));
        // A sum of two products is below 8q as it is.
        let [Two(of_sums, of_products), products] = self.butterfly(halves, outer, false);
        [Two(if reduce { self.halve(of_sums, 8) } else { of_sums }, of_products), products]
    }

    #[inline(always)]
    fn finish<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, factor: Twiddle<W>) -> [W; 2] {
        let [sum, product] = self.butterfly(pair, twiddle, false);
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
