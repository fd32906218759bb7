//! Vector kernels, written once over [`Lanes`] and compiled for each x86 instruction set.
//!
//! Everything generic here is `inline(always)` and free of closures, so that all of it ends up
//! inside a function that has the instruction set enabled.
//!
//! A lazy word is below H + 8q, where H is the largest multiple of q up to 2^63. Since H ≥ 8q, one
//! conditional subtraction brings it below H, and two products of under 4q each may then be added.

pub mod avx2;
pub mod avx512;
mod entrywise;
mod products;
mod transform;

use std::ops::{Add, BitAnd, Shl, Shr, Sub};

use super::*;

/// A vector of words, with wrapping arithmetic.
///
/// The types that implement this are private, and only `kernels!` uses them, after detecting
/// their instruction set. That is what makes their intrinsics safe to call.
trait Lanes:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    const COUNT: usize;

    fn splat(word: u64) -> Self;

    /// The first words of a slice.
    fn load(words: &[u64]) -> Self;

    /// The first `count` words, over and over. `count` is a power of two up to `COUNT`.
    fn load_cycle(words: &[u64], count: usize) -> Self;

    /// Lane l is word l >> shift, for runs shorter than a vector.
    fn load_runs(words: &[u64], shift: u32) -> Self;

    /// Lane l is `words[flip ^ lanes[l]]`, for indices below 8.
    fn load_shuffled(words: &[u64; 8], flip: usize, lanes: &[u64]) -> Self;

    fn store(self, words: &mut [u64]);

    /// Stores past the caches if the slice is aligned.
    fn stream(self, words: &mut [u64]);

    /// Lane l is lane `from[l]` of the pair. `from` is a constant.
    fn pick(pair: [Self; 2], from: &[u64; 8]) -> Self;

    /// From [0, 2·bound) to [0, bound), for a bound up to 2^63.
    fn reduce_once(self, bound: Self) -> Self;

    /// The product of the low 32 bits of each.
    fn mul_halves(self, other: Self) -> Self;

    /// The low word of the product with `small`, which is below 2^32.
    fn mul_small(self, small: Self) -> Self;

    /// Prepares a constant and its Shoup quotient for [`Lanes::mul_lazy`].
    fn multiplier(value: Self, quotient: Self) -> Multiplier<Self>;

    /// The product of any word with a constant, in [0, 4q).
    fn mul_lazy(self, by: Multiplier<Self>, q: Self) -> Self;
}

/// A constant, and its quotient in the two pieces that an instruction set multiplies by.
#[derive(Clone, Copy)]
struct Multiplier<V> {
    value: V,
    high: V,
    low: V,
}

impl<V: Lanes> Multiplier<V> {
    #[inline(always)]
    fn splat(constant: Shoup) -> Self {
        V::multiplier(V::splat(constant.value), V::splat(constant.quotient))
    }
}

/// A prime's constants in every lane.
#[derive(Clone, Copy)]
struct Prime<V> {
    q: V,
    /// H, the largest multiple of q up to 2^63.
    half: V,
    reciprocal: V,
    radix: Multiplier<V>,
    /// Whether a quotient by q can be estimated from the high half of a word.
    large: bool,
}

impl<V: Lanes> Prime<V> {
    #[inline(always)]
    fn new(field: &Field) -> Self {
        let Modulus { value, reciprocal, bits, .. } = field.modulus;
        Self {
            q: V::splat(value),
            half: V::splat(reciprocal / 2 * value),
            reciprocal: V::splat(reciprocal),
            radix: Multiplier::splat(field.radix),
            large: bits > 40,
        }
    }

    /// From [0, 4q) to [0, q).
    #[inline(always)]
    fn reduce_product(&self, x: V) -> V {
        x.reduce_once(self.q + self.q).reduce_once(self.q)
    }

    /// From a lazy word to [0, q).
    #[inline(always)]
    fn reduce(&self, x: V) -> V {
        if !self.large {
            let one = V::multiplier(V::splat(1), self.reciprocal);
            return self.reduce_product(x.mul_lazy(one, self.q));
        }
        // Rounding the reciprocal down costs under 63/64: either a lazy word is that far below
        // 2^64, or q is so near 2^60 that the reciprocal is near 16. The low half costs under
        // 2^-8 and the last shift under 1, so the remainder is below 2q.
        let quotient = (x >> 32).mul_halves(self.reciprocal) >> 32;
        (x - self.q.mul_small(quotient)).reduce_once(self.q)
    }
}

impl Operand<'_> {
    /// Two vectors of entries, from `at` on.
    #[inline(always)]
    fn load<V: Lanes>(&self, at: usize) -> [V; 2] {
        let next = at + V::COUNT;
        match *self {
            Self::Dense(words) => load_two(words, at),
            Self::Runs(words, shift) if V::COUNT >> shift > 1 => {
                let (first, second) = (&words[at >> shift..], &words[next >> shift..]);
                [V::load_runs(first, shift), V::load_runs(second, shift)]
            }
            Self::Runs(words, shift) => {
                [V::splat(words[at >> shift]), V::splat(words[next >> shift])]
            }
            Self::Constant(word) => [V::splat(word); 2],
        }
    }
}

impl Output<'_> {
    /// Two vectors of the base, from `at` on.
    #[inline(always)]
    fn load<V: Lanes>(&self, at: usize) -> [V; 2] {
        match self.base {
            Base::Zero => [V::splat(0); 2],
            Base::Own => load_two(self.words, at),
            Base::Other(words) => load_two(words, at),
        }
    }

    #[inline(always)]
    fn store<V: Lanes>(&mut self, at: usize, [a, b]: [V; 2]) {
        if self.stream {
            let (first, second) = self.words[at..at + 2 * V::COUNT].split_at_mut(V::COUNT);
            a.stream(first);
            b.stream(second);
        } else {
            store_two(self.words, at, [a, b]);
        }
    }
}

#[inline(always)]
fn load_two<V: Lanes>(words: &[u64], at: usize) -> [V; 2] {
    let words = &words[at..at + 2 * V::COUNT];
    [V::load(words), V::load(&words[V::COUNT..])]
}

#[inline(always)]
fn store_two<V: Lanes>(words: &mut [u64], at: usize, [a, b]: [V; 2]) {
    let words = &mut words[at..at + 2 * V::COUNT];
    a.store(words);
    b.store(&mut words[V::COUNT..]);
}

/// Implements operators of a vector type by intrinsics.
macro_rules! operators {
    ($lanes:ident: $($operator:ident::$method:ident($other:ident: $type:ty) = $intrinsic:ident($argument:expr);)*) => {$(
        impl std::ops::$operator<$type> for $lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                // SAFETY: see `Lanes`.
                Self(unsafe { $intrinsic(self.0, $argument) })
            }
        }
    )*};
}
use operators;

/// Defines `detect`, which gives the kernels of a vector type if the processor has its features.
macro_rules! kernels {
    ($lanes:ident, $($feature:tt),+) => {
        struct Detected;

        pub fn detect() -> Option<&'static dyn Kernels> {
            ($(is_x86_feature_detected!($feature))&&+).then_some(&Detected)
        }

        impl Kernels for Detected {
            kernels! { @methods $lanes, [$($feature),+],
                transform::forward(
                    limb: &mut [u64], tile: Range<usize>, with: &Twiddles, ahead: &mut Ahead
                );
                transform::inverse(
                    limb: &mut [u64], tile: Range<usize>, with: &Twiddles, factor: u64,
                    ahead: &mut Ahead
                );
                entrywise::reduce(words: &mut [u64], field: &Field);
                entrywise::lift(out: &mut [u64], source: &[u64], from: u64, field: &Field);
                entrywise::overflow(out: &mut [u64], sources: &[(&[u64], Fraction)]);
                entrywise::scale(out: Output, lazy: &[u64], factor: Shoup, field: &Field);
                entrywise::add(out: Output, terms: &[(Operand, bool)], field: &Field);
                entrywise::shuffle(out: Output, source: &[u64], by: Shuffle, field: &Field);
                products::convert(targets: &mut [Target], sources: &[&[u64]]);
                products::dot(
                    out: Output, terms: &[[Operand; 2]], field: &Field, ahead: &mut Ahead
                );
                products::dot_pair(
                    out: [Output; 2], terms: &[PairProduct], field: &Field, ahead: &mut Ahead
                );
            }

            fn fence(&self) {
                // SAFETY: every x86-64 processor has SSE.
                unsafe { _mm_sfence() }
            }
        }
    };
    (@methods $lanes:ident, $features:tt, $($module:ident::$name:ident $arguments:tt;)*) => {
        $(kernels! { @method $lanes, $features, $module::$name $arguments })*
    };
    (@method $lanes:ident, [$($feature:tt),+], $module:ident::$name:ident($($argument:ident: $type:ty),*)) => {
        fn $name(&self, $($argument: $type),*) {
            $(#[target_feature(enable = $feature)])+
            fn $name($($argument: $type),*) {
                $module::$name::<$lanes>($($argument),*)
            }
            // SAFETY: only `detect` hands out a `Detected`, having found these features.
            unsafe { $name($($argument),*) }
        }
    };
}
use kernels;
