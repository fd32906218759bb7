//! How OpenFHE splits CoeffToSlot and SlotToCoeff into stages, which fixes the keys that its clients make.

use std::collections::BTreeSet;

use crate::circuits::sums;
use crate::ckks::keyring::shortest;
use crate::{BootstrapSettings, Context, SecretDistribution};

/// The levels that OpenFHE's bootstrap spends. Ours spends no more.
pub(crate) fn depth(level_budget: [usize; 2], secret: SecretDistribution) -> usize {
    level_budget[0].saturating_add(level_budget[1]).saturating_add(eval_mod_depth(secret))
}

/// What OpenFHE spends on everything but CoeffToSlot and SlotToCoeff.
fn eval_mod_depth(secret: SecretDistribution) -> usize {
    match secret {
        SecretDistribution::SparseTernary | SecretDistribution::SparseEncapsulated => 10,
        SecretDistribution::UniformTernary | SecretDistribution::Gaussian => 14,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    CoeffToSlot = 0,
    SlotToCoeff = 1,
}

/// A run of FFT layers, whose closest butterflies are `stride` apart.
#[derive(Clone, Copy, Debug)]
pub(super) struct Layers {
    pub stride: usize,
    pub count: u32,
    /// Whether this stage takes what the others left over.
    remainder: bool,
}

impl Layers {
    pub fn new(stride: usize, count: u32) -> Self {
        Self { stride, count, remainder: false }
    }
}

/// The stages of one direction, in the order in which they run. One slot counts as one layer.
pub(super) fn stages(settings: &BootstrapSettings, direction: Direction) -> Vec<Layers> {
    let layers = settings.slots.ilog2().max(1);
    let budget = settings.level_budget[direction as usize].clamp(1, layers as usize) as u32;
    let mut each = layers.div_ceil(budget);
    if layers.div_ceil(each) < budget {
        each -= 1;
    }
    let counts = (1..budget).map(|_| each).chain([layers - each * (budget - 1)]);
    let mut done = 0;
    let stage = |count| {
        let below = if direction == Direction::SlotToCoeff { done } else { layers - done - count };
        done += count;
        Layers { stride: 1 << below, count, remainder: count != each }
    };
    counts.map(stage).collect()
}

/// The rotations that OpenFHE 1.6.1's `EvalBootstrapKeyGen` makes keys for, besides conjugation.
pub(crate) fn rotations(context: &Context, settings: &BootstrapSettings) -> Vec<i64> {
    let (slots, cycle) = (settings.slots, context.ring_dimension() / 2);
    let mut steps: BTreeSet<usize> =
        sums::rotations(cycle / slots).into_iter().map(|k| k as usize * slots).collect();
    let directions = [Direction::CoeffToSlot, Direction::SlotToCoeff];
    let single_stages = directions.iter().all(|&d| stages(settings, d).len() == 1);
    for (direction, modulus) in directions.into_iter().zip([slots, cycle]) {
        for stage in stages(settings, direction) {
            let span = 2usize << stage.count;
            let asked = settings.baby_steps[direction as usize];
            let default = 2 << (stage.count / 2 + u32::from(stage.count > 2));
            let babies =
                if (1..span).contains(&asked) && !stage.remainder { asked } else { default };
            if single_stages {
                steps.extend(1..=babies);
                break;
            }
            let last = if babies < span { babies } else { babies - 1 };
            steps.extend((1..=last).map(|j| j * stage.stride % modulus));
        }
        if single_stages {
            break;
        }
        steps.extend([1, (slots + 1) % cycle]);
    }
    let distinct: BTreeSet<i64> = steps.into_iter().map(|k| shortest(k, cycle)).collect();
    distinct.into_iter().filter(|&k| k != 0).collect()
}
