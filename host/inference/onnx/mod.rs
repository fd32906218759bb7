//! Reading an ONNX model into a graph for one sample, with its constants and shapes folded.

mod layers;
mod pointwise;
mod proto;
mod shapes;
mod value;
pub(super) mod writer;

use std::collections::{HashMap, HashSet};
use std::path::Path;

use self::proto::{ModelProto, NodeProto, is_standard};
use self::value::{Builder, Plain, Value};
use super::finish::{Finish, FinishKind};
use super::graph::{Graph, Op, volume};
use super::label;
use super::limits::{MAX_MODEL_BYTES, MAX_NODES, MAX_RANK};
use crate::{FileProblem, Result, Source};

/// Before this, broadcasting meant something else.
const OLDEST_OPSET: i64 = 7;

/// A model in clear.
pub(super) struct Network {
    pub graph: Graph,
    /// Of one sample.
    pub input_shape: Vec<usize>,
    pub output_shape: Vec<usize>,
    /// What the client does to the graph's output.
    pub finish: Vec<Finish>,
}

/// One node with its operands. One that is left out is `None`.
struct Call<'a> {
    node: &'a NodeProto<'a>,
    inputs: Vec<Option<Value>>,
    opset: i64,
    /// The batch that the model was exported with, or 1.
    batch: usize,
    folder: Option<&'a Path>,
}

impl Call<'_> {
    fn input(&self, index: usize) -> Result<&Value, String> {
        self.inputs
            .get(index)
            .and_then(Option::as_ref)
            .ok_or_else(|| format!("it lacks its input {index}"))
    }

    fn plain(&self, index: usize) -> Result<&Plain, String> {
        match self.input(index)? {
            Value::Plain(plain) => Ok(plain),
            Value::Secret(_) => Err(format!("its input {index} must be a constant")),
        }
    }

    /// A list that older opsets have as an attribute, and newer ones as an input.
    fn ints(&self, attribute: &str, index: usize) -> Result<Option<Vec<i64>>, String> {
        if self.input(index).is_err() {
            return self.node.ints(attribute);
        }
        let values = Some(&self.plain(index)?.values).filter(|values| values.len() <= MAX_NODES);
        Ok(Some(
            values
                .ok_or("one of its lists is too long")?
                .iter()
                .map(|&value| value as i64)
                .collect(),
        ))
    }

    /// The same for one number.
    fn number(&self, attribute: &str, index: usize, default: f64) -> Result<f64, String> {
        if self.input(index).is_err() {
            return self.node.float(attribute, default);
        }
        Ok(self.plain(index)?.values.first().copied().unwrap_or(default))
    }

    fn axes(&self, index: usize, rank: usize) -> Result<Option<Vec<usize>>, String> {
        let checked = |axes: Vec<i64>| match axes.len() {
            0..=MAX_RANK => axes.into_iter().map(|axis| axis_of(axis, rank)).collect(),
            _ => Err("it has too many axes".into()),
        };
        self.ints("axes", index)?.map(checked).transpose()
    }
}

/// An axis or an index, which counts from the end if it is negative.
fn axis_of(axis: i64, count: usize) -> Result<usize, String> {
    let index = usize::try_from(if axis < 0 { axis + count as i64 } else { axis }).ok();
    index
        .filter(|&index| index < count)
        .ok_or_else(|| format!("the axis or index {axis} is not one of {count}"))
}

fn sizes(values: Vec<i64>) -> Result<Vec<usize>, String> {
    values
        .into_iter()
        .map(|value| value.try_into().map_err(|_| format!("the size {value} is not valid")))
        .collect()
}

/// `folder` is where weights in other files are looked for. `samples` is the shape of an array of
/// samples, which settles the sides that the model leaves open.
pub(super) fn read(source: &Source, folder: Option<&Path>, samples: &[usize]) -> Result<Network> {
    if source.len() > MAX_MODEL_BYTES as u64 {
        return Err(source.refuse(FileProblem::PastLimit {
            what: "bytes in an ONNX model",
            limit: MAX_MODEL_BYTES,
        }));
    }
    let bytes = source.bytes_at(0, MAX_MODEL_BYTES)?;
    ModelProto::parse(&bytes)
        .and_then(|model| network(&model, folder, samples))
        .map_err(|problem| source.invalid(problem))
}

/// The shape of the graph's input for one sample, that of a row of the user's arrays, and the model's own batch.
fn input_shape(
    declared: Option<&[usize]>,
    samples: &[usize],
) -> Result<(Vec<usize>, Vec<usize>, usize), String> {
    let row = samples.get(1..).unwrap_or_default();
    let (batch, sides) = match declared {
        None => (1, row),
        Some(whole) if whole == row && whole.first() != Some(&1) => {
            return Ok((row.to_vec(), row.to_vec(), 1));
        }
        Some([batch, sides @ ..]) => (*batch.max(&1), sides),
        Some([]) => return Ok((Vec::new(), Vec::new(), 1)),
    };
    if sides.contains(&0) && sides.len() != row.len() {
        return Err(format!(
            "the input has open sides, so the samples must have {} axes",
            sides.len() + 1
        ));
    }
    let sides = Vec::from_iter(
        sides.iter().enumerate().map(|(axis, &side)| if side == 0 { row[axis] } else { side }),
    );
    Ok(([&[1], &sides[..]].concat(), sides, batch))
}

fn network(
    model: &ModelProto,
    folder: Option<&Path>,
    samples: &[usize],
) -> Result<Network, String> {
    if model.opset < OLDEST_OPSET {
        return Err(format!(
            "the model has opset {}: export it with opset {OLDEST_OPSET} or later",
            model.opset
        ));
    }
    let initializers: HashMap<_, _> = model.initializers.iter().copied().collect();
    let inputs =
        Vec::from_iter(model.inputs.iter().filter(|input| !initializers.contains_key(input.0)));
    let (&[(input, declared)], &[output]) = (&inputs[..], &model.outputs[..]) else {
        return Err(format!(
            "a model must have one input and one output, and this has {} and {}: join them into one tensor each",
            inputs.len(),
            model.outputs.len()
        ));
    };
    let (shape, input_shape, batch) = input_shape(declared.as_deref(), samples)?;
    let mut builder = Builder::default();
    builder.name = label(input);
    builder.charge(&shape)?;
    let mut values = HashMap::from([(*input, builder.push(Op::Input, Vec::new(), shape)?)]);

    let mut finish = Vec::new();
    for (node, is_final) in needed_nodes(model, output) {
        builder.name = label(node.name);
        let mut lower_node = || {
            let mut inputs = Vec::new();
            for &name in &node.inputs {
                if let (false, Some(&tensor)) = (values.contains_key(name), initializers.get(name))
                {
                    let plain = proto::tensor(tensor, folder)?;
                    builder.charge(&plain.shape)?;
                    values.insert(name, Value::Plain(plain));
                }
                inputs.push(match values.get(name) {
                    None if !name.is_empty() => {
                        return Err(format!("nothing before it makes its input {}", label(name)));
                    }
                    value => value.cloned(),
                });
            }
            let call = Call { node, inputs, opset: model.opset, batch, folder };
            lower(&mut builder, &call, is_final.then_some(&mut finish))
        };
        let results = lower_node().map_err(|problem| {
            format!(
                "the operator {} of the node {}: {problem}",
                label(node.operator),
                label(node.name)
            )
        })?;
        values
            .extend(node.outputs.iter().copied().zip(results).filter(|(name, _)| !name.is_empty()));
    }

    let result = values.get(output).filter(|value| matches!(value, Value::Secret(_)));
    let result = result.ok_or("the model's output does not depend on its input")?;
    let last = builder.node(result)?;
    let has_batch = input_shape.len() < builder.graph.nodes[0].shape.len();
    let output_shape =
        result.shape().strip_prefix(&[1]).filter(|_| has_batch).unwrap_or(result.shape()).to_vec();
    Ok(Network { graph: builder.graph.ending_at(last)?, input_shape, output_shape, finish })
}

/// The nodes that the output depends on, in order, and whether each is followed only by steps that
/// a client can do.
fn needed_nodes<'a>(model: &'a ModelProto, output: &'a str) -> Vec<(&'a NodeProto<'a>, bool)> {
    const FINAL: [&str; 7] =
        ["Identity", "Dropout", "Cast", "Reshape", "Flatten", "Squeeze", "Unsqueeze"];
    let (mut wanted, mut tail, mut nodes) = (HashSet::from([output]), output, Vec::new());
    for node in model.nodes.iter().rev() {
        if !node.outputs.iter().any(|name| !name.is_empty() && wanted.contains(name)) {
            continue;
        }
        let is_final = node.outputs[0] == tail
            && (FINAL.contains(&node.operator) || FinishKind::named(node.operator).is_some());
        if is_final {
            tail = node.inputs.first().unwrap_or(&"");
        }
        wanted.extend(&node.inputs);
        nodes.push((node, is_final));
    }
    nodes.reverse();
    nodes
}

fn lower(
    builder: &mut Builder,
    call: &Call,
    finish: Option<&mut Vec<Finish>>,
) -> Result<Vec<Value>, String> {
    let operator = call.node.operator;
    if !is_standard(call.node.domain) {
        return Err(format!(
            "operators of the domain {} are not supported",
            label(call.node.domain)
        ));
    }
    match (FinishKind::named(operator), finish) {
        (Some(kind), Some(finish)) if finish.len() < MAX_RANK => {
            return finished(call, kind, finish).map(|value| vec![value]);
        }
        // The class from an ArgMax is whole already.
        (None, Some(finish))
            if operator == "Cast"
                && finish.last().is_some_and(|last| last.kind == FinishKind::ArgMax) =>
        {
            return Ok(vec![call.input(0)?.clone()]);
        }
        (Some(kind), _) if kind != FinishKind::Sigmoid => {
            return Err(
                "it is supported only at the end of a model, where the client does it".into()
            );
        }
        _ => {}
    }
    if let Some(shape) = shapes::reshaped(call)? {
        return Ok(vec![call.input(0)?.clone().reshaped(shape)]);
    }
    // This bounds the work on operands that is not accounted for as a new tensor.
    for input in call.inputs.iter().flatten() {
        builder.charge(&[volume(input.shape()) / 4])?;
    }
    if operator == "Split" {
        return shapes::split(builder, call);
    }
    for family in [shapes::lower, pointwise::lower, layers::lower] {
        if let Some(value) = family(builder, call)? {
            return Ok(vec![value]);
        }
    }
    Err("it is not supported; the manual's page on inference lists the operators that are".into())
}

/// Leaves a step to the client. The value stays as it is, but for its shape.
fn finished(call: &Call, kind: FinishKind, finish: &mut Vec<Finish>) -> Result<Value, String> {
    let x = call.input(0)?;
    let mut shape = x.shape().to_vec();
    // Until opset 13, Softmax worked on everything from its axis on.
    let flattens = kind != FinishKind::ArgMax && call.opset < 13;
    let (len, stride) = if kind == FinishKind::Sigmoid {
        (1, 1)
    } else {
        let default = if kind == FinishKind::ArgMax {
            0
        } else if flattens {
            1
        } else {
            -1
        };
        let axis = axis_of(call.node.int("axis", default)?, shape.len())?;
        if axis == 0 && call.batch > 1 {
            return Err("it mixes the samples of a batch".into());
        }
        let (len, stride) = (shape[axis], volume(&shape[axis + 1..]));
        match kind {
            FinishKind::ArgMax if call.node.int("keepdims", 1)? == 0 => drop(shape.remove(axis)),
            FinishKind::ArgMax => shape[axis] = 1,
            _ => {}
        }
        if flattens { (len * stride, 1) } else { (len, stride) }
    };
    finish.push(Finish { kind, len, stride });
    Ok(x.clone().reshaped(shape))
}
