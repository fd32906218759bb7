//! A layer's matrix as diagonals over the slots, and the rotations that reach them.
//!
//! Two tensors may repeat with different periods. Diagonals are then counted modulo the shorter and
//! are as long as the longer. If the output is the shorter, its copies hold partial sums, which a
//! few rotations fold together (Juvekar, Vaikuntanathan and Chandrakasan, "GAZELLE", 2018).

use std::collections::{BTreeMap, BTreeSet};

use super::layout::Layout;
use super::limits::MAX_BLOCKS;
use super::matrix::Matrix;
use crate::{Error, Result};

/// What one ciphertext of a source adds to one ciphertext of the result.
pub(super) struct Block {
    pub source: usize,
    pub from: usize,
    pub to: usize,
    /// The shorter and the longer of the two periods.
    pub modulus: usize,
    pub len: usize,
    /// Whether the result's period is the shorter.
    pub folds: bool,
    /// The diagonals that are not zero, rising.
    pub offsets: Vec<usize>,
    /// For each of them, the weights by position in the tensor of the longer period.
    pub entries: Vec<Vec<(u32, f64)>>,
}

/// The blocks of a matrix, with their entries if those are wanted. Every ciphertext of the result has one.
pub(super) fn blocks<'a>(
    matrix: &Matrix,
    layout_of: impl Fn(usize) -> &'a Layout,
    output: &Layout,
    with_entries: bool,
) -> Result<Vec<Block>> {
    let mut blocks = Vec::new();
    let empty = |source: usize, from, to| {
        let (a, b) = (layout_of(source).period, output.period);
        let (offsets, entries) = Default::default();
        Block { source, from, to, modulus: a.min(b), len: a.max(b), folds: b < a, offsets, entries }
    };
    for (source, entries) in &matrix.parts {
        let input = layout_of(*source);
        let (modulus, folds) = (input.period.min(output.period), output.period < input.period);
        let placed = entries.iter().filter(|entry| entry.weight != 0.0).map(|entry| {
            let ((from, i), (to, o)) =
                (input.place(entry.column as usize), output.place(entry.row as usize));
            let offset = i.wrapping_sub(o) & (modulus - 1);
            (
                to * input.ciphertexts + from,
                offset,
                (if folds { i } else { o } as u32, entry.weight),
            )
        });
        let mut bitmaps: Vec<Vec<u64>> = vec![Vec::new(); input.ciphertexts * output.ciphertexts];
        let mut count = blocks.len();
        for (pair, offset, _) in placed.clone() {
            if bitmaps[pair].is_empty() {
                (bitmaps[pair], count) = (vec![0; modulus.div_ceil(64)], count + 1);
                if count > MAX_BLOCKS {
                    return Err(Error::argument(format!(
                        "a layer connects more than {MAX_BLOCKS} pairs of ciphertexts: take a larger \
                         ring or a smaller batch"
                    )));
                }
            }
            bitmaps[pair][offset / 64] |= 1 << (offset % 64);
        }
        let mut index_of = vec![0; bitmaps.len()];
        for (pair, bits) in bitmaps.iter().enumerate().filter(|(_, bits)| !bits.is_empty()) {
            let mut block = empty(*source, pair % input.ciphertexts, pair / input.ciphertexts);
            block.offsets.extend((0..modulus).filter(|d| bits[d / 64] >> (d % 64) & 1 == 1));
            block.entries = vec![Vec::new(); block.offsets.len()];
            index_of[pair] = blocks.len();
            blocks.push(block);
        }
        if with_entries {
            for (pair, offset, entry) in placed {
                let block = &mut blocks[index_of[pair]];
                block.entries[block.offsets.partition_point(|&other| other < offset)].push(entry);
            }
        }
    }
    let filled = BTreeSet::from_iter(blocks.iter().map(|block| block.to));
    for to in (0..output.ciphertexts).filter(|to| !filled.contains(to)) {
        blocks.push(Block {
            offsets: vec![0],
            entries: vec![Vec::new()],
            ..empty(matrix.parts[0].0, 0, to)
        });
    }
    Ok(blocks)
}

/// The rotations that fold the copies of a result of this period, one after another.
pub(super) fn fold_steps(blocks: &[Block], period: usize) -> impl Iterator<Item = usize> + use<> {
    let longest = blocks.iter().map(|block| block.len).fold(period, usize::max);
    (period.ilog2()..longest.ilog2()).map(|log| 1 << log)
}

/// Baby steps within a window around zero, and giant steps that are all powers of two. Layers then
/// share nearly all their keys, which the evaluator's own planner, seeing one matrix, cannot arrange.
///
/// Clients hold keys for these rotations, so a change here needs a new version of the model's file.
pub(super) struct Bsgs {
    /// Rising, and without 0.
    pub babies: Vec<i64>,
    /// By their whole rotation. The group 0 is the root.
    pub groups: BTreeMap<usize, Group>,
}

#[derive(Default)]
pub(super) struct Group {
    /// The index of each of its diagonals among the offsets, and its baby step.
    pub diagonals: Vec<(usize, i64)>,
    /// The rotation that takes it onto an earlier group.
    pub step: usize,
}

impl Bsgs {
    /// `window` is a power of two.
    pub fn new(block: &Block, window: usize) -> Self {
        let window = window.min(block.modulus);
        let (mut wanted, mut babies) = (BTreeMap::<usize, Vec<_>>::new(), BTreeSet::new());
        for (index, &offset) in block.offsets.iter().enumerate() {
            let giant = (offset + window / 2) / window * window;
            let baby = offset as i64 - giant as i64;
            wanted.entry(giant % block.modulus).or_default().push((index, baby));
            babies.insert(baby);
        }
        let mut groups = BTreeMap::from([(0, Group::default())]);
        for (giant, diagonals) in wanted {
            let powers = (0..usize::BITS).map(|log| 1 << log).take_while(|&step| step <= giant);
            let neighbours =
                powers.map(|step| giant - step).filter(|other| groups.contains_key(other));
            let recent = groups.keys().rev().take(64).copied();
            let nearest = neighbours.chain(recent).min_by_key(|other| (giant - other).count_ones());
            let mut at = nearest.expect("the root is there");
            while at < giant {
                let step = 1 << (giant - at).ilog2();
                at += step;
                groups.entry(at).or_insert(Group { diagonals: Vec::new(), step });
            }
            groups.entry(giant).or_default().diagonals = diagonals;
        }
        Self { babies: babies.into_iter().filter(|&baby| baby != 0).collect(), groups }
    }

    /// In positions, which the batch multiplies.
    pub fn rotations(&self) -> impl Iterator<Item = i64> {
        self.babies
            .iter()
            .copied()
            .chain(self.groups.values().skip(1).map(|group| group.step as i64))
    }
}
