//! Eight lanes, with a 64-bit multiplier and, given IFMA, a 52-bit one.
//!
//! Every `unsafe` block here calls intrinsics, which [`Words`] explains; those that touch memory
//! do so through a slice that was just cut to the vector's length.

use std::arch::x86_64::*;

use crate::backend::cpu::kernels::vector::*;

#[derive(Clone, Copy)]
struct Avx512<const IFMA: bool>(__m512i);

kernels!(with_ifma, Avx512<true>, is_x86_feature_detected, ["avx512f", "avx512dq", "avx512ifma"]);
kernels!(without_ifma, Avx512<false>, is_x86_feature_detected, ["avx512f", "avx512dq"]);

operators! { [const IFMA: bool] Avx512<IFMA>:
    Add::add(other: Self) = _mm512_add_epi64(other.0);
    Sub::sub(other: Self) = _mm512_sub_epi64(other.0);
    BitAnd::bitand(other: Self) = _mm512_and_si512(other.0);
    Shl::shl(bits: u32) = _mm512_sll_epi64(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm512_srl_epi64(_mm_cvtsi32_si128(bits as i32));
}

impl<const IFMA: bool> Avx512<IFMA> {
    #[inline(always)]
    fn of_floats(floats: __m512d) -> Self {
        Self(unsafe { _mm512_castpd_si512(floats) })
    }

    #[inline(always)]
    fn floats(self) -> __m512d {
        unsafe { _mm512_castsi512_pd(self.0) }
    }

    #[inline(always)]
    fn permute(self, from: Self) -> Self {
        Self(unsafe { _mm512_permutexvar_epi64(from.0, self.0) })
    }
}

impl<const IFMA: bool> Words for Avx512<IFMA> {
    const COUNT: usize = 8;
    const IFMA: bool = IFMA;

    #[inline(always)]
    fn splat(word: u64) -> Self {
        Self(unsafe { _mm512_set1_epi64(word as i64) })
    }

    #[inline(always)]
    fn load(words: &[u64]) -> Self {
        Self(unsafe { _mm512_loadu_si512(words[..8].as_ptr().cast()) })
    }

    #[inline(always)]
    fn load_runs(words: &[u64], at: usize, shift: u32) -> Self {
        let words = &words[at >> shift..];
        match shift {
            1 => {
                Self::load_cycles(&words[..4], false).permute(Self::load(&[0, 0, 1, 1, 2, 2, 3, 3]))
            }
            2 => {
                Self::load_cycles(&words[..2], false).permute(Self::load(&[0, 0, 0, 0, 1, 1, 1, 1]))
            }
            _ => Self::splat(words[0]),
        }
    }

    #[inline(always)]
    fn load_cycles(words: &[u64], _: bool) -> Self {
        let start = words.as_ptr();
        match words.len() {
            1 => Self::splat(words[0]),
            2 => Self(unsafe { _mm512_broadcast_i64x2(_mm_loadu_si128(start.cast())) }),
            4 => Self(unsafe { _mm512_broadcast_i64x4(_mm256_loadu_si256(start.cast())) }),
            _ => Self::load(words),
        }
    }

    #[inline(always)]
    fn store(self, words: &mut [u64]) {
        unsafe { _mm512_storeu_si512(words[..8].as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn stream(self, words: &mut [u64]) {
        let place = words[..8].as_mut_ptr().cast::<__m512i>();
        if place.is_aligned() {
            unsafe { _mm512_stream_si512(place, self.0) }
        } else {
            self.store(words);
        }
    }

    #[inline(always)]
    fn pick([a, b]: [Self; 2], from: &[u64; 8]) -> Self {
        Self(unsafe { _mm512_permutex2var_epi64(a.0, Self::load(from).0, b.0) })
    }

    #[inline(always)]
    fn reduce_once(self, bound: Self) -> Self {
        Self(unsafe { _mm512_min_epu64(self.0, (self - bound).0) })
    }

    #[inline(always)]
    fn mul_halves(self, other: Self) -> Self {
        Self(unsafe { _mm512_mul_epu32(self.0, other.0) })
    }

    #[inline(always)]
    fn mul_signed_halves(self, other: Self) -> Self {
        Self(unsafe { _mm512_mul_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn select(self, clear: Self, set: Self) -> Self {
        Self(unsafe { _mm512_mask_blend_epi64(_mm512_movepi64_mask(self.0), clear.0, set.0) })
    }

    #[inline(always)]
    fn product_difference(self, a: Self, b: Self, c: Self) -> Self {
        self.mul_low(a) - b.mul_low(c)
    }

    #[inline(always)]
    fn mul_low(self, other: Self) -> Self {
        Self(unsafe { _mm512_mullo_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn add_low(self, a: Self, b: Self) -> Self {
        assert!(IFMA, "no 52-bit multiplier");
        Self(unsafe { _mm512_madd52lo_epu64(self.0, a.0, b.0) })
    }

    #[inline(always)]
    fn add_high(self, a: Self, b: Self) -> Self {
        assert!(IFMA, "no 52-bit multiplier");
        Self(unsafe { _mm512_madd52hi_epu64(self.0, a.0, b.0) })
    }

    #[inline(always)]
    fn raise_once(self, bound: Self) -> Self {
        Self(unsafe { _mm512_min_epu64(self.0, (self + bound).0) })
    }

    #[inline(always)]
    fn to_float(self) -> Self {
        Self::of_floats(unsafe { _mm512_cvtepi64_pd(self.0) })
    }

    #[inline(always)]
    fn add_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { _mm512_add_pd(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn sub_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { _mm512_sub_pd(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn mul_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { _mm512_mul_pd(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn add_float_product(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { _mm512_fmadd_pd(a.floats(), b.floats(), self.floats()) })
    }

    #[inline(always)]
    fn sub_float_product(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { _mm512_fnmadd_pd(a.floats(), b.floats(), self.floats()) })
    }

    #[inline(always)]
    fn float_product_less(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { _mm512_fmsub_pd(a.floats(), b.floats(), self.floats()) })
    }

    #[inline(always)]
    fn round_float(self) -> Self {
        Self(unsafe { _mm512_cvtpd_epi64(self.floats()) })
    }
}

impl<const IFMA: bool> Lanes for Avx512<IFMA> {
    type Half = Two<Self>;

    #[inline(always)]
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self {
        Self::load(words).permute(Self::load(lanes))
    }

    fn fence() {
        unsafe { _mm_sfence() }
    }
}
