//! Sums of products: three 32-bit multiplications a product, by Karatsuba's method on 30-bit
//! halves, and one reduction a sum.

use super::*;

const HALF_BITS: u32 = 30;
const HALF_MASK: u64 = (1 << HALF_BITS) - 1;

/// The halves of a word below 2^60, and their sum; or sums of the products of those.
#[derive(Clone, Copy)]
pub(super) struct Halves<V> {
    pub low: V,
    high: V,
    pub both: V,
}

impl Halves<u64> {
    pub fn of_word(word: u64) -> Self {
        let (low, high) = (word & HALF_MASK, word >> HALF_BITS);
        Self { low, high, both: low + high }
    }
}

impl<V: Words> Halves<V> {
    #[inline(always)]
    pub fn of(words: V) -> Self {
        let (low, high) = (words & V::splat(HALF_MASK), words >> HALF_BITS);
        Self { low, high, both: low + high }
    }

    #[inline(always)]
    pub fn splat(halves: &Halves<u64>) -> Self {
        Self { low: V::splat(halves.low), high: V::splat(halves.high), both: V::splat(halves.both) }
    }

    /// A sum that starts from words below 5·2^60.
    #[inline(always)]
    pub fn starting_at(words: V) -> Self {
        Self { low: words, high: V::splat(0), both: words }
    }

    #[inline(always)]
    fn twice(self) -> Halves<Two<V>> {
        let Self { low, high, both } = self;
        Halves { low: Two(low, low), high: Two(high, high), both: Two(both, both) }
    }

    #[inline(always)]
    pub fn add_product(&mut self, a: Self, b: Self) {
        self.low = self.low + a.low.mul_halves(b.low);
        self.high = self.high + a.high.mul_halves(b.high);
        self.both = self.both + a.both.mul_halves(b.both);
    }

    /// The sum as a lazy word below 2^60 + 4q.
    ///
    /// `both` may have wrapped, but the low, middle and high sums must each stay 2^34 short of
    /// 2^64, for the carries. Those of any eight products do.
    #[inline(always)]
    pub fn fold(self, prime: &Prime<V>) -> V {
        let middle = self.both - self.low - self.high;
        let top = self.high + ((middle + (self.low >> HALF_BITS)) >> HALF_BITS);
        let bottom = (self.low + (middle << HALF_BITS)) & V::splat((1 << (2 * HALF_BITS)) - 1);
        prime.radix.times(top, prime.q) + bottom
    }
}

#[inline(always)]
pub(super) fn dot<V: Lanes>(
    mut out: Output,
    products: &[[Operand; 2]],
    field: &Field,
    ahead: &mut Ahead,
) {
    debug_assert!(products.len() <= MAX_PRODUCTS);
    let prime = Prime::<Wide<V>>::new(field);
    for at in out.places::<Wide<V>>() {
        let mut sum = Halves::starting_at(out.load_base(at));
        for [a, b] in products {
            ahead.pull();
            sum.add_product(Halves::of(a.load(at)), Halves::of(b.load(at)));
        }
        out.store(at, prime.reduce(sum.fold(&prime)));
    }
}

#[inline(always)]
pub(super) fn dot_pair<V: Lanes>(
    [mut first, mut second]: [Output; 2],
    products: &[PairProduct],
    field: &Field,
    ahead: &mut Ahead,
) {
    debug_assert!(products.len() <= MAX_PRODUCTS);
    let prime = Prime::<Wide<V>>::new(field);
    for at in first.places::<V::Half>() {
        let mut sums = Halves::starting_at(Two(first.load_base(at), second.load_base(at)));
        for PairProduct { factor, parts: [a, b] } in products {
            ahead.pull();
            let (factor, end) = (Halves::<V::Half>::of(factor.load(at)), at + V::Half::COUNT);
            let parts = Two(Words::load(&a[at..end]), Words::load(&b[at..end]));
            sums.add_product(factor.twice(), Halves::of(parts));
        }
        let sums = prime.reduce(sums.fold(&prime));
        first.store(at, sums.0);
        second.store(at, sums.1);
    }
}
