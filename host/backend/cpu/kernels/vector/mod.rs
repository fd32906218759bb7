//! Vector kernels, written once over [`Words`] and compiled for each x86 instruction set.
//!
//! Everything generic here is `inline(always)` and free of closures, so that all of it ends up
//! inside a function that has the instruction set enabled. The exception is an unoptimized build,
//! which gives each inlined value a stack slot of its own, over 2 MiB for a whole NTT. There
//! the NTT's passes and stages stay functions.
//!
//! A lazy word is below H + 8q, where H is the largest multiple of q up to 2^63. Since H ≥ 8q, one
//! conditional subtraction brings it below H, and two products of under 4q each may then be added.
//! For a narrow prime, a word that enters an NTT must also be below 2^56.

pub mod avx2;
pub mod avx512;
mod butterflies;
mod conversion;
mod entrywise;
mod float;
mod ntt;
mod products;
mod regrouping;
mod shoup;
mod words;

use self::words::{Four, Multiplier, Prime, Two, Words};
use super::*;

/// One register of [`Words`].
trait Lanes: Words {
    /// Half of [`Wide`].
    type Half: Words;

    /// Lane l is `words[lanes[l]]`, for indices below 8.
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self;
}

/// As many registers in lockstep as leave room for a sum of products.
type Wide<V> = Two<<V as Lanes>::Half>;

/// A narrow prime takes the float form. Those of a 50-bit scale lie on both sides of 2^50.
fn twiddle_form<W: Words>(field: &Field) -> TwiddleForm {
    if W::IFMA && field.modulus.value <= 5 << 48 { TwiddleForm::Float } else { TwiddleForm::Shoup }
}

/// The words that a forward NTT takes are below this many times q.
fn input_multiples<W: Words>(field: &Field) -> u64 {
    match twiddle_form::<W>(field) {
        TwiddleForm::Float => field.modulus.reciprocal >> 8,
        TwiddleForm::Shoup => field.modulus.reciprocal / 2 + 8,
    }
}

impl Operand<'_> {
    #[inline(always)]
    fn load<W: Words>(&self, at: usize) -> W {
        match *self {
            Self::Dense(words) => W::load(&words[at..at + W::COUNT]),
            Self::Runs(words, shift) if W::COUNT >> shift <= 1 => W::splat(words[at >> shift]),
            Self::Runs(words, shift) => W::load_runs(words, at, shift),
            Self::Constant(word) => W::splat(word),
        }
    }
}

impl Output<'_> {
    /// Where each vector starts.
    #[inline(always)]
    fn places<W: Words>(&self) -> impl Iterator<Item = usize> + use<W> {
        (0..self.words.len() / W::COUNT).map(|index| index * W::COUNT)
    }

    #[inline(always)]
    fn load_base<W: Words>(&self, at: usize) -> W {
        match self.base {
            Base::Zero => W::splat(0),
            Base::Own => W::load(&self.words[at..at + W::COUNT]),
            Base::Other(words) => W::load(&words[at..at + W::COUNT]),
        }
    }

    #[inline(always)]
    fn store<W: Words>(&mut self, at: usize, words: W) {
        let place = &mut self.words[at..at + W::COUNT];
        if self.stream { words.stream(place) } else { words.store(place) }
    }
}

/// Implements operators of a vector type by intrinsics.
macro_rules! operators {
    ($lanes:ident: $($operator:ident::$method:ident($other:ident: $type:ty) = $intrinsic:ident($argument:expr);)*) => {$(
        impl std::ops::$operator<$type> for $lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                // SAFETY: see `Words`.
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
                ntt::forward(
                    limb: &mut [u64], tile: Range<usize>, with: &Twiddles, ahead: &mut Ahead
                );
                ntt::inverse(
                    limb: &mut [u64], tile: Range<usize>, with: &Twiddles, factor: u64,
                    ahead: &mut Ahead
                );
                entrywise::reduce(words: &mut [u64], field: &Field);
                entrywise::lift(out: &mut [u64], source: &[u64], from: u64, field: &Field);
                entrywise::scale(out: Output, lazy: &[u64], factor: Shoup, field: &Field);
                entrywise::add(
                    out: Output, terms: &[(Operand, bool)], field: &Field, ahead: &mut Ahead
                );
                entrywise::shuffle(out: Output, source: &[u64], by: Shuffle, field: &Field);
                conversion::convert(targets: &mut [Target], sources: Sources, stream: bool);
                products::dot(
                    out: Output, terms: &[[Operand; 2]], field: &Field, ahead: &mut Ahead
                );
                products::dot_pair(
                    out: [Output; 2], terms: &[PairProduct], field: &Field, ahead: &mut Ahead
                );
            }

            fn twiddle_form(&self, field: &Field) -> TwiddleForm {
                twiddle_form::<$lanes>(field)
            }

            fn max_products(&self) -> usize {
                products::max_products::<$lanes>()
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
