//! Integer arithmetic modulo any prime, on Shoup's product as Harvey describes it ("Faster
//! arithmetic for number-theoretic transforms", 2014).
//!
//! A lazy word is below H + 8q, where H is the largest multiple of q up to 2^63. Since H ≥ 8q, one
//! conditional subtraction brings it below H, and two products of under 4q each may then be added.

use super::*;

#[inline(always)]
pub(super) fn low_bits<W: Words>(words: W, bits: u32) -> W {
    words & W::splat((1 << bits) - 1)
}

/// What the kernels other than the NTT need of a method that works on integers.
pub(super) trait Reduction<W>: Copy {
    /// A constant, ready to multiply by.
    type Factor: Copy;

    fn new(field: &Field) -> Self;

    fn factor(&self, constant: Shoup) -> Self::Factor;

    /// Any words times 2^60. The result stays lazy if a residue and a word below 2^60 are added to it.
    fn times_radix(&self, x: W) -> W;

    /// From a lazy word to [0, q).
    fn reduce(&self, x: W) -> W;

    /// (x − base) · factor in [0, q), for a lazy x and a residue `base`.
    fn scale(&self, x: W, base: W, factor: Self::Factor) -> W;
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
        x.product_difference(self.value, quotient, q)
    }
}

/// A prime's constants in every lane.
#[derive(Clone, Copy)]
pub(super) struct Prime<W> {
    pub q: W,
    /// H, the largest multiple of q up to 2^63.
    half: W,
    radix: Multiplier<W>,
    reciprocal: W,
    /// Whether a quotient by q can be estimated from the high part of a word.
    large: bool,
}

impl<W: Words> Prime<W> {
    /// From [0, 4q) to [0, q).
    #[inline(always)]
    fn reduce_product(&self, x: W) -> W {
        x.reduce_once(self.q + self.q).reduce_once(self.q)
    }
}

impl<W: Words> Reduction<W> for Prime<W> {
    type Factor = Multiplier<W>;

    #[inline(always)]
    fn new(field: &Field) -> Self {
        let Modulus { value, reciprocal, bits, .. } = field.modulus;
        Self {
            q: W::splat(value),
            half: W::splat(reciprocal / 2 * value),
            radix: Multiplier::splat(field.radix),
            reciprocal: W::splat(reciprocal),
            large: bits > if W::IFMA { 20 } else { 40 },
        }
    }

    #[inline(always)]
    fn factor(&self, constant: Shoup) -> Multiplier<W> {
        Multiplier::splat(constant)
    }

    #[inline(always)]
    fn times_radix(&self, x: W) -> W {
        self.radix.times(x, self.q)
    }

    #[inline(always)]
    fn scale(&self, x: W, base: W, factor: Multiplier<W>) -> W {
        self.reduce_product(factor.times(x.reduce_once(self.half) + self.q - base, self.q))
    }

    #[inline(always)]
    fn reduce(&self, x: W) -> W {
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
