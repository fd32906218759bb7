//! The x86 registers that the vector kernels are compiled for.
//!
//! `.ci/avx512` sets `emulate_avx512`, which swaps them for plain arrays of eight words, so that a
//! processor without AVX-512 can test the 512-bit kernels.
#![allow(unexpected_cfgs, reason = "only that script sets it")]

#[cfg(not(emulate_avx512))]
mod avx2;
#[cfg(not(emulate_avx512))]
mod avx512;
#[cfg(emulate_avx512)]
mod emulated;

#[cfg(emulate_avx512)]
pub use self::emulated::{avx2, with_ifma, without_ifma};
#[cfg(not(emulate_avx512))]
pub use self::{
    avx2::detect as avx2,
    avx512::{with_ifma, without_ifma},
};
