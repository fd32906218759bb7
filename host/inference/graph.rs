//! The one graph type that every pass works on.
//!
//! A node is a flat tensor for one sample. A linear node is only a rule that gives the terms of each
//! of its elements, so running it in clear and turning it into a matrix share one definition.

use std::sync::Arc;

use super::limits::{MAX_ELEMENTS, MAX_NODES, MAX_PRODUCTS, MAX_TENSOR};
use crate::{Polynomial, Result};

/// In a [`Op::Gather`], an element that is zero.
pub(super) const ZERO: u32 = u32::MAX;

/// Nodes in an order in which they can run. The first is the input and the last is the output.
#[derive(Clone, Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    elements: usize,
    products: usize,
}

#[derive(Clone)]
pub(super) struct Node {
    pub op: Op,
    pub inputs: Vec<usize>,
    /// Only its product gives the node its meaning. The sides guide the choice of a layout.
    pub shape: Vec<usize>,
    /// That of the model's node that it came from.
    pub name: String,
}

#[derive(Clone)]
pub(super) enum Op {
    Input,
    Conv(Conv),
    /// Each run of `inner` elements times a matrix, which is stored by rows of that length.
    Dense {
        inner: usize,
        weights: Arc<[f64]>,
    },
    /// Picks elements from the inputs, counted as if these were joined end to end.
    Gather(Arc<[u32]>),
    Affine {
        scale: Pattern,
        shift: Pattern,
    },
    Add,
    /// Element by element.
    Product,
    /// An exact activation. Compiling replaces it by a series.
    Function(Function),
    /// Holds its input in ciphertexts. All the linear nodes that lead to it become one matrix.
    Store,
    /// A Chebyshev series on [−1, 1]. It holds outside too if it is exact.
    Series {
        coefficients: Arc<[f64]>,
        is_exact: bool,
    },
}

#[derive(Clone)]
pub(super) struct Function {
    pub apply: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
    /// If it is a polynomial.
    pub degree: Option<usize>,
    /// Whether its slope jumps somewhere, so that a series converges slowly.
    pub is_kinked: bool,
}

/// A convolution in two dimensions. The weights are by output, input within the group, row and column.
#[derive(Clone)]
pub(super) struct Conv {
    pub groups: usize,
    /// The channels that go into a group, and those that come out.
    pub group_inputs: usize,
    pub group_outputs: usize,
    pub axes: [Window; 2],
    pub weights: Arc<[f64]>,
}

/// How a kernel slides along one axis.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub input: usize,
    pub output: usize,
    pub kernel: usize,
    pub stride: usize,
    pub dilation: usize,
    /// The padding before the first element.
    pub pad: usize,
}

impl Window {
    pub const SINGLE: Self =
        Self { input: 1, output: 1, kernel: 1, stride: 1, dilation: 1, pad: 0 };

    /// The input under one tap of the kernel, or `None` in the padding.
    pub fn tap(&self, output: usize, tap: usize) -> Option<usize> {
        (output * self.stride + tap * self.dilation)
            .checked_sub(self.pad)
            .filter(|&at| at < self.input)
    }

    /// Each tap that is not in the padding, with its input.
    pub fn taps(&self, output: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..self.kernel).filter_map(move |tap| Some((tap, self.tap(output, tap)?)))
    }
}

/// One number for each element, stored once for each run and period, as befits one for each channel.
#[derive(Clone)]
pub(super) struct Pattern {
    pub values: Arc<[f64]>,
    pub run: usize,
}

impl Pattern {
    pub fn constant(value: f64) -> Self {
        Self { values: [value].into(), run: 1 }
    }

    /// `values` is not empty.
    pub fn of(values: &[f64]) -> Self {
        let changes = (1..values.len()).filter(|&i| values[i] != values[i - 1]);
        let run = changes.fold(values.len(), num_integer::gcd);
        let mut values = Vec::from_iter(values.iter().copied().step_by(run));
        let repeats = |&period: &usize| {
            values.len() % period == 0 && values[period..] == values[..values.len() - period]
        };
        let period = (1..values.len()).find(repeats).unwrap_or(values.len());
        values.truncate(period);
        Self { values: values.into(), run }
    }

    pub fn at(&self, index: usize) -> f64 {
        match *self.values {
            [only] => only,
            _ => self.values[index / self.run % self.values.len()],
        }
    }

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self { values: self.values.iter().map(|&value| change(value)).collect(), run: self.run }
    }
}

/// The product of some sides, which saturates.
pub(super) fn volume(sides: &[usize]) -> usize {
    sides.iter().fold(1, |product, &side| product.saturating_mul(side))
}

/// A series as the evaluator takes it.
pub(super) fn polynomial(coefficients: &[f64]) -> Result<Polynomial> {
    let mut doubled = coefficients.to_vec();
    doubled.iter_mut().take(1).for_each(|constant| *constant *= 2.0);
    Polynomial::chebyshev(&doubled, -1.0, 1.0)
}

impl Node {
    pub fn len(&self) -> usize {
        volume(&self.shape)
    }

    pub fn is_linear(&self) -> bool {
        matches!(
            self.op,
            Op::Conv(_) | Op::Dense { .. } | Op::Gather(_) | Op::Affine { .. } | Op::Add
        )
    }

    /// The most terms that one element has.
    pub fn fan_in(&self) -> usize {
        match &self.op {
            Op::Conv(conv) => {
                volume(&[conv.group_inputs, conv.axes[0].kernel, conv.axes[1].kernel])
            }
            Op::Dense { inner, .. } => *inner,
            _ => self.inputs.len(),
        }
    }

    /// Whether its sizes agree with each other and with those of its inputs, and its numbers are finite.
    fn is_sound(&self, inputs: &[usize]) -> bool {
        let (len, finite) = (self.len(), |values: &[f64]| values.iter().all(|x| x.is_finite()));
        match &self.op {
            Op::Input => inputs.is_empty(),
            Op::Conv(Conv {
                groups,
                group_inputs,
                group_outputs,
                axes: [rows, columns],
                weights,
            }) => {
                let is_small = |w: &Window| w.stride.max(w.dilation).max(w.pad) <= MAX_TENSOR;
                inputs == [volume(&[*groups, *group_inputs, rows.input, columns.input])]
                    && len == volume(&[*groups, *group_outputs, rows.output, columns.output])
                    && weights.len() == volume(&[*groups, *group_outputs, self.fan_in()])
                    && !weights.is_empty()
                    && is_small(rows)
                    && is_small(columns)
                    && finite(weights)
            }
            Op::Dense { inner, weights } => {
                let outputs = weights.len().checked_div(*inner).unwrap_or(0);
                outputs > 0
                    && len % outputs == 0
                    && inputs == [len / outputs * inner]
                    && finite(weights)
            }
            Op::Gather(picks) => {
                let total: usize = inputs.iter().sum();
                total > 0
                    && picks.len() == len
                    && picks.iter().all(|&i| i == ZERO || (i as usize) < total)
            }
            Op::Affine { scale, shift } => {
                inputs == [len]
                    && [scale, shift]
                        .iter()
                        .all(|p| p.run > 0 && !p.values.is_empty() && finite(&p.values))
            }
            Op::Add | Op::Product => inputs == [len, len],
            Op::Function(_) | Op::Store => inputs == [len],
            Op::Series { coefficients, .. } => inputs == [len] && polynomial(coefficients).is_ok(),
        }
    }
}

impl Graph {
    /// Every node comes through here, so that no later pass can panic or run for long on a graph.
    pub fn push(&mut self, node: Node) -> Result<usize, String> {
        let inputs = node.inputs.iter().map(|&input| self.nodes.get(input).map(Node::len));
        let inputs: Vec<usize> =
            inputs.collect::<Option<_>>().ok_or("an input comes after its use")?;
        let len = node.len();
        if !(1..=MAX_TENSOR).contains(&len) {
            return Err(format!("a tensor must have 1 to {MAX_TENSOR} elements for each sample"));
        }
        if !node.is_sound(&inputs) || matches!(node.op, Op::Input) != self.nodes.is_empty() {
            return Err("its sizes do not fit together, or one of its numbers is not finite".into());
        }
        self.elements += len;
        self.products = self.products.saturating_add(len.saturating_mul(node.fan_in()));
        for (count, limit, what) in [
            (self.nodes.len() + 1, MAX_NODES, "nodes"),
            (self.elements, MAX_ELEMENTS, "elements in all its tensors"),
            (self.products, MAX_PRODUCTS, "multiplications for each sample"),
        ] {
            if count > limit {
                return Err(format!("the model is past the limit of {limit} {what}"));
            }
        }
        self.nodes.push(node);
        Ok(self.nodes.len() - 1)
    }

    pub fn output(&self) -> usize {
        self.nodes.len() - 1
    }

    /// Calls `term` with the node, the element and the weight of each term of one element of a
    /// linear node. Returns the constant that is added to them.
    #[inline]
    pub fn terms(&self, node: &Node, index: usize, mut term: impl FnMut(usize, usize, f64)) -> f64 {
        let first = node.inputs[0];
        match &node.op {
            Op::Conv(conv) => {
                let [rows, columns] = &conv.axes;
                let (line, x) = (index / columns.output, index % columns.output);
                let (channel, y) = (line / rows.output, line % rows.output);
                let (plane, taps) = (rows.input * columns.input, rows.kernel * columns.kernel);
                let start = channel / conv.group_outputs * conv.group_inputs * plane;
                let weights = &conv.weights[channel * conv.group_inputs * taps..];
                for (i, row) in rows.taps(y) {
                    for (j, column) in columns.taps(x) {
                        let (at, tap) =
                            (start + row * columns.input + column, i * columns.kernel + j);
                        for c in 0..conv.group_inputs {
                            term(first, at + c * plane, weights[tap + c * taps]);
                        }
                    }
                }
            }
            Op::Dense { inner, weights } => {
                let outputs = weights.len() / inner;
                let (start, row) =
                    (index / outputs * inner, &weights[index % outputs * inner..][..*inner]);
                row.iter().enumerate().for_each(|(k, &weight)| term(first, start + k, weight));
            }
            Op::Gather(picks) if picks[index] == ZERO => {}
            Op::Gather(picks) => {
                let mut pick = picks[index] as usize;
                for &input in &node.inputs {
                    let Some(rest) = pick.checked_sub(self.nodes[input].len()) else {
                        term(input, pick, 1.0);
                        break;
                    };
                    pick = rest;
                }
            }
            Op::Affine { scale, shift } => {
                term(first, index, scale.at(index));
                return shift.at(index);
            }
            _ => node.inputs.iter().for_each(|&input| term(input, index, 1.0)),
        }
        0.0
    }

    /// The linear nodes that a store merges, from the last to the first, and the others that they read.
    pub fn region(&self, store: usize) -> (Vec<usize>, Vec<usize>) {
        let mut waiting = std::collections::BTreeSet::from([self.nodes[store].inputs[0]]);
        let (mut linear, mut sources) = (Vec::new(), Vec::new());
        while let Some(index) = waiting.pop_last() {
            if self.nodes[index].is_linear() {
                linear.push(index);
                waiting.extend(&self.nodes[index].inputs);
            } else {
                sources.push(index);
            }
        }
        (linear, sources)
    }

    /// The nodes that are computed on ciphertexts, in order.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = usize> {
        (1..self.nodes.len()).filter(|&index| !self.nodes[index].is_linear())
    }

    /// The encrypted tensors that a layer reads.
    pub fn sources(&self, layer: usize) -> Vec<usize> {
        match self.nodes[layer].op {
            Op::Store => self.region(layer).1,
            _ => self.nodes[layer].inputs.clone(),
        }
    }

    /// The levels that a layer spends.
    pub fn depth(&self, layer: usize) -> usize {
        match &self.nodes[layer].op {
            Op::Series { coefficients, .. } => {
                polynomial(coefficients).expect("`push` checked it").depth()
            }
            _ => 1,
        }
    }

    /// Only the nodes that `output` depends on.
    pub fn ending_at(&self, output: usize) -> Result<Self, String> {
        let mut is_live = vec![false; output + 1];
        (is_live[0], is_live[output]) = (true, true);
        for index in (0..=output).rev() {
            if is_live[index] {
                self.nodes[index].inputs.iter().for_each(|&input| is_live[input] = true);
            }
        }
        let (mut graph, mut moved) = (Self::default(), vec![0; output + 1]);
        for index in (0..=output).filter(|&index| is_live[index]) {
            let mut node = self.nodes[index].clone();
            node.inputs.iter_mut().for_each(|input| *input = moved[*input]);
            moved[index] = graph.push(node)?;
        }
        Ok(graph)
    }
}
