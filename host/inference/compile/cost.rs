//! A model of the CPU backend's time. It ranks the compiler's choices, and gives a rough estimate.
//!
//! The unit is one NTT of one limb at the context's ring dimension.

use crate::Context;
use crate::inference::diagonals::{Block, Bsgs};
use crate::inference::graph::{Graph, Op};

/// What one unit takes for each coefficient, on one core with AVX2.
const SECONDS_PER_COEFFICIENT: f64 = 7e-9;
/// A product of two limbs, with its share of the sums around it.
const PRODUCT: f64 = 0.15;
/// An NTT with its share of a base conversion.
const CONVERSION: f64 = 1.3;

pub(super) struct Costs {
    digit_size: usize,
    special: usize,
    depth: usize,
    ring_dimension: usize,
}

impl Costs {
    pub fn new(context: &Context) -> Self {
        let ring = context.ring();
        Self {
            digit_size: ring.digit_size(),
            special: ring.special().len(),
            depth: context.depth(),
            ring_dimension: ring.n(),
        }
    }

    pub fn seconds(&self, units: f64) -> f64 {
        units * self.ring_dimension as f64 * SECONDS_PER_COEFFICIENT
    }

    /// The limbs of Q and P, and the digits, of a ciphertext with so many levels left.
    fn sizes(&self, levels: usize) -> (f64, f64) {
        ((levels + 1 + self.special) as f64, (levels + 1).div_ceil(self.digit_size) as f64)
    }

    /// The limbs that are read from a key.
    pub fn key_limbs(&self, levels: usize) -> f64 {
        let (limbs, digits) = self.sizes(levels);
        2.0 * digits * limbs
    }

    /// The limbs of a ciphertext over Q and P.
    pub fn sum_limbs(&self, levels: usize) -> f64 {
        2.0 * self.sizes(levels).0
    }

    pub fn key_switch(&self, levels: usize) -> f64 {
        let (limbs, digits) = self.sizes(levels);
        CONVERSION * (digits + 2.0) * limbs + PRODUCT * self.key_limbs(levels)
    }

    /// What one more key counts as, for making, sending and loading it.
    pub fn key(&self) -> f64 {
        0.15 * self.key_limbs(self.depth)
    }

    /// It grows with the square of the limbs, of which the bootstrap's own are about sixteen.
    pub fn bootstrap(&self) -> f64 {
        14.0 * (self.depth as f64 * 0.75 + 18.0).powi(2)
    }

    /// One block of a matrix whose input has so many levels. `batch` sets the size of its plaintexts.
    pub fn block(&self, block: &Block, bsgs: &Bsgs, levels: usize, batch: usize) -> f64 {
        let (limbs, filled) =
            (self.sizes(levels).0, (2 * block.len * batch) as f64 / self.ring_dimension as f64);
        let diagonal = 2.0 * PRODUCT * limbs + filled * (limbs + 2.0);
        let baby = PRODUCT * (self.key_limbs(levels) + 2.0 * limbs);
        block.offsets.len() as f64 * diagonal
            + bsgs.babies.len() as f64 * baby
            + bsgs.groups.len() as f64 * self.key_switch(levels)
    }

    /// One ciphertext of a layer that ends with so many levels. A linear one counts as a typical convolution.
    pub fn layer(&self, graph: &Graph, layer: usize, levels: usize) -> f64 {
        match &graph.nodes[layer].op {
            Op::Series { coefficients, .. } => {
                let terms = coefficients.iter().filter(|&&c| c != 0.0).count() as f64;
                let depth = graph.depth(layer);
                (2.0 * terms.sqrt() + depth as f64) * self.key_switch(levels + depth / 2)
            }
            Op::Product => self.key_switch(levels + 1),
            _ => 20.0 * self.key_switch(levels + 1) + 200.0 * self.sizes(levels + 1).0,
        }
    }
}
