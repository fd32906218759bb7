//! Four lanes, with a 32-bit multiplier.
//!
//! Every `unsafe` block here calls intrinsics, which [`Words`] explains; those that touch memory
//! do so through a slice that was just cut to the vector's length.

use std::arch::x86_64::*;

use super::*;

#[derive(Clone, Copy)]
struct Avx2(__m256i);

kernels!(Avx2, "avx2");

operators! { Avx2:
    Add::add(other: Self) = _mm256_add_epi64(other.0);
    Sub::sub(other: Self) = _mm256_sub_epi64(other.0);
    BitAnd::bitand(other: Self) = _mm256_and_si256(other.0);
    Shl::shl(bits: u32) = _mm256_sll_epi64(_mm_cvtsi32_si128(bits as i32));
    Shr::shr(bits: u32) = _mm256_srl_epi64(_mm_cvtsi32_si128(bits as i32));
}

impl Avx2 {
    #[inline(always)]
    fn of(words: [u64; 4]) -> Self {
        Self(bytemuck::cast(words))
    }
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
        Self::of([first, first, second, second])
    }

    #[inline(always)]
    fn load_cycles(words: &[u64], _: bool) -> Self {
        let start = words.as_ptr();
        match words.len() {
            1 => Self::splat(words[0]),
            2 => Self(unsafe { _mm256_broadcastsi128_si256(_mm_loadu_si128(start.cast())) }),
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
        // With constant indices, the compiler reduces this to one or two shuffles.
        let from = Self::load(from);
        let halves = ((from << 1) + (from << 33) + Self::splat(1 << 32)).0;
        unsafe {
            let a = _mm256_permutevar8x32_epi32(a.0, halves);
            let b = _mm256_permutevar8x32_epi32(b.0, halves);
            Self(_mm256_blendv_epi8(a, b, _mm256_cmpgt_epi64(from.0, Self::splat(3).0)))
        }
    }

    #[inline(always)]
    fn reduce_once(self, bound: Self) -> Self {
        // The difference lies within ±2^63, so its sign tells whether it wrapped.
        unsafe {
            let lowered = _mm256_castsi256_pd((self - bound).0);
            let chosen = _mm256_blendv_pd(lowered, _mm256_castsi256_pd(self.0), lowered);
            Self(_mm256_castpd_si256(chosen))
        }
    }

    #[inline(always)]
    fn mul_halves(self, other: Self) -> Self {
        Self(unsafe { _mm256_mul_epu32(self.0, other.0) })
    }

    #[inline(always)]
    fn cross_difference(self, a: Self, b: Self, c: Self) -> Self {
        const SWAP_HALVES: i32 = 0b10_11_00_01;
        let terms = Self(unsafe {
            let first = _mm256_mullo_epi32(self.0, _mm256_shuffle_epi32::<SWAP_HALVES>(a.0));
            let second = _mm256_mullo_epi32(b.0, _mm256_shuffle_epi32::<SWAP_HALVES>(c.0));
            _mm256_sub_epi32(first, second)
        });
        (terms << 32) + (terms & Self::splat(u64::MAX << 32))
    }
}

impl Lanes for Avx2 {
    type Half = Self;

    #[inline(always)]
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self {
        let mut picked = [0; 4];
        for (word, &lane) in picked.iter_mut().zip(&lanes[..4]) {
            *word = words[lane as usize % 8];
        }
        Self::of(picked)
    }
}
