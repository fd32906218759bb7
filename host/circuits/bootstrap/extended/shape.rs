//! How the layers of the slot FFT are split into stages, and the rotations that each stage takes.
//!
//! One split serves CoeffToSlot and SlotToCoeff, so that they share keys, and it serves every slot
//! count: with fewer slots, the layers of the widest strides only add up the copies of the message
//! (the *trace*), and SlotToCoeff leaves them out.

use std::ops::Range;

use crate::circuits::bootstrap::layout::{Direction, Layers};
use crate::circuits::bootstrap::packing::Packing;
use crate::circuits::linear::bsgs::{BsgsPlan, Group};

/// The most layers in one stage.
pub(super) const MAX_STAGE_LAYERS: u32 = 6;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Shape {
    pub log_n: u32,
    /// The most slots that a ciphertext may have.
    pub slots: usize,
    pub complex: bool,
    /// The layers of each stage, from the widest stride down. Two or more, which sum to log N − 1.
    pub stages: Vec<u32>,
}

/// One stage as it runs in one direction for one slot count.
pub(super) struct Pass {
    pub layers: Layers,
    /// How many slots its butterflies mix.
    pub radix: usize,
    /// How many copies of the message it adds up.
    pub copies: usize,
    /// Its diagonals, as multiples of the stride.
    pub diagonals: Range<usize>,
    /// After how many slots they repeat.
    pub period: usize,
    /// Whether all its entries are 1, so that it needs no rescale.
    pub is_trace: bool,
}

impl Shape {
    pub fn packing(&self, slots: usize) -> Packing {
        Packing::new(self.complex, slots, 1 << self.log_n)
    }

    /// In the order in which they run.
    pub(super) fn passes(&self, direction: Direction, slots: usize) -> Vec<Pass> {
        let mut below = self.log_n - 1;
        let pass = |&count: &u32| {
            below -= count;
            let (stride, size) = (1usize << below, 1usize << count);
            let radix = (slots / stride).clamp(1, size);
            let copies = if direction == Direction::CoeffToSlot { size / radix } else { 1 };
            // The widest butterflies wrap around. The others reach both ways, and each stage leaves
            // its output rotated so that they need left rotations only: see `Stage::chain`.
            let diagonals = match (stride * size >= slots, stride) {
                (true, _) => 0..radix * copies,
                (false, 1) => 1..2 * size,
                (false, _) => 0..2 * size - 1,
            };
            let period = match (self.packing(slots), stride, direction) {
                (Packing::SideBySide, 1, _) => 2 * slots,
                (Packing::Mirrored, 1, Direction::SlotToCoeff) => slots,
                _ => slots.min(stride * size),
            };
            let is_trace = radix == 1 && stride > 1;
            Pass { layers: Layers::new(stride, count), radix, copies, diagonals, period, is_trace }
        };
        let passes = Vec::from_iter(self.stages.iter().map(pass));
        match direction {
            Direction::CoeffToSlot => passes,
            Direction::SlotToCoeff => passes.into_iter().rev().filter(|p| !p.is_trace).collect(),
        }
    }
}

impl Pass {
    /// A giant step costs about eight baby steps, and needs no more keys when it is repeated.
    fn width(&self) -> usize {
        1 << self.layers.count.clamp(3, 4)
    }

    /// The number of baby steps and of giant steps.
    pub fn steps(&self) -> (usize, usize) {
        let last = self.diagonals.end - 1;
        (last.min(self.width() - 1), last / self.width())
    }

    /// Baby steps by the first multiples of the stride, and a chain of equal giant steps.
    pub fn bsgs(&self) -> BsgsPlan {
        let (stride, width, (babies, giants)) = (self.layers.stride, self.width(), self.steps());
        let group = |giant: usize| Group {
            babies: (0..width)
                .filter(|baby| self.diagonals.contains(&(giant * width + baby)))
                .map(|baby| baby.checked_sub(1))
                .collect(),
            turn: giant * width * stride,
            parent: giant.checked_sub(1).map(|parent| (parent, width * stride)),
        };
        let babies = (1..=babies).map(|baby| baby * stride).collect();
        BsgsPlan { babies, groups: (0..=giants).map(group).collect() }
    }

    /// Baby steps alone, for the stage after ModRaise. Even the rotation by 0 takes a key there,
    /// since these keys also switch from the ephemeral secret back to the client's.
    pub fn hoisted(&self) -> BsgsPlan {
        let babies = self.diagonals.clone().map(|k| k * self.layers.stride).collect();
        let root = Group { babies: self.diagonals.clone().map(Some).collect(), ..Group::default() };
        BsgsPlan { babies, groups: vec![root] }
    }
}
