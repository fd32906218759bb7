//! Two lanes, with a 32-bit multiplier and fused multiply-adds.
//!
//! Every `unsafe` block here calls intrinsics, which [`Words`] explains; those that touch memory
//! do so through a slice that was just cut to the vector's length.

use std::arch::aarch64::*;

use super::vector::*;

#[derive(Clone, Copy)]
struct Neon(uint64x2_t);

kernels!(detect, Neon, std::arch::is_aarch64_feature_detected, ["neon"]);

operators! { [] Neon:
    Add::add(other: Self) = vaddq_u64(other.0);
    Sub::sub(other: Self) = vsubq_u64(other.0);
    BitAnd::bitand(other: Self) = vandq_u64(other.0);
    Shl::shl(bits: u32) = vshlq_u64(vdupq_n_s64(bits.into()));
    Shr::shr(bits: u32) = vshlq_u64(vdupq_n_s64(-i64::from(bits)));
}

impl Neon {
    #[inline(always)]
    fn of_floats(floats: float64x2_t) -> Self {
        Self(unsafe { vreinterpretq_u64_f64(floats) })
    }

    #[inline(always)]
    fn floats(self) -> float64x2_t {
        unsafe { vreinterpretq_f64_u64(self.0) }
    }

    #[inline(always)]
    fn halves(self) -> uint32x4_t {
        unsafe { vreinterpretq_u32_u64(self.0) }
    }

    #[inline(always)]
    fn low_halves(self) -> uint32x2_t {
        unsafe { vmovn_u64(self.0) }
    }
}

impl Words for Neon {
    const COUNT: usize = 2;
    const IFMA: bool = false;

    #[inline(always)]
    fn splat(word: u64) -> Self {
        Self(unsafe { vdupq_n_u64(word) })
    }

    #[inline(always)]
    fn load(words: &[u64]) -> Self {
        Self(unsafe { vld1q_u64(words[..2].as_ptr()) })
    }

    #[inline(always)]
    fn load_runs(words: &[u64], at: usize, shift: u32) -> Self {
        Self::splat(words[at >> shift])
    }

    #[inline(always)]
    fn load_cycles(words: &[u64], _: bool) -> Self {
        if words.len() == 1 { Self::splat(words[0]) } else { Self::load(words) }
    }

    #[inline(always)]
    fn store(self, words: &mut [u64]) {
        unsafe { vst1q_u64(words[..2].as_mut_ptr(), self.0) }
    }

    /// Arm cores notice whole lines being written, and bypass the caches by themselves.
    #[inline(always)]
    fn stream(self, words: &mut [u64]) {
        self.store(words);
    }

    #[inline(always)]
    fn pick([a, b]: [Self; 2], from: &[u64; 8]) -> Self {
        // With constant indices, the compiler reduces this to one shuffle.
        let mut words = [0; 4];
        Two(a, b).store(&mut words);
        Self::load(&[words[from[0] as usize], words[from[1] as usize]])
    }

    #[inline(always)]
    fn select(self, clear: Self, set: Self) -> Self {
        Self(unsafe { vbslq_u64(vcltzq_s64(vreinterpretq_s64_u64(self.0)), set.0, clear.0) })
    }

    #[inline(always)]
    fn mul_halves(self, other: Self) -> Self {
        Self(unsafe { vmull_u32(self.low_halves(), other.low_halves()) })
    }

    #[inline(always)]
    fn mul_signed_halves(self, other: Self) -> Self {
        let (a, b) = (self.low_halves(), other.low_halves());
        Self(unsafe {
            vreinterpretq_u64_s64(vmull_s32(vreinterpret_s32_u32(a), vreinterpret_s32_u32(b)))
        })
    }

    #[inline(always)]
    fn product_difference(self, a: Self, b: Self, c: Self) -> Self {
        let cross = Self(unsafe {
            let first = vmulq_u32(self.halves(), vrev64q_u32(a.halves()));
            vpaddlq_u32(vmlsq_u32(first, b.halves(), vrev64q_u32(c.halves())))
        });
        (cross << 32) + self.mul_halves(a) - b.mul_halves(c)
    }

    #[inline(always)]
    fn add_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { vaddq_f64(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn sub_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { vsubq_f64(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn mul_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { vmulq_f64(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn add_float_product(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { vfmaq_f64(self.floats(), a.floats(), b.floats()) })
    }

    #[inline(always)]
    fn sub_float_product(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { vfmsq_f64(self.floats(), a.floats(), b.floats()) })
    }

    #[inline(always)]
    fn float_product_less(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { vfmaq_f64(vnegq_f64(self.floats()), a.floats(), b.floats()) })
    }
}

impl Lanes for Neon {
    type Half = Two<Self>;

    #[inline(always)]
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self {
        Self::load(&[words[lanes[0] as usize % 8], words[lanes[1] as usize % 8]])
    }

    fn fence() {}
}
