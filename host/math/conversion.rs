//! Constants of the fast RNS base conversion (Bajard, Eynard, Hasan and Zucca, 2016), which is the
//! core of ModUp and ModDown.

use super::{Ring, primes};

/// From the primes mᵢ with product M to any other prime: Σ yᵢ·(M/mᵢ), with yᵢ = xᵢ·(M/mᵢ)⁻¹ mod mᵢ.
#[derive(Clone, Debug)]
pub struct Conversion<'a> {
    ring: &'a Ring,
    sources: Vec<usize>,
}

impl<'a> Conversion<'a> {
    pub fn new(ring: &'a Ring, sources: impl IntoIterator<Item = usize>) -> Self {
        Self { ring, sources: sources.into_iter().collect() }
    }

    /// From what a ModDown removes: the last `drop` of `limbs` primes of Q, then P.
    pub fn down(ring: &'a Ring, limbs: usize, drop: usize) -> Self {
        Self::new(ring, (limbs - drop..limbs).chain(ring.special()))
    }

    /// The prime indices of the mᵢ.
    pub fn sources(&self) -> &[usize] {
        &self.sources
    }

    /// (M/mᵢ)⁻¹ mod mᵢ, for the prime index of mᵢ.
    pub fn input_factor(&self, source: usize) -> u64 {
        primes::inverse(self.weight(source, source), self.ring.modulus(source))
    }

    /// M/mᵢ modulo the target, for the prime indices of both.
    pub fn weight(&self, source: usize, target: usize) -> u64 {
        self.ring.product_mod(self.sources.iter().copied().filter(|&i| i != source), target)
    }

    /// M modulo the target.
    #[cfg(any(test, feature = "internals", feature = "cuda"))]
    pub fn product(&self, target: usize) -> u64 {
        self.ring.product_mod(self.sources.iter().copied(), target)
    }

    /// M⁻¹ modulo a target that is no source.
    #[cfg(any(test, feature = "internals", feature = "cuda"))]
    pub fn inverse_product(&self, target: usize) -> u64 {
        primes::inverse(self.product(target), self.ring.modulus(target))
    }
}
