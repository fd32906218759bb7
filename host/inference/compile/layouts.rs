//! Laying tensors out in the slots.
//!
//! A convolution has few diagonals if its output keeps its input's spacing. A stride then leaves
//! gaps, which other channels fill: the multiplexed packing of Lee et al., "Low-Complexity Deep
//! Convolutional Neural Networks on Fully Homomorphic Encryption Using Multiplexed Parallel
//! Convolutions" (2022), applied in one level as by Ebel, Garimella and Reagen, "Orion" (2025).
//! The spacing is read off the merged matrix, so pools, slices and transposes need no rules of their own.

use std::collections::BTreeSet;

use super::cost::Costs;
use super::levels::Schedule;
use crate::inference::diagonals::{Block, Bsgs, blocks};
use crate::inference::graph::{Graph, Op, volume};
use crate::inference::layout::Layout;
use crate::inference::limits::MAX_CIPHERTEXTS;
use crate::inference::matrix::Matrix;
use crate::{Error, Result};

/// The most baby steps of one block, each of which needs a key.
const MOST_BABIES: usize = 32;
/// The most positions that are looked at to find gaps for other channels.
const GAP_SEARCH: usize = 1 << 24;

pub(super) struct LaidOut {
    pub layout: Layout,
    /// For a store.
    pub blocks: Vec<Block>,
}

/// The layout of the input and of each layer, within `width` slots for each sample.
pub(super) fn lay_out(
    graph: &Graph,
    schedule: &Schedule,
    costs: &Costs,
    width: usize,
) -> Result<Vec<Option<LaidOut>>> {
    let too_wide = || {
        Error::argument(format!(
            "a tensor takes more than {MAX_CIPHERTEXTS} ciphertexts: take a larger ring or a smaller batch"
        ))
    };
    // The factors of a product must lie alike. Each node names the first one that it is tied to.
    let mut leaders = Vec::from_iter(0..graph.nodes.len());
    for node in graph.nodes.iter().filter(|node| matches!(node.op, Op::Product)) {
        let (a, b) = (leaders[node.inputs[0]], leaders[node.inputs[1]]);
        leaders
            .iter_mut()
            .filter(|leader| **leader == a.max(b))
            .for_each(|leader| *leader = a.min(b));
    }
    let mut all = Vec::from_iter(graph.nodes.iter().map(|_| None));
    all[0] = Some(LaidOut {
        layout: input_layout(graph, width).ok_or_else(too_wide)?,
        blocks: Vec::new(),
    });
    for layer in graph.layers() {
        let (node, layout_of) = (&graph.nodes[layer], |node: usize| {
            &all[node].as_ref().expect("it comes earlier").layout
        });
        if !matches!(node.op, Op::Store) {
            all[layer] =
                Some(LaidOut { layout: layout_of(node.inputs[0]).clone(), blocks: Vec::new() });
            continue;
        }
        let matrix = Matrix::of(graph, layer)?;
        let options = match leaders[layer] {
            leader if leader < layer => vec![layout_of(leader).clone()],
            _ => candidates(&matrix, &node.shape, layout_of, width),
        };
        let (mut best, mut refusal) = (None::<(f64, LaidOut)>, too_wide());
        for layout in options {
            let blocks = match blocks(&matrix, layout_of, &layout, false) {
                Ok(blocks) => blocks,
                Err(error) => {
                    refusal = error;
                    continue;
                }
            };
            let own = best_window(&blocks, costs, schedule.levels[layer] + 1, 1, &|_| 0.0).1;
            // Whatever follows works on every ciphertext, and a longer period means a smaller batch.
            let after = costs.bootstrap() * if schedule.bootstraps() { 1.0 } else { 0.1 };
            let waste = (layout.period * layout.ciphertexts) as f64 / node.len() as f64;
            let cost = (own + after * layout.ciphertexts as f64) * (1.0 + 0.02 * waste.log2());
            if best.as_ref().is_none_or(|best| cost < best.0) {
                best = Some((cost, LaidOut { layout, blocks }));
            }
        }
        all[layer] = Some(best.ok_or(refusal)?.1);
    }
    Ok(all)
}

/// The width of baby steps that is cheapest for a layer, and its cost without that of `keys`.
pub(super) fn best_window(
    blocks: &[Block],
    costs: &Costs,
    levels: usize,
    batch: usize,
    keys: &dyn Fn(i64) -> f64,
) -> (usize, f64) {
    let widest = blocks.iter().map(|block| block.modulus).max().unwrap_or(1);
    let priced = (0..=widest.ilog2()).map(|log| 1 << log).map_while(|window| {
        let (mut work, mut rotations) = (0.0, BTreeSet::new());
        for block in blocks {
            let bsgs =
                Some(Bsgs::new(block, window)).filter(|bsgs| bsgs.babies.len() <= MOST_BABIES)?;
            work += costs.block(block, &bsgs, levels, batch);
            rotations.extend(bsgs.rotations());
        }
        Some((work + rotations.into_iter().map(keys).sum::<f64>(), window, work))
    });
    let (_, window, work) =
        priced.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a window of 1 has no baby steps");
    (window, work)
}

/// The client may put the input in any order, so it takes the one that the first convolution reads:
/// channel by channel, each starting at a multiple of a power of two.
fn input_layout(graph: &Graph, width: usize) -> Option<Layout> {
    let len = graph.nodes[0].len();
    let by_channel = || {
        let (reader, conv) = graph.nodes.iter().find_map(|node| match &node.op {
            Op::Conv(conv) => Some((node.inputs[0], conv)),
            _ => None,
        })?;
        let plane = Some(len / (conv.groups * conv.group_inputs)).filter(|&plane| plane > 0)?;
        let (mut positions, mut ranks) = (vec![None; len], 0..);
        for element in 0..graph.nodes[reader].len() {
            let mut place = Some((reader, element));
            while let Some((node, element)) = place.filter(|place| place.0 > 0) {
                matches!(graph.nodes[node].op, Op::Gather(_) | Op::Affine { .. }).then_some(())?;
                place = None;
                graph.terms(&graph.nodes[node], element, |input, at, _| place = Some((input, at)));
            }
            if let Some((_, element)) = place.filter(|place| positions[place.1].is_none()) {
                positions[element] = ranks
                    .next()
                    .map(|rank| rank / plane * plane.next_power_of_two() + rank % plane);
            }
        }
        Layout::new(positions.into_iter().collect::<Option<Vec<_>>>()?, width)
    };
    by_channel().or_else(|| Layout::new(0..len, width))
}

fn candidates<'a>(
    matrix: &Matrix,
    shape: &[usize],
    layout_of: impl Fn(usize) -> &'a Layout,
    width: usize,
) -> Vec<Layout> {
    let (len, sides) =
        (volume(shape), Vec::from_iter(shape.iter().copied().filter(|&side| side > 1)));
    let sources = matrix.parts.iter().map(|part| layout_of(part.0));
    let mut all = Vec::from_iter(Layout::new(0..len, width));
    all.extend(sources.clone().filter(|layout| layout.positions.len() == len).cloned());
    let widest = sources
        .map(|layout| layout.period * layout.ciphertexts)
        .fold(2 * len.next_power_of_two(), usize::max);

    // The channels may come first or last, or there may be only one.
    let channel_axes = [None, Some(0), sides.len().checked_sub(1)];
    for channel_axis in BTreeSet::from(channel_axes).into_iter().filter(|_| !sides.is_empty()) {
        for pitches in BTreeSet::from(
            [false, true].map(|by_last| pitches(matrix, &sides, channel_axis, by_last, &layout_of)),
        )
        .into_iter()
        .flatten()
        {
            let grids = [true, false]
                .into_iter()
                .filter_map(|fills_gaps| grid(&sides, channel_axis, &pitches, fills_gaps, width));
            all.extend(grids.filter(|layout| layout.period * layout.ciphertexts <= widest));
        }
    }
    let mut distinct = Vec::new();
    for layout in all {
        if !distinct.contains(&layout) {
            distinct.push(layout);
        }
    }
    distinct
}

/// How far the inputs of an element move when it moves by one along each axis, judged in the middle
/// of the tensor by the first input or by the last. The channels' axis gets 0.
fn pitches<'a>(
    matrix: &Matrix,
    sides: &[usize],
    channel_axis: Option<usize>,
    by_last: bool,
    layout_of: impl Fn(usize) -> &'a Layout,
) -> Option<Vec<usize>> {
    let stride = |axis: usize| volume(&sides[axis + 1..]);
    let middle: usize = (0..sides.len()).map(|axis| (sides[axis] - 1) / 2 * stride(axis)).sum();
    let pitch = |axis: usize| {
        matrix.parts.iter().find_map(|(source, entries)| {
            let [here, next] = [middle, middle + stride(axis)].map(|row| {
                let own =
                    entries[entries.partition_point(|entry| (entry.row as usize) < row)..].iter();
                let own = own.take_while(|entry| entry.row as usize == row);
                let positions =
                    own.map(|entry| layout_of(*source).positions[entry.column as usize] as usize);
                if by_last { positions.max() } else { positions.min() }
            });
            next?.checked_sub(here?).filter(|&pitch| pitch > 0)
        })
    };
    (0..sides.len())
        .map(|axis| if Some(axis) == channel_axis { Some(0) } else { pitch(axis) })
        .collect()
}

/// Each channel on a grid of these pitches, in blocks whose size is a power of two.
fn grid(
    sides: &[usize],
    channel_axis: Option<usize>,
    pitches: &[usize],
    fills_gaps: bool,
    width: usize,
) -> Option<Layout> {
    let spread = |offset: &dyn Fn(usize, usize) -> Option<usize>| {
        (0..sides.len()).fold(vec![0], |outer, axis| {
            outer
                .iter()
                .flat_map(|base| {
                    (0..sides[axis]).filter_map(move |i| Some(base + offset(axis, i)?))
                })
                .collect()
        })
    };
    let plane =
        spread(&|axis, i| (Some(axis) != channel_axis || i == 0).then(|| i * pitches[axis]));
    let extent = Some(plane.iter().max()? + 1).filter(|&extent| extent <= Layout::MAX_EXTENT)?;
    let (block, channels) =
        (extent.next_power_of_two(), channel_axis.map_or(1, |axis| sides[axis]));
    let (mut is_taken, mut shifts, mut looked_at) = (vec![false; block], Vec::new(), 0);
    for shift in 0..=if fills_gaps { block - extent } else { 0 } {
        let collision = plane.iter().position(|position| is_taken[position + shift]);
        looked_at += collision.unwrap_or(plane.len()) + 1;
        if collision.is_none() {
            plane.iter().for_each(|position| is_taken[position + shift] = true);
            shifts.push(shift);
        }
        if shifts.len() == channels || looked_at > GAP_SEARCH {
            break;
        }
    }
    let start = |channel: usize| {
        (channel / shifts.len()).saturating_mul(block).min(Layout::MAX_EXTENT)
            + shifts[channel % shifts.len()]
    };
    Layout::new(
        spread(&|axis, i| {
            Some(if Some(axis) == channel_axis { start(i) } else { i * pitches[axis] })
        }),
        width,
    )
}
