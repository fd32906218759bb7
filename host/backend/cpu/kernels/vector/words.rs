//! Vectors of words: the operations that each instruction set supplies.

use std::ops::{Add, BitAnd, Shl, Shr, Sub};

/// Words side by side, with wrapping arithmetic: one register, or several in lockstep.
///
/// The register types are private, and only `kernels!` uses them, after detecting their
/// instruction set. That is what makes their intrinsics safe to call.
pub trait Words:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    const COUNT: usize;

    /// Whether there is a 52-bit multiplier, and with it a fast 64-bit one.
    const IFMA: bool;

    fn splat(word: u64) -> Self;

    /// The first words of a slice.
    fn load(words: &[u64]) -> Self;

    /// Word (at + l) >> shift in each lane l, where `at` is a multiple of `COUNT`.
    fn load_runs(words: &[u64], at: usize, shift: u32) -> Self;

    /// Each register takes its share of the words, a power of two, in the arrangement of
    /// [`regrouping`](super::regrouping). `mirrored` deals the shares from the last register.
    fn load_cycles(words: &[u64], mirrored: bool) -> Self;

    /// Of each two registers' worth of words, the first, and the second.
    #[inline(always)]
    fn load_pairs(words: &[u64]) -> [Self; 2] {
        let Two(first, second) = Two::load(words);
        [first, second]
    }

    fn store(self, words: &mut [u64]);

    /// Undoes [`Words::load_pairs`].
    #[inline(always)]
    fn store_pairs([first, second]: [Self; 2], words: &mut [u64]) {
        Two(first, second).store(words);
    }

    /// Lane l of each register is lane `from[l]` of its pair. `from` is a constant.
    fn pick(pair: [Self; 2], from: &[u64; 8]) -> Self;

    /// Stores past the caches if the slice is aligned.
    fn stream(self, words: &mut [u64]);

    /// `set` in the lanes whose top bit is set, and `clear` in the others.
    fn select(self, clear: Self, set: Self) -> Self;

    /// From [0, 2·bound) to [0, bound), for a bound up to 2^63.
    #[inline(always)]
    fn reduce_once(self, bound: Self) -> Self {
        // The difference lies within ±2^63, so its sign tells whether it wrapped.
        let lowered = self - bound;
        lowered.select(lowered, self)
    }

    /// From (−bound, bound) to [0, bound).
    #[inline(always)]
    fn raise_once(self, bound: Self) -> Self {
        self.select(self, self + bound)
    }

    /// The high 32 bits of each word, where the next two methods read them. The rest is undefined.
    #[inline(always)]
    fn high_halves(self) -> Self {
        self >> 32
    }

    /// The product of the low 32 bits of each.
    fn mul_halves(self, other: Self) -> Self;

    /// The same, with those bits read as signed numbers.
    fn mul_signed_halves(self, other: Self) -> Self;

    /// The low word of self·a − b·c.
    fn product_difference(self, a: Self, b: Self, c: Self) -> Self;

    /// The sum of two doubles. This method and the next five read words as the bits of doubles.
    fn add_float(self, other: Self) -> Self;

    fn sub_float(self, other: Self) -> Self;

    fn mul_float(self, other: Self) -> Self;

    /// self + a·b, with one rounding.
    fn add_float_product(self, a: Self, b: Self) -> Self;

    /// self − a·b, with one rounding.
    fn sub_float_product(self, a: Self, b: Self) -> Self;

    /// a·b − self, with one rounding.
    fn float_product_less(self, a: Self, b: Self) -> Self;

    /// The low word of the product. Only with `IFMA`.
    fn mul_low(self, _other: Self) -> Self {
        unreachable!("no 64-bit multiplier")
    }

    /// Adds the low 52 bits of the product of `a` and `b`. Only with `IFMA`.
    fn add_low(self, _a: Self, _b: Self) -> Self {
        unreachable!("no 52-bit multiplier")
    }

    /// Adds bits 52 and up of the product of the low 52 bits of `a` and `b`. Only with `IFMA`.
    fn add_high(self, _a: Self, _b: Self) -> Self {
        unreachable!("no 52-bit multiplier")
    }

    /// The nearest double to each signed word. Only with `IFMA`.
    fn to_float(self) -> Self {
        unreachable!("no conversions")
    }

    /// The nearest signed word to each double. Only with `IFMA`.
    fn round_float(self) -> Self {
        unreachable!("no conversions")
    }
}

/// Two vectors that take each step together, so that one's latency hides behind the other.
#[derive(Clone, Copy)]
pub struct Two<W>(pub W, pub W);

pub(super) type Four<W> = Two<Two<W>>;

macro_rules! lockstep {
    ($name:ident($($other:ident),*)) => {
        #[inline(always)]
        fn $name(self, $($other: Self),*) -> Self {
            Self(self.0.$name($($other.0),*), self.1.$name($($other.1),*))
        }
    };
    ($($operator:ident::$name:ident),*; $($shift:ident::$shift_name:ident),*) => {
        $(impl<W: Words> $operator for Two<W> {
            type Output = Self;

            lockstep!($name(other));
        })*
        $(impl<W: Words> $shift<u32> for Two<W> {
            type Output = Self;

            #[inline(always)]
            fn $shift_name(self, bits: u32) -> Self {
                Self(self.0.$shift_name(bits), self.1.$shift_name(bits))
            }
        })*
    };
}

lockstep!(Add::add, Sub::sub, BitAnd::bitand; Shl::shl, Shr::shr);

impl<W: Words> Words for Two<W> {
    const COUNT: usize = 2 * W::COUNT;
    const IFMA: bool = W::IFMA;

    #[inline(always)]
    fn splat(word: u64) -> Self {
        let words = W::splat(word);
        Self(words, words)
    }

    #[inline(always)]
    fn load(words: &[u64]) -> Self {
        let (first, second) = words[..Self::COUNT].split_at(W::COUNT);
        Self(W::load(first), W::load(second))
    }

    #[inline(always)]
    fn load_runs(words: &[u64], at: usize, shift: u32) -> Self {
        Self(W::load_runs(words, at, shift), W::load_runs(words, at + W::COUNT, shift))
    }

    #[inline(always)]
    fn store(self, words: &mut [u64]) {
        let (first, second) = words[..Self::COUNT].split_at_mut(W::COUNT);
        self.0.store(first);
        self.1.store(second);
    }

    #[inline(always)]
    fn stream(self, words: &mut [u64]) {
        let (first, second) = words[..Self::COUNT].split_at_mut(W::COUNT);
        self.0.stream(first);
        self.1.stream(second);
    }

    #[inline(always)]
    fn load_cycles(words: &[u64], mirrored: bool) -> Self {
        let (low, high) = words.split_at(words.len() / 2);
        let (first, second) = if mirrored { (high, low) } else { (low, high) };
        Self(W::load_cycles(first, mirrored), W::load_cycles(second, mirrored))
    }

    #[inline(always)]
    fn load_pairs(words: &[u64]) -> [Self; 2] {
        let ([a, b], [c, d]) = (W::load_pairs(words), W::load_pairs(&words[Self::COUNT..]));
        [Self(a, c), Self(b, d)]
    }

    #[inline(always)]
    fn store_pairs([Self(a, c), Self(b, d)]: [Self; 2], words: &mut [u64]) {
        W::store_pairs([a, b], words);
        W::store_pairs([c, d], &mut words[Self::COUNT..]);
    }

    #[inline(always)]
    fn pick([a, b]: [Self; 2], from: &[u64; 8]) -> Self {
        Self(W::pick([a.0, b.0], from), W::pick([a.1, b.1], from))
    }

    lockstep!(select(clear, set));
    lockstep!(high_halves());
    lockstep!(mul_signed_halves(other));
    lockstep!(reduce_once(bound));
    lockstep!(mul_halves(other));
    lockstep!(product_difference(a, b, c));
    lockstep!(mul_low(other));
    lockstep!(add_low(a, b));
    lockstep!(add_high(a, b));
    lockstep!(raise_once(bound));
    lockstep!(to_float());
    lockstep!(add_float(other));
    lockstep!(sub_float(other));
    lockstep!(mul_float(other));
    lockstep!(float_product_less(a, b));
    lockstep!(add_float_product(a, b));
    lockstep!(sub_float_product(a, b));
    lockstep!(round_float());
}
