//! The values of an ONNX graph as it is read, and the graph that they build.

use std::sync::Arc;

use super::pointwise::Pointwise;
use crate::inference::graph::{Graph, Node, Op, Pattern, ZERO, volume};
use crate::inference::limits::{MAX_CONSTANTS, MAX_RANK, MAX_TENSOR};

#[derive(Clone)]
pub(super) enum Value {
    Plain(Plain),
    Secret(Secret),
}

/// A tensor that does not depend on the input.
#[derive(Clone)]
pub(super) struct Plain {
    pub shape: Vec<usize>,
    pub values: Arc<[f64]>,
    /// Whether it has an integer type, whose division truncates.
    pub is_whole: bool,
}

/// A tensor that depends on the input: a node, read in some shape, through a function or not.
#[derive(Clone)]
pub(super) struct Secret {
    pub shape: Vec<usize>,
    pub node: usize,
    pub pending: Option<Pointwise>,
}

impl Plain {
    pub fn scalar(value: f64, is_whole: bool) -> Self {
        Self { shape: Vec::new(), values: [value].into(), is_whole }
    }

    pub fn vector(values: Vec<f64>, is_whole: bool) -> Self {
        Self { shape: vec![values.len()], values: values.into(), is_whole }
    }

    /// Returns the number of elements. The sides of an empty tensor are bounded too.
    pub fn check_shape(shape: &[usize]) -> Result<usize, String> {
        if shape.len() > MAX_RANK
            || volume(&Vec::from_iter(shape.iter().map(|&side| side.max(1)))) > MAX_CONSTANTS
        {
            return Err(format!(
                "a tensor is past the limit of {MAX_RANK} axes or {MAX_CONSTANTS} elements"
            ));
        }
        Ok(volume(shape))
    }

    /// The value that all its elements have, if there is one.
    pub fn uniform(&self) -> Option<f64> {
        self.values
            .first()
            .copied()
            .filter(|&first| self.values.iter().all(|&value| value == first))
    }
}

impl Value {
    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Plain(Plain { shape, .. }) | Self::Secret(Secret { shape, .. }) => shape,
        }
    }

    /// The same elements in the same order. The caller has checked their number.
    pub fn reshaped(mut self, sides: Vec<usize>) -> Self {
        let (Self::Plain(Plain { shape, .. }) | Self::Secret(Secret { shape, .. })) = &mut self;
        *shape = sides;
        self
    }
}

/// For one axis of a result: what each of its indices adds to the place of the element that is
/// picked, or `None` for a zero.
pub(super) type AxisPicks = Vec<Option<usize>>;

pub(super) fn strides(shape: &[usize]) -> Vec<usize> {
    (0..shape.len()).map(|axis| volume(&shape[axis + 1..])).collect()
}

/// The picks that change nothing.
pub(super) fn identity(shape: &[usize]) -> Vec<AxisPicks> {
    shape
        .iter()
        .zip(strides(shape))
        .map(|(&side, stride)| (0..side).map(|i| Some(i * stride)).collect())
        .collect()
}

/// The shape that two others broadcast to.
pub(super) fn broadcast_shape(a: &[usize], b: &[usize]) -> Result<Vec<usize>, String> {
    let side =
        |shape: &[usize], back: usize| shape.len().checked_sub(back).map_or(1, |axis| shape[axis]);
    let joined = |back| match (side(a, back), side(b, back)) {
        (1, side) | (side, 1) => Ok(side),
        (x, y) if x == y => Ok(x),
        _ => Err(format!("the shapes {a:?} and {b:?} do not broadcast")),
    };
    (1..=a.len().max(b.len())).rev().map(joined).collect()
}

/// Builds the graph. Operations on constants alone are worked out at once.
#[derive(Default)]
pub(super) struct Builder {
    pub graph: Graph,
    /// That of the node that is being read.
    pub name: String,
    /// The numbers that have been handled, which bounds both memory and time.
    spent: usize,
}

impl Builder {
    /// Accounts for a tensor that is about to be made, and returns its size.
    pub fn charge(&mut self, shape: &[usize]) -> Result<usize, String> {
        let count = Plain::check_shape(shape)?;
        self.spent += count;
        if self.spent > 4 * MAX_CONSTANTS {
            return Err(format!(
                "reading the model takes more than the limit of {} numbers",
                4 * MAX_CONSTANTS
            ));
        }
        Ok(count)
    }

    pub fn push(&mut self, op: Op, inputs: Vec<usize>, shape: Vec<usize>) -> Result<Value, String> {
        // An elementwise node keeps the sides that its input was made with, even after a Flatten.
        let sides = match op {
            Op::Input | Op::Conv(_) | Op::Dense { .. } | Op::Gather(_) => shape.clone(),
            _ => self.graph.nodes[inputs[0]].shape.clone(),
        };
        let node = self.graph.push(Node { op, inputs, shape: sides, name: self.name.clone() })?;
        Ok(Value::Secret(Secret { shape, node, pending: None }))
    }

    /// The node that holds a value.
    pub fn node(&mut self, value: &Value) -> Result<usize, String> {
        match value {
            Value::Secret(Secret { node, pending: None, .. }) => Ok(*node),
            Value::Secret(Secret { node, pending: Some(function), .. }) => {
                function.applied_to(self, *node)
            }
            Value::Plain(_) => {
                Err("it is supported only on a tensor that depends on the model's input".into())
            }
        }
    }

    /// scale · x + shift.
    pub fn affine(&mut self, x: &Value, scale: Pattern, shift: Pattern) -> Result<Value, String> {
        let input = self.node(x)?;
        self.push(Op::Affine { scale, shift }, vec![input], x.shape().to_vec())
    }

    /// The tensor with one side for each of `axes`. The places count through all the sources.
    pub fn select(&mut self, sources: &[Value], axes: &[AxisPicks]) -> Result<Value, String> {
        let shape = Vec::from_iter(axes.iter().map(Vec::len));
        if self.charge(&shape)? > MAX_TENSOR
            && sources.iter().any(|source| matches!(source, Value::Secret(_)))
        {
            return Err(format!(
                "a tensor is past the limit of {MAX_TENSOR} elements for each sample"
            ));
        }
        let picks = axes.iter().fold(vec![0], |outer: Vec<u32>, axis| {
            let add = |base: u32, pick: &Option<usize>| {
                pick.map_or(ZERO, |pick| base.saturating_add(pick as u32))
            };
            outer.iter().flat_map(|&base| axis.iter().map(move |pick| add(base, pick))).collect()
        });
        self.gather(sources, picks, shape)
    }

    pub fn gather(
        &mut self,
        sources: &[Value],
        mut picks: Vec<u32>,
        shape: Vec<usize>,
    ) -> Result<Value, String> {
        if let [only] = sources
            && picks.iter().copied().eq(0..volume(only.shape()) as u32)
        {
            return Ok(only.clone().reshaped(shape));
        }
        // Where each source starts among them all, and among those that are secret.
        let (mut starts, mut inputs, mut ends) = (Vec::new(), Vec::new(), (0, 0));
        for source in sources {
            starts.push(ends);
            ends.0 += volume(source.shape());
            if let Value::Secret(_) = source {
                inputs.push(self.node(source)?);
                ends.1 += volume(source.shape());
            }
        }
        let mut constants = vec![0.0; picks.len()];
        for (pick, constant) in
            picks.iter_mut().zip(&mut constants).filter(|(pick, _)| **pick != ZERO)
        {
            let which = starts.partition_point(|start| start.0 <= *pick as usize) - 1;
            let element = *pick as usize - starts[which].0;
            match &sources[which] {
                Value::Plain(plain) => (*pick, *constant) = (ZERO, plain.values[element]),
                Value::Secret(_) => *pick = (starts[which].1 + element) as u32,
            }
        }
        if inputs.is_empty() {
            let is_whole = matches!(sources, [Value::Plain(Plain { is_whole: true, .. }), ..]);
            return Ok(Value::Plain(Plain { shape, values: constants.into(), is_whole }));
        }
        let picked = self.push(Op::Gather(picks.into()), inputs, shape)?;
        if constants.iter().all(|&constant| constant == 0.0) {
            return Ok(picked);
        }
        self.affine(&picked, Pattern::constant(1.0), Pattern::of(&constants))
    }

    /// `order` is a permutation of the axes.
    pub fn transpose(&mut self, x: &Value, order: &[usize]) -> Result<Value, String> {
        let axes = identity(x.shape());
        self.select(
            std::slice::from_ref(x),
            &Vec::from_iter(order.iter().map(|&axis| axes[axis].clone())),
        )
    }

    pub fn broadcast(&mut self, x: &Value, shape: &[usize]) -> Result<Value, String> {
        if broadcast_shape(x.shape(), shape)? != shape {
            return Err(format!("the shape {:?} does not broadcast to {shape:?}", x.shape()));
        }
        if Plain::check_shape(shape)? == volume(x.shape()) {
            return Ok(x.clone().reshaped(shape.to_vec()));
        }
        let padded = [&vec![1; shape.len() - x.shape().len()], x.shape()].concat();
        let stretched = |(picks, &side): (AxisPicks, &usize)| {
            if picks.len() == 1 { vec![Some(0); side] } else { picks }
        };
        self.select(
            std::slice::from_ref(x),
            &Vec::from_iter(identity(&padded).into_iter().zip(shape).map(stretched)),
        )
    }
}
