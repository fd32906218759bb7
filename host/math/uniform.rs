//! Uniform residues from a stream of random words.

use ferrofhe_device::modular::mul_high;
use rand_chacha::rand_core::RngCore;

use super::Modulus;

/// Takes one little-endian word for each residue, and then one more for each word that is rejected.
///
/// Stored keys draw their public half this way, so the order is part of their format. A rejected
/// word says nothing of those that are kept.
pub fn fill(random: &mut impl RngCore, modulus: &Modulus, out: &mut [u64]) {
    random.fill_bytes(bytemuck::cast_slice_mut(out));
    for residue in out {
        let mut word = u64::from_le(*residue);
        // Lemire's method: without the lowest 2^64 mod q remainders, all quotients are equally likely.
        while word.wrapping_mul(modulus.value) < modulus.word.value {
            word = random.next_u64();
        }
        *residue = mul_high(word, modulus.value);
    }
}
