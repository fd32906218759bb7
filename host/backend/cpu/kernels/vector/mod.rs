//! Vector kernels, written once over [`Words`] and compiled for each instruction set.
//!
//! Everything generic here is `inline(always)` and free of closures, so that all of it ends up
//! inside a function that has the instruction set enabled. The exception is an unoptimized build,
//! which gives each inlined value a stack slot of its own, over 2 MiB for a whole NTT. There the
//! NTT's passes and stages stay functions, as does each method's version of the other kernels.
//!
//! Each prime takes one [`Method`] of multiplying. The file of that method states the bounds of its
//! lazy words.

mod butterflies;
pub(super) mod conversion;
mod double;
mod double_conversion;
pub(super) mod entrywise;
mod float;
mod mersenne;
mod modular;
pub(super) mod ntt;
pub(super) mod products;
mod regrouping;
mod shoup;
mod words;

pub(super) use std::ops::Range;

use self::double::Doubles;
use self::mersenne::Mersenne;
use self::modular::{Multiplier, Prime, Reduction, low_bits};
use self::words::Four;
pub(super) use self::words::{Two, Words};
use super::field::{MAX_DOUBLE_PRIME, PseudoMersenne};
pub(super) use super::{
    Base, Field, Kernels, Method, Operand, Output, PairProduct, Shuffle, Sources, Target, Twiddles,
};
pub(super) use crate::backend::cpu::prefetch::Ahead;
pub(super) use crate::math::Shoup;
use crate::math::{Fraction, Modulus};

/// One register of [`Words`].
pub(super) trait Lanes: Words {
    /// Half of [`Wide`].
    type Half: Words;

    /// Lane l is `words[lanes[l]]`, for the indices of an automorphism.
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self;

    /// Completes this thread's streamed writes.
    fn fence();
}

/// As many registers in lockstep as leave room for a sum of products.
type Wide<V> = Two<<V as Lanes>::Half>;

/// The fastest method that a prime allows.
#[inline(always)]
pub(super) fn method<W: Words>(field: &Field) -> Method {
    match field.modulus.value {
        ..=float::MAX_PRIME if W::IFMA => Method::FloatQuotient,
        _ if W::IFMA => Method::Shoup,
        ..=MAX_DOUBLE_PRIME => Method::Double,
        _ if field.mersenne.is_some() => Method::Mersenne,
        _ => Method::Shoup,
    }
}

/// The integer words that a forward NTT takes are below this many times q.
fn input_multiples<W: Words>(field: &Field) -> u64 {
    match method::<W>(field) {
        Method::FloatQuotient => field.modulus.reciprocal >> 8,
        _ => field.modulus.reciprocal / 2 + 8,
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

/// Implements operators of a vector type by intrinsics. Its generic parameters come first.
macro_rules! operators {
    (@one [$($generics:tt)*] $lanes:ty: $operator:ident::$method:ident($other:ident: $type:ty) = $intrinsic:ident($argument:expr)) => {
        impl<$($generics)*> std::ops::$operator<$type> for $lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $other: $type) -> Self {
                // SAFETY: see `Words`.
                Self(unsafe { $intrinsic(self.0, $argument) })
            }
        }
    };
    ($generics:tt $lanes:ty: $($operator:ident::$method:ident $other:tt = $intrinsic:ident $argument:tt;)*) => {
        $(operators! { @one $generics $lanes: $operator::$method $other = $intrinsic $argument })*
    };
}
pub(super) use operators;

/// Defines a function that gives the kernels of a vector type if the processor has its features.
macro_rules! kernels {
    ($detect:ident, $lanes:ty, $has:path, [$($feature:tt),+]) => {
        pub fn $detect() -> Option<&'static dyn Kernels> {
            use $has as has;

            struct Detected;

            impl Kernels for Detected {
                kernels! { @methods $lanes, [$($feature),+],
                    ntt::forward(
                        limb: &mut [u64], tile: Range<usize>, with: &Twiddles, ahead: &mut Ahead
                    );
                    ntt::inverse(
                        limb: &mut [u64], tile: Range<usize>, with: &Twiddles, factor: u64,
                        ahead: &mut Ahead
                    );
                    entrywise::prepare(words: &mut [u64], field: &Field);
                    entrywise::reduce(words: &mut [u64], field: &Field);
                    entrywise::lift(out: &mut [u64], source: &[u64], from: u64, field: &Field);
                    entrywise::scale(out: Output, residues: &[u64], factor: Shoup, field: &Field);
                    entrywise::scale_lazy(out: Output, lazy: &[u64], factor: Shoup, field: &Field);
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

                fn method(&self, field: &Field) -> Method {
                    method::<$lanes>(field)
                }

                fn max_products(&self, field: &Field) -> usize {
                    products::max_products::<$lanes>(field)
                }

                fn fence(&self) {
                    <$lanes>::fence();
                }
            }

            ($(has!($feature))&&+).then_some(&Detected)
        }
    };
    (@methods $lanes:ty, $features:tt, $($module:ident::$name:ident $arguments:tt;)*) => {
        $(kernels! { @method $lanes, $features, $module::$name $arguments })*
    };
    (@method $lanes:ty, [$($feature:tt),+], $module:ident::$name:ident($($argument:ident: $type:ty),*)) => {
        fn $name(&self, $($argument: $type),*) {
            $(#[target_feature(enable = $feature)])+
            fn $name($($argument: $type),*) {
                $module::$name::<$lanes>($($argument),*)
            }
            // SAFETY: a `Detected` is handed out only once these features have been found.
            unsafe { $name($($argument),*) }
        }
    };
}
pub(super) use kernels;
