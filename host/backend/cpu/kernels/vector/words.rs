//! Vectors of words, and modular arithmetic on them.

use std::ops::{Add, BitAnd, Shl, Shr, Sub};

use super::{Field, Modulus, Shoup};

/// Words side by side, with wrapping arithmetic: one register, or several in lockstep.
///
/// The register types are private, and only `kernels!` uses them, after detecting their
/// instruction set. That is what makes their intrinsics safe to call.
pub(super) trait Words:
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

    /// Each register takes its share of the words, a power of two, over and over. `mirrored`
    /// deals the shares from the last register.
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

    /// From [0, 2·bound) to [0, bound), for a bound up to 2^63.
    fn reduce_once(self, bound: Self) -> Self;

    /// The product of the low 32 bits of each.
    fn mul_halves(self, other: Self) -> Self;

    /// What the low word of self·a − b·c has beyond the products of the low halves. Only without
    /// `IFMA`.
    fn cross_difference(self, _a: Self, _b: Self, _c: Self) -> Self {
        unreachable!("the 64-bit multiplier does this")
    }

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

    /// From (−bound, bound) to [0, bound). Only with `IFMA`.
    fn raise_once(self, _bound: Self) -> Self {
        unreachable!("no signed words")
    }

    /// The bits of the nearest double to each signed word. Only with `IFMA`, like all that follow.
    fn to_float(self) -> Self {
        unreachable!("no conversions")
    }

    fn mul_float(self, _other: Self) -> Self {
        unreachable!("no conversions")
    }

    /// Adds the product of two doubles, with one rounding.
    fn add_float_product(self, _a: Self, _b: Self) -> Self {
        unreachable!("no conversions")
    }

    fn sub_float_product(self, _a: Self, _b: Self) -> Self {
        unreachable!("no conversions")
    }

    /// The nearest signed word to each double.
    fn round_float(self) -> Self {
        unreachable!("no conversions")
    }
}

/// Two vectors that take each step together, so that one's latency hides behind the other.
#[derive(Clone, Copy)]
pub(super) struct Two<W>(pub W, pub W);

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

    lockstep!(reduce_once(bound));
    lockstep!(mul_halves(other));
    lockstep!(cross_difference(a, b, c));
    lockstep!(mul_low(other));
    lockstep!(add_low(a, b));
    lockstep!(add_high(a, b));
    lockstep!(raise_once(bound));
    lockstep!(to_float());
    lockstep!(mul_float(other));
    lockstep!(add_float_product(a, b));
    lockstep!(sub_float_product(a, b));
    lockstep!(round_float());
}

/// Constants, each with its Shoup quotient in the two pieces that the multiplier takes.
#[derive(Clone, Copy)]
pub(super) struct Multiplier<W> {
    value: W,
    high: W,
    low: W,
}

impl<W: Words> Multiplier<W> {
    #[inline(always)]
    pub fn new(value: W, quotient: W) -> Self {
        if W::IFMA {
            Self { value, high: quotient >> 12, low: quotient << 40 }
        } else {
            Self { value, high: quotient >> 32, low: quotient }
        }
    }

    #[inline(always)]
    pub fn splat(constant: Shoup) -> Self {
        Self::new(W::splat(constant.value), W::splat(constant.quotient))
    }

    /// The product with any words, in [0, 4q).
    #[inline(always)]
    pub fn times(self, x: W, q: W) -> W {
        // The quotient leaves out the product of the low pieces, rounds two others down, and
        // starts from a rounded constant. Each of these costs under 1.
        if W::IFMA {
            let top = x >> 52;
            let quotient = top.mul_low(self.high).add_high(x, self.high).add_high(top, self.low);
            return x.mul_low(self.value) - quotient.mul_low(q);
        }
        let top = x >> 32;
        let middle = (top.mul_halves(self.low) >> 32) + (x.mul_halves(self.high) >> 32);
        let quotient = top.mul_halves(self.high) + middle;
        let low = x.mul_halves(self.value) - quotient.mul_halves(q);
        low + x.cross_difference(self.value, quotient, q)
    }
}

/// A prime's constants in every lane.
#[derive(Clone, Copy)]
pub(super) struct Prime<W> {
    pub q: W,
    /// H, the largest multiple of q up to 2^63.
    pub half: W,
    pub radix: Multiplier<W>,
    reciprocal: W,
    /// Whether a quotient by q can be estimated from the high part of a word.
    large: bool,
}

impl<W: Words> Prime<W> {
    #[inline(always)]
    pub fn new(field: &Field) -> Self {
        let Modulus { value, reciprocal, bits, .. } = field.modulus;
        Self {
            q: W::splat(value),
            half: W::splat(reciprocal / 2 * value),
            radix: Multiplier::splat(field.radix),
            reciprocal: W::splat(reciprocal),
            large: bits > if W::IFMA { 20 } else { 40 },
        }
    }

    /// From [0, 4q) to [0, q).
    #[inline(always)]
    pub fn reduce_product(&self, x: W) -> W {
        x.reduce_once(self.q + self.q).reduce_once(self.q)
    }

    /// From a lazy word to [0, q).
    #[inline(always)]
    pub fn reduce(&self, x: W) -> W {
        if !self.large {
            let one = Multiplier::new(W::splat(1), self.reciprocal);
            return self.reduce_product(one.times(x, self.q));
        }
        // Rounding the reciprocal down costs under 63/64: either a lazy word is that far below
        // 2^64, or q is so near 2^60 that the reciprocal is near 16. The low bits cost under 2^-8
        // and rounding the quotient under 1, so the remainder is below 2q.
        let multiple = if W::IFMA {
            W::splat(0).add_high(x >> 12, self.reciprocal).mul_low(self.q)
        } else {
            let quotient = (x >> 32).mul_halves(self.reciprocal) >> 32;
            self.q.mul_halves(quotient) + ((self.q >> 32).mul_halves(quotient) << 32)
        };
        (x - multiple).reduce_once(self.q)
    }
}
