//! Where the elements of a tensor lie in the slots.
//!
//! Position p of sample s is slot (p mod period) · batch + s of ciphertext p / period. Samples are
//! interleaved, so a rotation by a multiple of the batch turns each of them on its own.

use std::sync::Arc;

use super::limits::{MAX_CIPHERTEXTS, MAX_TENSOR};

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Layout {
    /// One for each element, all different.
    pub positions: Arc<[u32]>,
    /// The slots of one sample in one ciphertext: a power of two.
    pub period: usize,
    pub ciphertexts: usize,
}

impl Layout {
    /// The most positions that a tensor is spread over.
    pub const MAX_EXTENT: usize = 4 * MAX_TENSOR;

    /// With the shortest period that holds the positions, up to `width`, which is a power of two.
    /// `None` if two collide, or they reach too far.
    pub fn new(positions: impl IntoIterator<Item = usize>, width: usize) -> Option<Self> {
        let fitting = positions.into_iter().map(|p| (p < Self::MAX_EXTENT).then_some(p as u32));
        let positions: Arc<[u32]> = fitting.collect::<Option<_>>()?;
        let extent = *positions.iter().max()? as usize + 1;
        let mut is_taken = vec![false; extent];
        let collides =
            positions.iter().any(|&p| std::mem::replace(&mut is_taken[p as usize], true));
        let period = extent.next_power_of_two().min(width);
        let ciphertexts = extent.div_ceil(period);
        (!collides && ciphertexts <= MAX_CIPHERTEXTS).then_some(Self {
            positions,
            period,
            ciphertexts,
        })
    }

    /// The ciphertext of an element, and its position there.
    #[inline]
    pub fn place(&self, element: usize) -> (usize, usize) {
        let position = self.positions[element] as usize;
        (position >> self.period.trailing_zeros(), position & (self.period - 1))
    }

    /// The slots of each ciphertext, given the value of each element for each sample.
    pub fn pack(&self, batch: usize, value: impl Fn(usize, usize) -> f64) -> Vec<Vec<f64>> {
        let mut slots = vec![vec![0.0; self.period * batch]; self.ciphertexts];
        for element in 0..self.positions.len() {
            let (ciphertext, position) = self.place(element);
            let lanes = slots[ciphertext][position * batch..][..batch].iter_mut();
            lanes.enumerate().for_each(|(sample, slot)| *slot = value(element, sample));
        }
        slots
    }
}
