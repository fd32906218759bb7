//! Arithmetic modulo a prime of at most 60 bits. Only the constructors divide; they run on the host.

/// Primes stay under 2^60, so that a word holds sixteen residues' worth of lazy growth.
pub const MAX_PRIME_BITS: u32 = 60;

/// The high word of a 64 × 64-bit product.
#[inline(always)]
pub fn mul_high(a: u64, b: u64) -> u64 {
    ((a as u128 * b as u128) >> 64) as u64
}

/// Takes `x` from [0, 2·bound) to [0, bound), without a branch.
#[inline(always)]
pub fn reduce_once(x: u64, bound: u64) -> u64 {
    let lowered = x.wrapping_sub(bound);
    if lowered < x { lowered } else { x }
}

/// A constant factor with Shoup's quotient ⌊value · 2^64 / q⌋.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(16))]
pub struct Shoup {
    pub value: u64,
    pub quotient: u64,
}

impl Shoup {
    /// `value` is below `q`.
    #[inline]
    pub fn new(value: u64, q: u64) -> Self {
        Self { value, quotient: (((value as u128) << 64) / q as u128) as u64 }
    }

    /// `x · value` in [0, 2q), for any word `x`.
    #[inline(always)]
    pub fn mul_lazy(self, x: u64, q: u64) -> u64 {
        x.wrapping_mul(self.value).wrapping_sub(mul_high(x, self.quotient).wrapping_mul(q))
    }

    /// `x · value` in [0, q), for any word `x`.
    #[inline(always)]
    pub fn mul(self, x: u64, q: u64) -> u64 {
        reduce_once(self.mul_lazy(x, q), q)
    }
}

/// An odd modulus under 2^60 with its reduction constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Modulus {
    /// 2^64 mod q, which folds the high word of a sum of products.
    pub word: Shoup,
    pub value: u64,
    /// ⌊2^64 / q⌋.
    pub reciprocal: u64,
    /// ⌊2^(bits + 62) / q⌋.
    pub barrett: u64,
    /// The bit length of q.
    pub bits: u64,
}

impl Modulus {
    /// `q` is odd, at least 3 and under 2^60.
    #[inline]
    pub fn new(q: u64) -> Self {
        let bits = u64::from(64 - q.leading_zeros());
        Self {
            word: Shoup::new(((1u128 << 64) % q as u128) as u64, q),
            value: q,
            reciprocal: u64::MAX / q,
            barrett: ((1u128 << (bits + 62)) / q as u128) as u64,
            bits,
        }
    }

    /// Operands and result lie in [0, q).
    #[inline(always)]
    pub fn add(&self, a: u64, b: u64) -> u64 {
        reduce_once(a + b, self.value)
    }

    /// Operands and result lie in [0, q).
    #[inline(always)]
    pub fn sub(&self, a: u64, b: u64) -> u64 {
        reduce_once(a + self.value - b, self.value)
    }

    /// Operand and result lie in [0, q).
    #[inline(always)]
    pub fn neg(&self, a: u64) -> u64 {
        self.sub(0, a)
    }

    /// Improved Barrett multiplication. Operands and result lie in [0, q).
    #[inline(always)]
    pub fn mul(&self, a: u64, b: u64) -> u64 {
        let product = a as u128 * b as u128;
        // The three truncations cost under 1/2 + 1/4 + 1, so the remainder is under 2q.
        let quotient = mul_high((product >> ((self.bits - 2) & 63)) as u64, self.barrett);
        reduce_once((product as u64).wrapping_sub(quotient.wrapping_mul(self.value)), self.value)
    }

    /// Any word to [0, 2q).
    #[inline(always)]
    pub fn reduce_lazy(&self, x: u64) -> u64 {
        x.wrapping_sub(mul_high(x, self.reciprocal).wrapping_mul(self.value))
    }

    /// Any word to [0, q).
    #[inline(always)]
    pub fn reduce(&self, x: u64) -> u64 {
        reduce_once(self.reduce_lazy(x), self.value)
    }

    /// Any signed word to [0, q), without a branch on its value.
    #[inline(always)]
    pub fn reduce_signed(&self, x: i64) -> u64 {
        // Read as unsigned, a negative word is too large by 2^64.
        self.sub(self.reduce(x as u64), self.word.value & (x >> 63) as u64)
    }

    /// Any double word to [0, 4q).
    #[inline(always)]
    pub fn reduce_wide_lazy(&self, x: u128) -> u64 {
        self.word.mul_lazy((x >> 64) as u64, self.value) + self.reduce_lazy(x as u64)
    }

    /// Any double word to [0, q).
    #[inline(always)]
    pub fn reduce_wide(&self, x: u128) -> u64 {
        reduce_once(reduce_once(self.reduce_wide_lazy(x), 2 * self.value), self.value)
    }
}

/// A sum of products, reduced once at the end. It holds 256 products of residues.
#[derive(Clone, Copy, Debug, Default)]
pub struct Accumulator(pub u128);

impl Accumulator {
    #[inline(always)]
    pub fn add_product(&mut self, a: u64, b: u64) {
        self.0 += a as u128 * b as u128;
    }

    #[inline(always)]
    pub fn reduce(self, modulus: &Modulus) -> u64 {
        modulus.reduce_wide(self.0)
    }
}

/// Estimates y/q in fixed point, the same way on every backend.
///
/// A base conversion is too large by the integer part of Σ yᵢ/qᵢ; [`Fraction::round`] of the
/// summed estimates says how many multiples of the base to take off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Fraction {
    /// Leaves the top 18 bits of a residue; 0 for a shorter prime.
    pub shift: u32,
    /// ⌊2^(36 + shift) / q⌋.
    pub factor: u32,
}

impl Fraction {
    pub const BITS: u32 = 36;

    /// `q` is above 16.
    #[inline]
    pub fn new(q: u64) -> Self {
        let shift = (64 - q.leading_zeros()).saturating_sub(Self::BITS / 2);
        Self { shift, factor: ((1u128 << (Self::BITS + shift)) / q as u128) as u32 }
    }

    /// y/q in units of 2^-36, for `y` below q: a 32 × 32-bit product, short by under 2^-16.
    #[inline(always)]
    pub fn of(self, y: u64) -> u64 {
        ((y >> self.shift) as u32 as u64) * self.factor as u64
    }

    /// The integer nearest to a sum of estimates.
    #[inline(always)]
    pub fn round(sum: u64) -> u64 {
        (sum + (1 << (Self::BITS - 1))) >> Self::BITS
    }
}
