//! Arithmetic modulo a [`PseudoMersenne`] prime q = 2^k − δ, on a 32-bit multiplier. The top of a
//! product is folded back by 2^k ≡ δ (Handbook of Applied Cryptography, 14.3.4), which needs no
//! quotient: 12 instructions, where Shoup's product takes 18.
//!
//! Bounds are in units of U = q·2^(60 − k), a multiple of q within 2^37 of 2^60. Any word is lazy.

use super::butterflies::{Butterflies, Rows, Twiddle, exchange, two_stages};
use super::*;

#[derive(Clone, Copy)]
pub(super) struct Mersenne {
    form: PseudoMersenne,
    q: u64,
    /// U.
    unit: u64,
    /// H, the largest multiple of q up to 2^63.
    half: u64,
}

impl Mersenne {
    #[inline(always)]
    fn of(field: &Field) -> Self {
        let (form, q) = (field.mersenne.expect("a prime of that form"), field.modulus.value);
        Self { form, q, unit: q << (60 - form.k), half: field.modulus.reciprocal / 2 * q }
    }

    /// The product with any words, as a signed number from −0.88·U to 6.88·U, or to 3.88·U if
    /// k < 60.
    ///
    /// With x = x₀ + x₁·2^32, the product is congruent to `low` + `high`·2^s. Both terms of `high`
    /// are under 2^63, so it is a signed word. Its top half stands at bit k + 1, is worth 2δ each,
    /// and adds at most 2^32·|δ| = 0.875·2^60 either way. The other three products are each under
    /// 2^61, or 2^60 if k < 60.
    #[inline(always)]
    fn times<W: Words>(&self, x: W, Twiddle { value, companion }: Twiddle<W>) -> W {
        let top = x.high_halves();
        let high = x.mul_halves(value.high_halves()) - top.mul_halves(companion.high_halves());
        let low = x.mul_halves(value) + top.mul_halves(companion);
        let folded = high.high_halves().mul_signed_halves(W::splat((2 * self.form.delta) as u64));
        low + high.mul_halves(W::splat(1 << self.form.s())) + folded
    }

    /// The product with any words, below H.
    #[inline(always)]
    fn positive_product<W: Words>(&self, x: W, factor: Twiddle<W>) -> W {
        self.times(x, factor) + W::splat(self.unit)
    }

    /// From any word to between U and 9U, give or take 2^40.
    #[inline(always)]
    fn recentre<W: Words>(&self, x: W) -> W {
        x + x.select(W::splat(self.unit), W::splat((7 * self.unit).wrapping_neg()))
    }

    /// An inverse butterfly on words below H, which leaves its sum below 2H.
    #[inline(always)]
    fn butterfly<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>) -> [W; 2] {
        [a + b, self.positive_product(b + W::splat(self.half) - a, twiddle)]
    }

    #[inline(always)]
    fn residue<W: Words>(&self, x: W) -> W {
        // The fold moves the low k bits by under 2^41, and downwards only if δ is negative.
        let PseudoMersenne { k, delta, .. } = self.form;
        let low = low_bits(x, k) + W::splat(if delta < 0 { self.q } else { 0 });
        (low + (x >> k).mul_signed_halves(W::splat(delta as u64))).reduce_once(W::splat(self.q))
    }
}

impl<W: Words> Reduction<W> for Mersenne {
    type Factor = Twiddle<W>;

    #[inline(always)]
    fn new(field: &Field) -> Self {
        Self::of(field)
    }

    #[inline(always)]
    fn factor(&self, constant: Shoup) -> Twiddle<W> {
        Twiddle::splat(self.form.split(constant.value, self.q))
    }

    #[inline(always)]
    fn times_radix(&self, x: W) -> W {
        self.positive_product(x, Twiddle::splat(self.form.radix))
    }

    #[inline(always)]
    fn reduce(&self, x: W) -> W {
        self.residue(x)
    }

    #[inline(always)]
    fn scale(&self, x: W, base: W, factor: Twiddle<W>) -> W {
        // `recentre` falls short of U only if δ is negative, and then q is about U/2 at most.
        self.residue(self.positive_product(self.recentre(x) - base, factor))
    }
}

impl Butterflies for Mersenne {
    type Row<V: Lanes> = V::Half;

    type Block<W: Words> = [Twiddle<Two<W>>; 2];

    #[inline(always)]
    fn new(field: &Field) -> Self {
        Self::of(field)
    }

    two_stages!();

    /// Both results lie between 0.1·U and 15.9·U.
    #[inline(always)]
    fn spread<W: Words>(&self, [a, b]: [W; 2], twiddle: Twiddle<W>, _: bool) -> [W; 2] {
        let (product, a) = (self.times(b, twiddle), self.recentre(a));
        [a + product, a + W::splat(6 * self.unit) - product]
    }

    #[inline(always)]
    fn merge<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, log_len: u32) -> [W; 2] {
        let [sum, product] = self.butterfly(pair, twiddle);
        [if log_len > 1 { sum.reduce_once(W::splat(self.half)) } else { sum }, product]
    }

    #[inline(always)]
    fn merge_two<W: Words>(&self, rows: Rows<W>, block: Self::Block<W>, reduce: bool) -> Rows<W> {
        let half = Two::splat(self.half);
        let [sums, products] = self.butterfly(exchange(rows), block[1]);
        let [sums, products] =
            self.butterfly(exchange([sums.reduce_once(half), products]), block[0]);
        [if reduce { sums.reduce_once(half) } else { sums }, products]
    }

    #[inline(always)]
    fn finish<W: Words>(&self, pair: [W; 2], twiddle: Twiddle<W>, factor: Twiddle<W>) -> [W; 2] {
        let [sum, product] = self.butterfly(pair, twiddle);
        [self.residue(self.positive_product(sum, factor)), self.residue(product)]
    }

    #[inline(always)]
    fn finish_two<W: Words>(
        &self,
        rows: Rows<W>,
        block: Self::Block<W>,
        factor: Twiddle<W>,
    ) -> Rows<W> {
        let [Two(of_sums, of_products), products] = self.merge_two(rows, block, false);
        let sums = Two(self.positive_product(of_sums, factor), of_products);
        [self.residue(sums), self.residue(products)]
    }
}
