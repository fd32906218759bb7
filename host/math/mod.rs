//! Number theory and numerics that know nothing of ciphertexts: NTT primes, the RNS ring, base
//! conversion, the slot FFT and Chebyshev series.

pub mod approximation;
pub mod conversion;
pub mod fft;
pub mod integers;
pub mod minimax;
pub mod primes;
pub mod ring;
pub mod uniform;

pub use conversion::Conversion;
pub use ferrofhe_device::modular::{Fraction, MAX_PRIME_BITS, Modulus, Shoup};
pub use ring::{Basis, Prime, Ring};

/// Reverses the low `bits` bits of `index`.
#[inline]
pub fn bit_reverse(index: usize, bits: u32) -> usize {
    index.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0)
}
