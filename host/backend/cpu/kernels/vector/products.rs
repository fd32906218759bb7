//! Sums of products of words below 2^60, with one reduction a sum.

use std::marker::PhantomData;

use super::double::{DoubleSum, constant, to_double};
use super::*;

/// A sum of products, kept in columns that need no carries.
pub(super) trait Total<W>: Copy {
    /// A factor cut up for the multiplier.
    type Factor: Copy;

    /// Starts from words below 2^60.
    fn starting_at(words: W) -> Self;

    fn add_product(&mut self, factor: Self::Factor, words: W);

    /// The sum as its multiple of 2^60 and a word that has the rest in its low 60 bits.
    fn carry(self) -> (W, W);

    fn factor(words: W) -> Self::Factor;
}

/// The sum as a lazy word.
#[inline(always)]
pub(super) fn fold<W: Words>(total: impl Total<W>, prime: &impl Reduction<W>) -> W {
    let (top, bottom) = total.carry();
    prime.times_radix(top) + low_bits(bottom, 60)
}

/// Karatsuba's method on 30-bit halves: three 32-bit multiplications a product.
///
/// `both` may wrap, but the low, middle and high sums must each stay 2^34 short of 2^64, for the
/// carries. Those of any eight products do, and of sixteen if the high halves are at most 2^29.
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

/// Sums products of residues, and reduces the sum.
trait Adder<W>: Copy {
    type Sum: Copy;

    fn new(field: &Field) -> Self;

    fn zero() -> Self::Sum;

    fn add(sum: &mut Self::Sum, factor: W, words: W);

    /// The sum plus a residue, reduced.
    fn finish(&self, sum: Self::Sum, base: W) -> W;
}

/// Sums in the columns `T`, and reduces by `R`.
#[derive(Clone, Copy)]
struct InIntegers<T, R>(PhantomData<T>, R);

impl<W: Words, T: Total<W>, R: Reduction<W>> Adder<W> for InIntegers<T, R> {
    type Sum = T;

    #[inline(always)]
    fn new(field: &Field) -> Self {
        Self(PhantomData, R::new(field))
    }

    #[inline(always)]
    fn zero() -> T {
        T::starting_at(W::splat(0))
    }

    #[inline(always)]
    fn add(sum: &mut T, factor: W, words: W) {
        sum.add_product(T::factor(factor), words);
    }

    #[inline(always)]
    fn finish(&self, sum: T, base: W) -> W {
        self.1.reduce(fold(sum, &self.1) + base)
    }
}

/// Seven products of residues add up to under 2^103, so a sum that starts there keeps the last
/// place 2^51. Each product then leaves at most 2^50 to the low part, which stays exact.
const DOUBLE_START: f64 = (1u128 << 103) as f64;
const MAX_DOUBLE_PRODUCTS: usize = 7;

impl<W: Words> Adder<W> for Doubles {
    type Sum = DoubleSum<W>;

    #[inline(always)]
    fn new(field: &Field) -> Self {
        Self::of(field)
    }

    #[inline(always)]
    fn zero() -> DoubleSum<W> {
        DoubleSum { high: constant(DOUBLE_START), low: constant(0.0) }
    }

    #[inline(always)]
    fn add(sum: &mut DoubleSum<W>, factor: W, words: W) {
        sum.add(to_double(factor), to_double(words));
    }

    #[inline(always)]
    fn finish(&self, DoubleSum { high, low }: DoubleSum<W>, base: W) -> W {
        // This quotient is under 2^53. Rounded to a multiple of 4, it is off by under 3, so the
        // three terms add up to under 5q.
        let high = self.remainder(high.sub_float(constant(DOUBLE_START)), (3u64 << 53) as f64);
        self.reduce(high.add_float(self.centre(low).add_float(to_double(base))))
    }
}

const MAX_PRODUCTS: usize = 16;

pub fn max_products<V: Lanes>(field: &Field) -> usize {
    match method::<V>(field) {
        _ if V::IFMA => MAX_PRODUCTS,
        Method::Double => MAX_DOUBLE_PRODUCTS,
        _ if field.modulus.value >> 30 <= 1 << 29 => MAX_PRODUCTS,
        _ => 8,
    }
}

/// Calls a kernel with the adder that suits the registers and the prime.
macro_rules! by_method {
    ($lanes:ident, $field:ident, $kernel:ident::<$words:ty> $arguments:tt) => {
        match method::<$lanes>($field) {
            _ if const { $lanes::IFMA } => $kernel::<$words, InIntegers<Columns<_>, Prime<_>>> $arguments,
            Method::Double => $kernel::<$words, Doubles> $arguments,
            Method::Mersenne => $kernel::<$words, InIntegers<Halves<_>, Mersenne>> $arguments,
            _ => $kernel::<$words, InIntegers<Halves<_>, Prime<_>>> $arguments,
        }
    };
}

#[inline(always)]
pub fn dot<V: Lanes>(out: Output, all: &[[Operand; 2]], field: &Field, ahead: &mut Ahead) {
    debug_assert!(all.len() <= max_products::<V>(field));
    by_method!(V, field, dot_in::<Wide<V>>(out, all, field, ahead));
}

/// An [`Operand`] whose length was checked once, so that the inner loops need not.
#[derive(Clone, Copy)]
struct Row<'a> {
    words: &'a [u64],
    /// Entry i is word i >> shift.
    shift: u32,
}

impl<'a> Row<'a> {
    const UNUSED: Self = Self { words: &[], shift: 0 };

    /// Panics unless the operand has `len` entries.
    #[inline(always)]
    fn new(operand: &'a Operand, len: usize) -> Self {
        let (words, shift) = match operand {
            Operand::Dense(words) => (*words, 0),
            Operand::Runs(words, shift) => (*words, *shift),
            Operand::Constant(word) => (std::slice::from_ref(word), usize::BITS - 1),
        };
        Self { words: &words[..=(len - 1) >> shift], shift }
    }

    /// # Safety
    /// The vector at `at` lies within the length that was checked.
    #[inline(always)]
    unsafe fn load<W: Words>(&self, at: usize) -> W {
        // SAFETY: `new` found a word for each of those entries.
        unsafe {
            match self.shift {
                0 => W::load(self.words.get_unchecked(at..at + W::COUNT)),
                shift if shift >= W::COUNT.ilog2() => {
                    W::splat(*self.words.get_unchecked(at >> shift))
                }
                shift => W::load_runs(self.words, at, shift),
            }
        }
    }
}

#[cfg_attr(not(unoptimized), inline(always))]
fn dot_in<W: Words, A: Adder<W>>(
    mut out: Output,
    products: &[[Operand; 2]],
    field: &Field,
    ahead: &mut Ahead,
) {
    let (adder, len, mut rows) = (A::new(field), out.words.len(), [[Row::UNUSED; 2]; MAX_PRODUCTS]);
    let rows = &mut rows[..products.len()];
    for (row, [a, b]) in rows.iter_mut().zip(products) {
        *row = [Row::new(a, len), Row::new(b, len)];
    }
    for at in out.places::<W>() {
        let mut sum = A::zero();
        for [a, b] in &*rows {
            ahead.pull();
            if W::COUNT > 16 {
                ahead.pull();
            }
            // SAFETY: `places` keeps within the output's length.
            let (a, b) = unsafe { (a.load(at), b.load(at)) };
            A::add(&mut sum, b, a);
        }
        out.store(at, adder.finish(sum, out.load_base(at)));
    }
}

#[inline(always)]
pub fn dot_pair<V: Lanes>(out: [Output; 2], all: &[PairProduct], field: &Field, ahead: &mut Ahead) {
    debug_assert!(all.len() <= max_products::<V>(field));
    by_method!(V, field, dot_pair_in::<V::Half>(out, all, field, ahead));
}

#[cfg_attr(not(unoptimized), inline(always))]
fn dot_pair_in<W: Words, A: Adder<Two<W>>>(
    [mut first, mut second]: [Output; 2],
    products: &[PairProduct],
    field: &Field,
    ahead: &mut Ahead,
) {
    let (adder, len) = (A::new(field), first.words.len());
    let mut rows = [(Row::UNUSED, [&[][..]; 2]); MAX_PRODUCTS];
    let rows = &mut rows[..products.len()];
    for (row, PairProduct { factor, parts: [a, b] }) in rows.iter_mut().zip(products) {
        *row = (Row::new(factor, len), [&a[..len], &b[..len]]);
    }
    for at in first.places::<W>() {
        let mut sums = A::zero();
        for (factor, [a, b]) in &*rows {
            // Narrower vectors are faster with the processor's own prefetching alone.
            if W::COUNT >= 16 {
                ahead.pull();
            }
            // SAFETY: `places` keeps within the output's length, which every row has.
            let (factor, a, b) = unsafe {
                let vector = at..at + W::COUNT;
                (factor.load::<W>(at), a.get_unchecked(vector.clone()), b.get_unchecked(vector))
            };
            // The compiler cuts the factor up once for both.
            A::add(&mut sums, Two(factor, factor), Two(W::load(a), W::load(b)));
        }
        let Two(a, b) = adder.finish(sums, Two(first.load_base(at), second.load_base(at)));
        first.store(at, a);
        second.store(at, b);
    }
}
