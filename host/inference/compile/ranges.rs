//! Measuring, on the samples, how large each tensor gets.

use crate::inference::clear::{Lanes, Observer};
use crate::inference::graph::{Graph, Node, Op, Pattern};
use crate::{Error, Result};

/// About how many of an activation's inputs are kept, to judge a series by.
const PROBES: usize = 2048;

#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    fn of(values: impl IntoIterator<Item = f64>) -> Self {
        Self::hull(values.into_iter().map(|x| Self { low: x, high: x }))
    }

    pub fn hull(parts: impl IntoIterator<Item = Self>) -> Self {
        parts
            .into_iter()
            .fold(Self::EMPTY, |a, b| Self { low: a.low.min(b.low), high: a.high.max(b.high) })
    }

    pub fn middle(self) -> f64 {
        self.low / 2.0 + self.high / 2.0
    }

    /// Never zero, so that it can divide.
    pub fn radius(self) -> f64 {
        let radius = self.high / 2.0 - self.low / 2.0;
        if radius > 1e-12 * self.largest() { radius } else { self.largest() }
    }

    /// The largest magnitude, or 1 if all is zero.
    pub fn largest(self) -> f64 {
        Some(self.high.max(-self.low)).filter(|&largest| largest > 1e-100).unwrap_or(1.0)
    }
}

/// What was seen of one node.
#[derive(Clone, Default)]
pub(super) struct Seen {
    pub channels: Vec<Interval>,
    /// For the input of an activation: some values, each with its channel.
    pub probes: Vec<(usize, f64)>,
}

impl Seen {
    pub fn whole(&self) -> Interval {
        Interval::hull(self.channels.iter().copied())
    }

    pub fn widen(&mut self, other: &Self) {
        self.channels.resize(other.channels.len(), Interval::EMPTY);
        self.channels
            .iter_mut()
            .zip(&other.channels)
            .for_each(|(own, &other)| *own = Interval::hull([*own, other]));
    }
}

/// The elements of one channel. A channel with few of them says too little about its range, so then the tensor counts as one.
pub(super) fn channel_len(node: &Node) -> usize {
    match node.shape[..] {
        [1, channels, _, ..] if node.len() / channels >= 16 => node.len() / channels,
        _ => node.len(),
    }
}

struct Measurer<'a> {
    graph: &'a Graph,
    is_probed: &'a [bool],
    /// How many values of a probed node this observer keeps, and where it starts.
    probes: usize,
    first: usize,
    seen: Vec<Seen>,
}

impl Observer for Measurer<'_> {
    fn observe(&mut self, index: usize, tensor: &mut [Lanes]) -> Result<()> {
        let (node, values) = (&self.graph.nodes[index], tensor.as_flattened());
        let (len, lanes) = (channel_len(node), values.len() / tensor.len());
        if !values.iter().all(|x| x.abs() < 1e100) {
            return Err(Error::argument(format!(
                "on the samples, the node {} gives values that are not finite or are huge",
                node.name
            )));
        }
        let channels = values
            .chunks(len * lanes)
            .map(|channel| Interval::of(channel.iter().copied()))
            .collect();
        // A large prime step spreads the probes over all the elements and samples.
        let places = (0..self.probes)
            .map(|i| ((self.first + i) as u64 * 2_654_435_761 % values.len() as u64) as usize);
        let probes = places
            .filter(|_| self.is_probed[index])
            .map(|at| (at / lanes / len, values[at]))
            .collect();
        self.seen.push(Seen { channels, probes });
        Ok(())
    }
}

/// The exact outputs for some samples, and what was seen of each node.
pub(super) fn measure(graph: &Graph, samples: &[f64]) -> Result<(Vec<f64>, Vec<Seen>)> {
    let mut is_probed = vec![false; graph.nodes.len()];
    graph
        .nodes
        .iter()
        .filter(|node| matches!(node.op, Op::Function(_)))
        .for_each(|node| is_probed[node.inputs[0]] = true);
    let (width, mut outputs, mut all) =
        (graph.nodes[0].len(), Vec::new(), vec![Seen::default(); graph.nodes.len()]);
    let probes = (16 * PROBES).div_ceil(samples.len() / width).min(PROBES);
    // Slices keep the observers' memory bounded, however many samples there are.
    for slice in samples.chunks(1024 * width) {
        let measurer = |first| Measurer {
            graph,
            is_probed: &is_probed,
            probes,
            first: first * probes,
            seen: Vec::new(),
        };
        let (made, measurers) = graph.run(slice, measurer)?;
        outputs.extend(made);
        for measurer in measurers {
            for (all, seen) in all.iter_mut().zip(measurer.seen) {
                all.widen(&seen);
                all.probes.extend(seen.probes);
            }
        }
    }
    Ok((outputs, all))
}

/// The middle and the radius of each element of the input.
///
/// The columns of a table each get their own, since a year and a price have little in common.
/// Pixels and the like share one, so that a corner that was dark in every sample may light up.
pub(super) fn input_range(samples: &[f64], shape: &[usize], len: usize) -> [Pattern; 2] {
    let columns =
        Vec::from_iter((0..len).map(|i| Interval::of(samples[i..].iter().copied().step_by(len))));
    let whole = Interval::hull(columns.iter().copied());
    let wide = columns.iter().filter(|column| column.high - column.low >= whole.radius()).count();
    let is_table = shape.iter().filter(|&&side| side > 1).count() == 1 && 2 * wide <= len;
    let columns = if is_table { columns } else { vec![whole] };
    [Interval::middle, Interval::radius]
        .map(|part| Pattern::of(&Vec::from_iter(columns.iter().copied().map(part))))
}
