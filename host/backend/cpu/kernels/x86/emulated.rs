//! Eight lanes in plain arrays, each operation doing what its AVX-512 instruction is documented to
//! do.

use std::array::from_fn;
use std::ops::{Add, BitAnd, Shl, Shr, Sub};

use crate::backend::cpu::kernels::vector::*;

/// Its operations are never inlined, which keeps the tests quick to compile.
#[derive(Clone, Copy)]
struct Emulated<const IFMA: bool>([u64; 8]);

kernels!(with_ifma, Emulated<true>, is_x86_feature_detected, ["sse2"]);
kernels!(without_ifma, Emulated<false>, is_x86_feature_detected, ["sse2"]);

pub fn avx2() -> Option<&'static dyn Kernels> {
    None
}

/// Defines operations by what they do to one lane, whose operands are read as the given type.
macro_rules! lanewise {
    ($type:ty: $($name:ident($first:ident $(, $other:ident)*) = $lane:expr;)*) => {$(
        #[inline(never)]
        fn $name(self, $($other: Self),*) -> Self {
            Self(from_fn(|lane| {
                let $first: $type = bytemuck::cast(self.0[lane]);
                $(let $other: $type = bytemuck::cast($other.0[lane]);)*
                bytemuck::cast($lane)
            }))
        }
    )*};
}

impl<const IFMA: bool> Add for Emulated<IFMA> {
    type Output = Self;
    lanewise! { u64: add(a, b) = a.wrapping_add(b); }
}

impl<const IFMA: bool> Sub for Emulated<IFMA> {
    type Output = Self;
    lanewise! { u64: sub(a, b) = a.wrapping_sub(b); }
}

impl<const IFMA: bool> BitAnd for Emulated<IFMA> {
    type Output = Self;
    lanewise! { u64: bitand(a, b) = a & b; }
}

impl<const IFMA: bool> Shl<u32> for Emulated<IFMA> {
    type Output = Self;

    #[inline(never)]
    fn shl(self, bits: u32) -> Self {
        Self(self.0.map(|word| word << bits))
    }
}

impl<const IFMA: bool> Shr<u32> for Emulated<IFMA> {
    type Output = Self;

    #[inline(never)]
    fn shr(self, bits: u32) -> Self {
        Self(self.0.map(|word| word >> bits))
    }
}

fn product_52(a: u64, b: u64) -> u128 {
    u128::from(a % (1 << 52)) * u128::from(b % (1 << 52))
}

impl<const IFMA: bool> Words for Emulated<IFMA> {
    const COUNT: usize = 8;
    const IFMA: bool = IFMA;

    #[inline(never)]
    fn splat(word: u64) -> Self {
        Self([word; 8])
    }

    #[inline(never)]
    fn load(words: &[u64]) -> Self {
        Self(from_fn(|lane| words[lane]))
    }

    #[inline(never)]
    fn load_runs(words: &[u64], at: usize, shift: u32) -> Self {
        Self(from_fn(|lane| words[(at + lane) >> shift]))
    }

    #[inline(never)]
    fn load_cycles(words: &[u64], _: bool) -> Self {
        Self(from_fn(|lane| words[lane % words.len()]))
    }

    #[inline(never)]
    fn store(self, words: &mut [u64]) {
        words[..8].copy_from_slice(&self.0);
    }

    fn stream(self, words: &mut [u64]) {
        self.store(words);
    }

    #[inline(never)]
    fn pick(pair: [Self; 2], from: &[u64; 8]) -> Self {
        Self(from.map(|lane| pair[lane as usize / 8].0[lane as usize % 8]))
    }

    fn product_difference(self, a: Self, b: Self, c: Self) -> Self {
        self.mul_low(a) - b.mul_low(c)
    }

    lanewise! { u64:
        select(x, clear, set) = if x >> 63 == 0 { clear } else { set };
        reduce_once(x, bound) = x.min(x.wrapping_sub(bound));
        raise_once(x, bound) = x.min(x.wrapping_add(bound));
        mul_halves(a, b) = u64::from(a as u32) * u64::from(b as u32);
        mul_signed_halves(a, b) = i64::from(a as i32) * i64::from(b as i32);
        mul_low(a, b) = a.wrapping_mul(b);
        add_low(sum, a, b) = sum.wrapping_add(product_52(a, b) as u64 % (1 << 52));
        add_high(sum, a, b) = sum.wrapping_add((product_52(a, b) >> 52) as u64);
        to_float(x) = x as i64 as f64;
    }

    lanewise! { f64:
        add_float(a, b) = a + b;
        sub_float(a, b) = a - b;
        mul_float(a, b) = a * b;
        add_float_product(sum, a, b) = a.mul_add(b, sum);
        sub_float_product(sum, a, b) = (-a).mul_add(b, sum);
        float_product_less(c, a, b) = a.mul_add(b, -c);
        round_float(x) = x.round_ties_even() as i64;
    }
}

impl<const IFMA: bool> Lanes for Emulated<IFMA> {
    type Half = Two<Self>;

    #[inline(never)]
    fn load_shuffled(words: &[u64; 8], lanes: &[u64]) -> Self {
        Self(from_fn(|lane| words[lanes[lane] as usize % 8]))
    }

    fn fence() {}
}
