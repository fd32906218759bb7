//! Operators that mix elements: convolutions, matrix products, pools, reductions and normalization.

use std::slice;

use super::pointwise::Binary;
use super::value::{AxisPicks, Builder, Plain, Value, broadcast_shape, identity};
use super::{Call, sizes};
use crate::inference::graph::{Conv, Op, Window, volume};
use crate::inference::limits::MAX_TENSOR;

fn number(value: f64) -> Value {
    Value::Plain(Plain::scalar(value, false))
}

/// `None` if the operator is not one of these.
pub(super) fn lower(builder: &mut Builder, call: &Call) -> Result<Option<Value>, String> {
    let (node, Ok(x)) = (call.node, call.input(0)) else { return Ok(None) };
    let spatial = || Vec::from_iter(2..x.shape().len());
    Ok(Some(match node.operator {
        "Conv" => conv(builder, call, x)?,
        "MatMul" => builder.matmul(x, call.input(1)?)?,
        "Gemm" => gemm(builder, call)?,
        "BatchNormalization" => normalization(builder, call, x)?,
        "AveragePool" => average_pool(builder, call, x)?,
        "MaxPool" => max_pool(builder, call, x)?,
        "GlobalAveragePool" => builder.reduce(x, &spatial(), true, Reduction::Mean)?,
        "GlobalMaxPool" => builder.reduce(x, &spatial(), true, Reduction::Max)?,
        "ReduceMean" => reduction(builder, call, x, Reduction::Mean)?,
        "ReduceSum" => reduction(builder, call, x, Reduction::Sum)?,
        "ReduceMax" => reduction(builder, call, x, Reduction::Max)?,
        "ReduceProd" => reduction(builder, call, x, Reduction::Product)?,
        _ => return Ok(None),
    }))
}

/// The channels of a tensor, and the windows on its one or two spatial axes with the padding after each.
fn windows(
    call: &Call,
    shape: &[usize],
    kernel: &[usize],
) -> Result<(usize, Vec<(Window, usize)>), String> {
    let (&[1, channels, ref sides @ ..], rank @ 1..=2) = (shape, kernel.len()) else {
        return Err(format!(
            "only one sample in one or two dimensions is supported, not the shape {shape:?}"
        ));
    };
    let list = |name: &str, default: usize, count: usize| {
        let values = call
            .node
            .ints(name)?
            .filter(|values| !values.is_empty())
            .map_or(Ok(vec![default; count]), sizes)?;
        let fits = values.len() == count
            && values.iter().all(|value| (default..=MAX_TENSOR).contains(value));
        if fits { Ok(values) } else { Err(format!("its {name} are not valid")) }
    };
    let (strides, dilations, pads) =
        (list("strides", 1, rank)?, list("dilations", 1, rank)?, list("pads", 0, 2 * rank)?);
    let (mode, rounds_up) = (call.node.text("auto_pad")?, call.node.int("ceil_mode", 0)? != 0);
    let misfit = || format!("a kernel of {kernel:?} does not fit the shape {shape:?}");
    if sides.len() != rank
        || !kernel.iter().chain(sides).all(|side| (1..=MAX_TENSOR).contains(side))
    {
        return Err(misfit());
    }
    let window = |axis: usize| {
        let (input, kernel, stride, dilation) =
            (sides[axis], kernel[axis], strides[axis], dilations[axis]);
        let span = (kernel - 1).saturating_mul(dilation).saturating_add(1).min(4 * MAX_TENSOR);
        let lacking = ((input.div_ceil(stride) - 1) * stride + span).saturating_sub(input);
        let (pad, after) = match mode {
            "SAME_UPPER" => (lacking / 2, lacking - lacking / 2),
            "SAME_LOWER" => (lacking - lacking / 2, lacking / 2),
            "VALID" => (0, 0),
            _ => (pads[axis], pads[axis + rank]),
        };
        let room = (input + pad + after).checked_sub(span).ok_or_else(misfit)?;
        // A window that would start in the padding after the last element does not count.
        let has_extra =
            rounds_up && room % stride != 0 && room.div_ceil(stride) * stride < input + pad;
        let output = room / stride + 1 + usize::from(has_extra);
        Ok((Window { input, output, kernel, stride, dilation, pad }, after))
    };
    Ok((channels, (0..rank).map(window).collect::<Result<_, String>>()?))
}

impl Builder {
    /// `weights` has the shape of ONNX's: outputs, inputs in a group, and the kernel.
    fn convolve(
        &mut self,
        x: &Value,
        groups: usize,
        windows: &[(Window, usize)],
        weights: &Plain,
    ) -> Result<Value, String> {
        let axes = match windows {
            [(only, _)] => [Window::SINGLE, *only],
            _ => [windows[0].0, windows[1].0],
        };
        let (outputs, group_inputs) = (weights.shape[0], weights.shape[1]);
        let conv = Conv {
            groups,
            group_inputs,
            group_outputs: outputs / groups.max(1),
            axes,
            weights: weights.values.clone(),
        };
        let shape = [1, outputs]
            .into_iter()
            .chain(windows.iter().map(|(window, _)| window.output))
            .collect();
        self.charge(&weights.shape)?;
        let input = self.node(x)?;
        self.push(Op::Conv(conv), vec![input], shape)
    }

    /// Each line along the last axis of `x`, times each row of `weights`.
    fn dense(&mut self, x: &Value, weights: &Plain) -> Result<Value, String> {
        let (&[outputs, inner], Some((_, lines))) = (&weights.shape[..], x.shape().split_last())
        else {
            return Err("it needs a matrix".into());
        };
        self.charge(&weights.shape)?;
        let input = self.node(x)?;
        self.push(
            Op::Dense { inner, weights: weights.values.clone() },
            vec![input],
            [lines, &[outputs]].concat(),
        )
    }

    /// Swaps the last two axes.
    fn flipped(&mut self, x: &Value) -> Result<Value, String> {
        let mut order = Vec::from_iter(0..x.shape().len());
        let [.., a, b] = &mut order[..] else { return Err("it needs a matrix".into()) };
        std::mem::swap(a, b);
        self.transpose(x, &order)
    }

    fn matmul(&mut self, a: &Value, b: &Value) -> Result<Value, String> {
        let misfit =
            || format!("the shapes {:?} and {:?} cannot be multiplied", a.shape(), b.shape());
        match (a.shape(), b.shape()) {
            ([], _) | (_, []) => Err(misfit()),
            (_, &[inner]) => {
                let product = self.matmul(a, &b.clone().reshaped(vec![inner, 1]))?;
                let shape = product.shape()[..product.shape().len() - 1].to_vec();
                Ok(product.reshaped(shape))
            }
            (&[inner], _) => {
                let product = self.matmul(&a.clone().reshaped(vec![1, inner]), b)?;
                let mut shape = product.shape().to_vec();
                shape.remove(shape.len() - 2);
                Ok(product.reshaped(shape))
            }
            (&[ref first @ .., rows, inner], &[ref second @ .., other, columns]) => {
                if inner != other {
                    return Err(misfit());
                }
                let shape = [&broadcast_shape(first, second)?[..], &[rows, columns]].concat();
                let matrix = |plain: Plain, rows| Plain { shape: vec![rows, inner], ..plain };
                let product = match (a.clone(), self.flipped(b)?) {
                    (x @ Value::Secret(_), Value::Plain(weights)) if volume(second) == 1 => {
                        self.dense(&x, &matrix(weights, columns))?
                    }
                    (Value::Plain(weights), x @ Value::Secret(_)) if volume(first) == 1 => {
                        let product = self.dense(&x, &matrix(weights, rows))?;
                        self.flipped(&product)?
                    }
                    // All the products element by element, and then their sums.
                    (a, b) => {
                        let a = a.reshaped([first, &[rows, 1, inner]].concat());
                        let terms = self.binary(
                            Binary::Mul,
                            &a,
                            &b.reshaped([second, &[1, columns, inner]].concat()),
                        )?;
                        self.reduce(&terms, &[terms.shape().len() - 1], false, Reduction::Sum)?
                    }
                };
                Ok(product.reshaped(shape))
            }
        }
    }

    fn reduce(
        &mut self,
        x: &Value,
        axes: &[usize],
        keeps_axes: bool,
        how: Reduction,
    ) -> Result<Value, String> {
        let sides = x.shape();
        let (reduced, kept): (Vec<_>, Vec<_>) =
            (0..sides.len()).partition(|axis| axes.contains(axis));
        let count = volume(&Vec::from_iter(reduced.iter().map(|&axis| sides[axis])));
        let side = |axis: usize| {
            if axes.contains(&axis) { keeps_axes.then_some(1) } else { Some(sides[axis]) }
        };
        let shape = Vec::from_iter((0..sides.len()).filter_map(side));
        let lines = self.transpose(x, &[&kept[..], &reduced].concat())?;
        let lines = lines.reshaped(kept.iter().map(|&axis| sides[axis]).chain([count]).collect());
        let weight = if how == Reduction::Mean { (count as f64).recip() } else { 1.0 };
        let result = match (&lines, how) {
            _ if count == 0 => return Err("it reduces an empty axis".into()),
            (Value::Plain(plain), _) => {
                let line = |line: &[f64]| match how {
                    Reduction::Max => line.iter().copied().fold(f64::NEG_INFINITY, f64::max),
                    Reduction::Product => line.iter().product(),
                    _ => weight * line.iter().sum::<f64>(),
                };
                Value::Plain(Plain::vector(
                    plain.values.chunks(count).map(line).collect(),
                    plain.is_whole,
                ))
            }
            (_, Reduction::Product) => return Err("it is supported only on constants".into()),
            (_, Reduction::Max) => {
                self.largest(&lines, kept.len(), vec![Vec::from_iter(0..count)])?
            }
            _ => self.dense(
                &lines,
                &Plain {
                    shape: vec![1, count],
                    values: vec![weight; count].into(),
                    is_whole: false,
                },
            )?,
        };
        Ok(result.reshaped(shape))
    }

    /// The largest of each group of indices along one axis, in a tournament. Each round takes one
    /// activation for all its matches, and a match that several groups share is played once.
    fn largest(
        &mut self,
        x: &Value,
        axis: usize,
        mut groups: Vec<Vec<usize>>,
    ) -> Result<Value, String> {
        let mut x = x.clone();
        let picked = |builder: &mut Self, x: &Value, indices: &mut dyn Iterator<Item = usize>| {
            let mut picks = identity(x.shape());
            picks[axis] = AxisPicks::from_iter(indices.map(|index| picks[axis][index]));
            builder.select(slice::from_ref(x), &picks)
        };
        while groups.iter().any(|group| group.len() > 1) {
            // An odd one out plays its neighbour again, since a tie is where a series errs the most.
            let pairs = |group: &[usize]| {
                let starts =
                    (0..group.len()).step_by(2).map(|i| i.min(group.len().saturating_sub(2)));
                Vec::from_iter(starts.map(|i| (group[i], group[(i + 1).min(group.len() - 1)])))
            };
            let mut matches = Vec::from_iter(groups.iter().flat_map(|group| pairs(group)));
            matches.sort_unstable();
            matches.dedup();
            for group in &mut groups {
                *group = pairs(group)
                    .iter()
                    .map(|pair| matches.partition_point(|other| other < pair))
                    .collect();
            }
            let a = picked(self, &x, &mut matches.iter().map(|pair| pair.0))?;
            let b = picked(self, &x, &mut matches.iter().map(|pair| pair.1))?;
            x = self.binary(Binary::Max, &a, &b)?;
        }
        picked(self, &x, &mut groups.iter().map(|group| group[0]))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Reduction {
    Mean,
    Sum,
    Max,
    Product,
}

fn reduction(
    builder: &mut Builder,
    call: &Call,
    x: &Value,
    how: Reduction,
) -> Result<Value, String> {
    let rank = x.shape().len();
    let axes = match call.axes(1, rank)?.filter(|axes| !axes.is_empty()) {
        Some(axes) => axes,
        None if call.node.int("noop_with_empty_axes", 0)? != 0 => Vec::new(),
        None => (0..rank).collect(),
    };
    if call.batch > 1 && matches!(x, Value::Secret(_)) && axes.contains(&0) {
        return Err("it mixes the samples of a batch".into());
    }
    builder.reduce(x, &axes, call.node.int("keepdims", 1)? != 0, how)
}

/// A list with one number for each channel, shaped to broadcast against `x`.
fn by_channel(values: &Value, x: &Value) -> Value {
    let mut shape = values.shape().to_vec();
    shape.resize(shape.len().max(x.shape().len().saturating_sub(1)), 1);
    values.clone().reshaped(shape)
}

fn conv(builder: &mut Builder, call: &Call, x: &Value) -> Result<Value, String> {
    let weights = call.plain(1)?;
    let (channels, windows) = windows(call, x.shape(), weights.shape.get(2..).unwrap_or_default())?;
    let groups = usize::try_from(call.node.int("group", 1)?).unwrap_or(0);
    if groups.saturating_mul(weights.shape[1]) != channels {
        return Err(format!(
            "weights of the shape {:?} do not fit {channels} channels",
            weights.shape
        ));
    }
    let y = builder.convolve(x, groups, &windows, weights)?;
    let Ok(bias) = call.input(2) else { return Ok(y) };
    builder.binary(Binary::Add, &y, &by_channel(bias, &y))
}

fn gemm(builder: &mut Builder, call: &Call) -> Result<Value, String> {
    let mut operand = |index, flag| {
        let x = call.input(index)?;
        let x = match x.shape() {
            // Old exporters leave it to Gemm to flatten its input.
            [first, rest @ ..] if rest.len() > 1 => x.clone().reshaped(vec![*first, volume(rest)]),
            _ => x.clone(),
        };
        if call.node.int(flag, 0)? == 0 { Ok(x) } else { builder.flipped(&x) }
    };
    let (a, b) = (operand(0, "transA")?, operand(1, "transB")?);
    let product = builder.matmul(&a, &b)?;
    let mut scaled = |x: &Value, factor| match call.node.float(factor, 1.0)? {
        1.0 => Ok(x.clone()),
        factor => builder.binary(Binary::Mul, x, &number(factor)),
    };
    let product = scaled(&product, "alpha")?;
    let Ok(bias) = call.input(2) else { return Ok(product) };
    let bias = scaled(bias, "beta")?;
    builder.binary(Binary::Add, &product, &bias)
}

fn normalization(builder: &mut Builder, call: &Call, x: &Value) -> Result<Value, String> {
    if call.node.int("training_mode", 0)? != 0 {
        return Err("it is in training mode: export the model for inference".into());
    }
    let epsilon = call.node.float("epsilon", 1e-5)?;
    let factor = builder.fold(call.input(1)?, call.input(4)?, |scale, variance| {
        scale / (variance + epsilon).sqrt()
    })?;
    let moved = builder.fold(call.input(3)?, &factor, |mean, factor| mean * factor)?;
    let shift = builder.fold(call.input(2)?, &moved, |bias, moved| bias - moved)?;
    let scaled = builder.binary(Binary::Mul, x, &by_channel(&factor, x))?;
    builder.binary(Binary::Add, &scaled, &by_channel(&shift, x))
}

fn pool_windows(
    builder: &mut Builder,
    call: &Call,
    x: &Value,
) -> Result<(usize, Vec<(Window, usize)>), String> {
    let (channels, windows) =
        windows(call, x.shape(), &sizes(call.node.ints("kernel_shape")?.unwrap_or_default())?)?;
    for (window, _) in &windows {
        builder.charge(&[window.output, window.kernel])?;
        if (0..window.output).any(|output| window.taps(output).next().is_none()) {
            return Err("one of its windows lies wholly in the padding".into());
        }
    }
    Ok((channels, windows))
}

fn average_pool(builder: &mut Builder, call: &Call, x: &Value) -> Result<Value, String> {
    let ((channels, windows), counts_padding) =
        (pool_windows(builder, call, x)?, call.node.int("count_include_pad", 0)? != 0);
    let shape = Vec::from_iter(
        [channels, 1].into_iter().chain(windows.iter().map(|(window, _)| window.kernel)),
    );
    let ones = Plain { values: vec![1.0; builder.charge(&shape)?].into(), shape, is_whole: false };
    let mut y = builder.convolve(x, channels, &windows, &ones)?;
    for (axis, &(window, after)) in windows.iter().enumerate() {
        let counted = if counts_padding {
            Window { input: window.input + window.pad + after, pad: 0, ..window }
        } else {
            window
        };
        let counts = (0..window.output).map(|output| counted.taps(output).count() as f64);
        let shape = [&[window.output][..], &vec![1; windows.len() - 1 - axis]].concat();
        y = builder.binary(
            Binary::Div,
            &y,
            &Value::Plain(Plain::vector(counts.collect(), false)).reshaped(shape),
        )?;
    }
    Ok(y)
}

fn max_pool(builder: &mut Builder, call: &Call, x: &Value) -> Result<Value, String> {
    let (_, windows) = pool_windows(builder, call, x)?;
    windows.iter().enumerate().try_fold(x.clone(), |x, (axis, (window, _))| {
        let groups =
            (0..window.output).map(|output| window.taps(output).map(|tap| tap.1).collect());
        builder.largest(&x, 2 + axis, groups.collect())
    })
}
