//! Sums of products of words below 2^60, with one reduction a sum.

use super::*;

/// A sum of products, kept in columns that need no carries.
pub(super) trait Total<W>: Copy {
    /// A factor cut up for the multiplier.
    type Factor: Copy;

    /// Starts from words below 5·2^60.
    fn starting_at(words: W) -> Self;

    fn add_product(&mut self, factor: Self::Factor, words: W);

    /// The sum as its multiple of 2^60 and a word that has the rest in its low 60 bits.
    fn carry(self) -> (W, W);

    fn factor(words: W) -> Self::Factor;
}

/// The sum as a lazy word below 2^60 + 4q.
#[inline(always)]
pub(super) fn fold<W: Words>(total: impl Total<W>, prime: &Prime<W>) -> W {
    let (top, bottom) = total.carry();
    prime.radix.times(top, prime.q) + low_bits(bottom, 60)
}

#[inline(always)]
pub(super) fn low_bits<W: Words>(words: W, bits: u32) -> W {
    words & W::splat((1 << bits) - 1)
}

/// Karatsuba's method on 30-bit halves: three 32-bit multiplications a product.
///
/// `both` may wrap, but the low, middle and high sums must each stay 2^34 short of 2^64, for the
/// carries. Those of any eight products do.
#[derive(Clone, Copy)]
pub(super) struct Halves<W> {
    pub low: W,
    pub high: W,
    pub both: W,
}

impl<W: Words> Halves<W> {
    #[inline(always)]
    pub fn add_halves(&mut self, a: Self, b: Self) {
        self.low = self.low + a.low.mul_halves(b.low);
        self.high = self.high + a.high.mul_halves(b.high);
        self.both = self.both + a.both.mul_halves(b.both);
    }
}

impl<W: Words> Total<W> for Halves<W> {
    type Factor = Self;

    #[inline(always)]
    fn factor(words: W) -> Self {
        let (low, high) = (low_bits(words, 30), words >> 30);
        Self { low, high, both: low + high }
    }

    #[inline(always)]
    fn starting_at(words: W) -> Self {
        Self { low: words, high: W::splat(0), both: words }
    }

    #[inline(always)]
    fn add_product(&mut self, factor: Self, words: W) {
        self.add_halves(factor, Self::factor(words));
    }

    #[inline(always)]
    fn carry(self) -> (W, W) {
        let middle = self.both - self.low - self.high;
        (self.high + ((middle + (self.low >> 30)) >> 30), self.low + (middle << 30))
    }
}

/// Five 52-bit multiplications a product, which add for free. The columns stand at bits 0, 44, 52
/// and 80. Sixteen products keep the multiple of 2^60 within a word.
#[derive(Clone, Copy)]
struct Columns<W>([W; 4]);

impl<W: Words> Total<W> for Columns<W> {
    /// Split at bit 52, for the low 44 bits of the other word, and at bit 36, for its high 16.
    type Factor = [W; 4];

    #[inline(always)]
    fn factor(words: W) -> [W; 4] {
        [words, words >> 52, low_bits(words, 36), words >> 36]
    }

    #[inline(always)]
    fn starting_at(words: W) -> Self {
        Self([words, W::splat(0), W::splat(0), W::splat(0)])
    }

    #[inline(always)]
    fn add_product(&mut self, [low_52, from_52, low_36, from_36]: [W; 4], words: W) {
        let ([at_0, at_44, at_52, at_80], low, high) = (self.0, low_bits(words, 44), words >> 44);
        let (at_52, at_0) = (at_52.add_high(low, low_52), at_0.add_low(low, low_52));
        let (at_44, at_80) = (at_44.add_low(high, low_36), at_80.add_low(high, from_36));
        self.0 = [at_0, at_44, at_52.add_low(low, from_52), at_80];
    }

    #[inline(always)]
    fn carry(self) -> (W, W) {
        let [at_0, at_44, at_52, at_80] = self.0;
        let middle = at_52 + ((at_44 + (at_0 >> 44)) >> 8);
        ((at_80 << 20) + (middle >> 8), at_0 + (at_44 << 44) + (at_52 << 52))
    }
}

pub(super) const fn max_products<V: Lanes>() -> usize {
    if V::IFMA { 16 } else { 8 }
}

#[inline(always)]
pub(super) fn dot<V: Lanes>(out: Output, all: &[[Operand; 2]], field: &Field, ahead: &mut Ahead) {
    debug_assert!(all.len() <= max_products::<V>());
    if V::IFMA {
        dot_in::<Wide<V>, Columns<_>>(out, all, field, ahead);
    } else {
        dot_in::<Wide<V>, Halves<_>>(out, all, field, ahead);
    }
}

#[inline(always)]
fn dot_in<W: Words, T: Total<W>>(
    mut out: Output,
    products: &[[Operand; 2]],
    field: &Field,
    ahead: &mut Ahead,
) {
    let prime = Prime::<W>::new(field);
    for at in out.places::<W>() {
        let mut total = T::starting_at(out.load_base(at));
        for [a, b] in products {
            ahead.pull();
            ahead.pull();
            total.add_product(T::factor(b.load(at)), a.load(at));
        }
        out.store(at, prime.reduce(fold(total, &prime)));
    }
}

#[inline(always)]
pub(super) fn dot_pair<V: Lanes>(
    out: [Output; 2],
    all: &[PairProduct],
    field: &Field,
    ahead: &mut Ahead,
) {
    debug_assert!(all.len() <= max_products::<V>());
    if V::IFMA {
        dot_pair_in::<V::Half, Columns<_>>(out, all, field, ahead);
    } else {
        dot_pair_in::<V::Half, Halves<_>>(out, all, field, ahead);
    }
}

#[inline(always)]
fn dot_pair_in<W: Words, T: Total<Two<W>>>(
    [mut first, mut second]: [Output; 2],
    products: &[PairProduct],
    field: &Field,
    ahead: &mut Ahead,
) {
    let prime = Prime::<Two<W>>::new(field);
    for at in first.places::<W>() {
        let mut totals = T::starting_at(Two(first.load_base(at), second.load_base(at)));
        for PairProduct { factor, parts: [a, b] } in products {
            ahead.pull();
            // The compiler cuts the factor up once for both.
            let (factor, end) = (factor.load::<W>(at), at + W::COUNT);
            let parts = Two(W::load(&a[at..end]), W::load(&b[at..end]));
            totals.add_product(T::factor(Two(factor, factor)), parts);
        }
        let Two(a, b) = prime.reduce(fold(totals, &prime));
        first.store(at, a);
        second.store(at, b);
    }
}
