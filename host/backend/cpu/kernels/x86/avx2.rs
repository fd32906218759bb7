//! Four lanes, with a 32-bit multiplier and fused multiply-adds.
//!
//! Every `unsafe` block here calls intrinsics, which [`Words`] explains; those that touch memory
//! do so through a slice that was just cut to the vector's length.

use std::arch::x86_64::*;

use crate::backend::cpu::kernels::vector::*;

#[derive(Clone, Copy)]
struct Avx2(__m256i);

kernels!(detect, Avx2, is_x86_feature_detected, ["avx2", "fma"]);

operators! { [] Avx2:
    Add::add(other: Self) = _mm256_add_epi64(other.0);
    Sub::sub(other: Self) = _mm256_sub_epi64(other.0);
    BitAnd::bitand(other: Self) = _mm256_and_si256(other.0);
    Shl::shl(bits: u32) = _mm256_sll_epi64(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm256_srl_epi64(_mm_cvtsi32_si128(bits as i32));
}

impl Avx2 {
    #[inline(always)]
    fn of_floats(floats: __m256d) -> Self {
        Self(unsafe { _mm256_castpd_si256(floats) })
    }

    #[inline(always)]
    fn floats(self) -> __m256d {
        unsafe { _mm256_castsi256_pd(self.0) }
    }
}

/// Hides where a register came from. The compiler would merge two cheap shuffles into dearer ones.
#[target_feature(enable = "avx")]
#[inline]
fn opaque(mut floats: __m256d) -> __m256d {
    // SAFETY: there is no instruction.
    unsafe {
        std::arch::asm!("/* {} */", inout(ymm_reg) floats, options(pure, nomem, nostack, preserves_flags))
    };
    floats
}

impl Words for Avx2 {
    const COUNT: usize = 4;
    const IFMA: bool = false;

    #[inline(always)]
    fn splat(word: u64) -> Self {
        Self(unsafe { _mm256_set1_epi64x(word as i64) })
    }

    #[inline(always)]
    fn load(words: &[u64]) -> Self {
        Self(unsafe { _mm256_loadu_si256(words[..4].as_ptr().cast()) })
    }

    #[inline(always)]
    fn load_runs(words: &[u64], at: usize, shift: u32) -> Self {
        let (first, second) = (words[at >> shift], words[(at + 2) >> shift]);
        Self::load_cycles(&[first, second], false)
    }

    #[inline(always)]
    fn load_cycles(words: &[u64], _: bool) -> Self {
        match words.len() {
            1 => Self::splat(words[0]),
            2 => Self(unsafe {
                _mm256_blend_epi32::<0xf0>(Self::splat(words[0]).0, Self::splat(words[1]).0)
            }),
            _ => Self::load(words),
        }
    }

    #[inline(always)]
    fn store(self, words: &mut [u64]) {
        unsafe { _mm256_storeu_si256(words[..4].as_mut_ptr().cast(), self.0) }
    }

    #[inline(always)]
    fn stream(self, words: &mut [u64]) {
        let place = words[..4].as_mut_ptr().cast::<__m256i>();
        if place.is_aligned() {
            unsafe { _mm256_stream_si256(place, self.0) }
        } else {
            self.store(words);
        }
    }

    #[inline(always)]
    fn pick([a, b]: [Self; 2], from: &[u64; 8]) -> Self {
        // The indices are constants. Each pattern that the NTT asks for has its cheapest shuffle.
        let (x, y) = (a.floats(), b.floats());
        Self::of_floats(unsafe {
            let (even, odd) = (_mm256_unpacklo_pd(x, y), _mm256_unpackhi_pd(x, y));
            let front = _mm256_permute2f128_pd::<0x02>(x, y);
            let back = _mm256_permute2f128_pd::<0x13>(x, y);
            match *from {
                [0, 1, 4, 5, ..] => _mm256_permute2f128_pd::<0x20>(x, y),
                [2, 3, 6, 7, ..] => _mm256_permute2f128_pd::<0x31>(x, y),
                [0, 4, 2, 6, ..] => even,
                [1, 5, 3, 7, ..] => odd,
                [0, 4, 1, 5, ..] => _mm256_permute2f128_pd::<0x20>(opaque(even), opaque(odd)),
                [2, 6, 3, 7, ..] => _mm256_permute2f128_pd::<0x31>(opaque(even), opaque(odd)),
                [6, 4, 2, 0, ..] => _mm256_unpacklo_pd(opaque(back), opaque(front)),
                [7, 5, 3, 1, ..] => _mm256_unpackhi_pd(opaque(back), opaque(front)),
                _ => unreachable!("no such regrouping"),
            }
        })
    }

    #[inline(always)]
    fn select(self, clear: Self, set: Self) -> Self {
        Self::of_floats(unsafe { _mm256_blendv_pd(clear.floats(), set.floats(), self.floats()) })
    }

    #[inline(always)]
    fn mul_halves(self, other: Self) -> Self {
        Self(unsafe { _mm256_mul_epu32(self.0, other.0) })
    }

    #[inline(always)]
    fn product_difference(self, a: Self, b: Self, c: Self) -> Self {
        const SWAP_HALVES: i32 = 0b10_11_00_01;
        let terms = Self(unsafe {
            let first = _mm256_mullo_epi32(self.0, _mm256_shuffle_epi32::<SWAP_HALVES>(a.0));
            let second = _mm256_mullo_epi32(b.0, _mm256_shuffle_epi32::<SWAP_HALVES>(c.0));
            _mm256_sub_epi32(first, second)
        });
        let cross = (terms << 32) + (terms & Self::splat(u64::MAX << 32));
        self.mul_halves(a) - b.mul_halves(c) + cross
    }

    #[inline(always)]
    fn mul_signed_halves(self, other: Self) -> Self {
        Self(unsafe { _mm256_mul_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn add_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { _mm256_add_pd(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn sub_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { _mm256_sub_pd(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn mul_float(self, other: Self) -> Self {
        Self::of_floats(unsafe { _mm256_mul_pd(self.floats(), other.floats()) })
    }

    #[inline(always)]
    fn add_float_product(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { _mm256_fmadd_pd(a.floats(), b.floats(), self.floats()) })
    }

    #[inline(always)]
    fn sub_float_product(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { _mm256_fnmadd_pd(a.floats(), b.floats(), self.floats()) })
    }

    #[inline(always)]
    fn float_product_less(self, a: Self, b: Self) -> Self {
        Self::of_floats(unsafe { _mm256_fmsub_pd(a.floats(), b.floats(), self.floats()) })
    }
}

impl Lanes for Avx2 {
    type Half = Self;

    #[inline(always)]
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self {
        // An automorphism keeps aligned runs together, so all four lie in one half of the eight.
        let (source, from) = (Self::load(&words[lanes[0] as usize & 4..]), Self::load(lanes));
        let halves = (from << 1) + (from << 33) + Self::splat(1 << 32);
        Self(unsafe { _mm256_permutevar8x32_epi32(source.0, halves.0) })
    }

    fn fence() {
        unsafe { _mm_sfence() }
    }
}
