//! Operators that only move elements, and the arithmetic of shapes that exporters leave in a graph.

use std::slice;

use super::proto::{BOOL, is_float};
use super::value::{AxisPicks, Builder, Plain, Value, broadcast_shape, identity, strides};
use super::{Call, axis_of, sizes};
use crate::inference::graph::{ZERO, volume};
use crate::inference::label;

/// The new shape, for an operator that keeps the elements in their order.
pub(super) fn reshaped(call: &Call) -> Result<Option<Vec<usize>>, String> {
    let Ok(x) = call.input(0) else { return Ok(None) };
    let (shape, rank) = (x.shape(), x.shape().len());
    let sides = match call.node.operator {
        "Identity" => shape.to_vec(),
        "Dropout" if call.number("training_mode", 2, 0.0)? == 0.0 => shape.to_vec(),
        "Dropout" => return Err("it is in training mode: export the model for inference".into()),
        "Flatten" => {
            let axis = call.node.int("axis", 1)?;
            let axis = if axis == rank as i64 { rank } else { axis_of(axis, rank)? };
            vec![volume(&shape[..axis]), volume(&shape[axis..])]
        }
        "Squeeze" => {
            let axes = call.axes(1, rank)?;
            let stays =
                |axis: &usize| axes.as_ref().map_or(shape[*axis] != 1, |axes| !axes.contains(axis));
            (0..rank).filter(stays).map(|axis| shape[axis]).collect()
        }
        "Unsqueeze" => {
            let rank = rank + call.ints("axes", 1)?.map_or(0, |axes| axes.len());
            let (axes, mut old) = (call.axes(1, rank)?.unwrap_or_default(), shape.iter().copied());
            (0..rank)
                .map(|axis| if axes.contains(&axis) { 1 } else { old.next().unwrap_or(1) })
                .collect()
        }
        "Reshape" => reshape(call, x)?,
        _ => return Ok(None),
    };
    if Plain::check_shape(&sides)? != volume(shape) {
        return Err(format!("the shape {shape:?} cannot become {sides:?}"));
    }
    Ok(Some(sides))
}

fn reshape(call: &Call, x: &Value) -> Result<Vec<usize>, String> {
    let (shape, mut wanted) = (x.shape(), call.ints("shape", 1)?.ok_or("it has no shape")?);
    // The graph is built for one sample, whatever fixed batch the model was exported with.
    if matches!(x, Value::Secret(_))
        && shape.first() == Some(&1)
        && wanted.first() == Some(&(call.batch as i64))
    {
        wanted[0] = 1;
    }
    let copies_zeros = call.node.int("allowzero", 0)? == 0;
    let side = |(axis, &side): (usize, &i64)| match side {
        0 if copies_zeros => shape.get(axis).map_or(0, |&side| side),
        _ => side.try_into().unwrap_or(1),
    };
    let mut sides = Vec::from_iter(wanted.iter().enumerate().map(side));
    if let Some(open) = wanted.iter().position(|&side| side < 0) {
        sides[open] = volume(shape) / volume(&sides).max(1);
    }
    Ok(sides)
}

/// `None` if the operator is not one of these.
pub(super) fn lower(builder: &mut Builder, call: &Call) -> Result<Option<Value>, String> {
    let node = call.node;
    if node.operator == "Constant" {
        let value = node.value(call.folder)?.ok_or("it has no value")?;
        return builder.charge(&value.shape).map(|_| Some(Value::Plain(value)));
    }
    let Ok(x) = call.input(0) else { return Ok(None) };
    let (shape, rank) = (x.shape(), x.shape().len());
    let whole = |sides: &[usize]| {
        Value::Plain(Plain::vector(sides.iter().map(|&side| side as f64).collect(), true))
    };
    Ok(Some(match node.operator {
        "Shape" => {
            let [start, end] = [node.int("start", 0)?, node.int("end", i64::MAX)?]
                .map(|at| bound(at, rank, 0) as usize);
            whole(&shape[start..end.max(start)])
        }
        "Size" => Value::Plain(Plain::scalar(volume(shape) as f64, true)),
        "ConstantOfShape" => {
            let value = node.value(call.folder)?.unwrap_or(Plain::scalar(0.0, false));
            let first = Plain::scalar(value.uniform().ok_or("it needs one value")?, value.is_whole);
            builder
                .broadcast(&Value::Plain(first), &sizes(call.ints("", 0)?.unwrap_or_default())?)?
        }
        "Range" => {
            let (start, step) = (call.number("", 0, 0.0)?, call.number("", 2, 1.0)?);
            let count =
                builder.charge(&[((call.number("", 1, 0.0)? - start) / step).ceil() as usize])?;
            Value::Plain(Plain::vector(
                (0..count).map(|i| start + i as f64 * step).collect(),
                call.plain(0)?.is_whole,
            ))
        }
        "Cast" | "CastLike" => cast(builder, call, x)?,
        "Expand" => builder.broadcast(
            x,
            &broadcast_shape(shape, &sizes(call.ints("", 1)?.unwrap_or_default())?)?,
        )?,
        "Transpose" => {
            let order = match node.ints("perm")? {
                Some(order) => {
                    order.into_iter().map(|axis| axis_of(axis, rank)).collect::<Result<_, _>>()?
                }
                None => Vec::from_iter((0..rank).rev()),
            };
            if order.len() != rank || !(0..rank).all(|axis| order.contains(&axis)) {
                return Err(format!("{order:?} is not an order of {rank} axes"));
            }
            builder.transpose(x, &order)?
        }
        "Gather" => {
            let (axis, indices, mut axes) =
                (axis_of(node.int("axis", 0)?, rank)?, call.plain(1)?, identity(shape));
            let pick =
                |&index: &f64| axis_of(index as i64, shape[axis]).map(|index| axes[axis][index]);
            axes[axis] = indices.values.iter().map(pick).collect::<Result<_, _>>()?;
            let sides = [&shape[..axis], &indices.shape, &shape[axis + 1..]].concat();
            Plain::check_shape(&sides)?;
            builder.select(slice::from_ref(x), &axes)?.reshaped(sides)
        }
        "Concat" => concat(builder, call)?,
        "Slice" => builder.select(slice::from_ref(x), &sliced(call, shape)?)?,
        "Pad" => pad(builder, call, x)?,
        _ => return Ok(None),
    }))
}

fn cast(builder: &mut Builder, call: &Call, x: &Value) -> Result<Value, String> {
    let to = call.node.int("to", 0)?;
    let is_whole = match call.input(1) {
        Ok(like) => matches!(like, Value::Plain(Plain { is_whole: true, .. })),
        Err(_) => !is_float(to),
    };
    match x {
        Value::Secret(_) if is_whole => {
            Err("a tensor that depends on the model's input cannot become integers".into())
        }
        Value::Secret(_) => Ok(x.clone()),
        Value::Plain(plain) => {
            builder.charge(&plain.shape)?;
            let value = |&x: &f64| match (to, is_whole) {
                (BOOL, _) => f64::from(x != 0.0),
                (_, true) => x.trunc(),
                _ => x,
            };
            Ok(Value::Plain(Plain {
                shape: plain.shape.clone(),
                values: plain.values.iter().map(value).collect(),
                is_whole,
            }))
        }
    }
}

/// A bound of a slice, counted from the end if it is negative. `shift` is −1 for one that runs backwards.
fn bound(at: i64, side: usize, shift: i64) -> i64 {
    (if at < 0 { at + side as i64 } else { at }).clamp(shift, side as i64 + shift)
}

fn sliced(call: &Call, shape: &[usize]) -> Result<Vec<AxisPicks>, String> {
    let (starts, ends) =
        (call.ints("starts", 1)?.unwrap_or_default(), call.ints("ends", 2)?.unwrap_or_default());
    let axes =
        call.axes(3, shape.len())?.unwrap_or_else(|| (0..starts.len().min(shape.len())).collect());
    let steps = call.ints("", 4)?.unwrap_or_else(|| vec![1; starts.len()]);
    if [ends.len(), axes.len(), steps.len()] != [starts.len(); 3] || steps.contains(&0) {
        return Err("its starts, ends, axes and steps do not fit together".into());
    }
    let mut picks = identity(shape);
    for (i, &axis) in axes.iter().enumerate() {
        let (all, step) =
            (&picks[axis], usize::try_from(steps[i].unsigned_abs()).unwrap_or(usize::MAX));
        let [start, end] =
            [starts[i], ends[i]].map(|at| bound(at, all.len(), -i64::from(steps[i] < 0)));
        picks[axis] = match steps[i] > 0 {
            true => (start..end).step_by(step).map(|at| all[at as usize]).collect(),
            false => (end + 1..=start).rev().step_by(step).map(|at| all[at as usize]).collect(),
        };
    }
    Ok(picks)
}

/// The one operator with several results.
pub(super) fn split(builder: &mut Builder, call: &Call) -> Result<Vec<Value>, String> {
    let (x, count) = (call.input(0)?, call.node.outputs.len());
    let (axis, mut picks) =
        (axis_of(call.node.int("axis", 0)?, x.shape().len())?, identity(x.shape()));
    let all = std::mem::take(&mut picks[axis]);
    let even = all.len().div_ceil(count.max(1));
    let lengths = match call.ints("split", 1)? {
        Some(lengths) => sizes(lengths)?,
        None => (0..count).map(|part| even.min(all.len().saturating_sub(part * even))).collect(),
    };
    let mut rest = &all[..];
    let part = |&length: &usize| {
        picks[axis] =
            rest.split_off(..length).ok_or("its parts are longer than its input")?.to_vec();
        builder.select(slice::from_ref(x), &picks)
    };
    lengths.iter().map(part).collect()
}

fn concat(builder: &mut Builder, call: &Call) -> Result<Value, String> {
    let parts = Vec::from_iter(call.inputs.iter().flatten().cloned());
    let mut shape = parts[0].shape().to_vec();
    let axis = axis_of(call.node.int("axis", 1)?, shape.len())?;
    let others = |shape: &[usize]| {
        (shape.len(), Vec::from_iter((0..shape.len()).filter(|&a| a != axis).map(|a| shape[a])))
    };
    if let Some(misfit) = parts.iter().find(|part| others(part.shape()) != others(&shape)) {
        return Err(format!("the shapes {shape:?} and {:?} cannot be joined", misfit.shape()));
    }
    shape[axis] = parts.iter().fold(0, |sum, part| part.shape()[axis].saturating_add(sum));
    let mut picks = vec![ZERO; builder.charge(&shape)?];
    let (mut next, mut column) = (0.., 0);
    for width in parts.iter().map(|part| volume(&part.shape()[axis..])).filter(|&width| width > 0) {
        for row in picks.chunks_mut(volume(&shape[axis..])) {
            row[column..][..width].iter_mut().zip(&mut next).for_each(|(pick, next)| *pick = next);
        }
        column += width;
    }
    builder.gather(&parts, picks, shape)
}

fn pad(builder: &mut Builder, call: &Call, x: &Value) -> Result<Value, String> {
    let (shape, mode) = (x.shape(), call.node.text("mode")?);
    let axes = call.axes(3, shape.len())?.unwrap_or_else(|| (0..shape.len()).collect());
    let pads = call
        .ints("pads", 1)?
        .filter(|pads| pads.len() == 2 * axes.len())
        .ok_or("it needs two pads for each axis")?;
    if !matches!(mode, "" | "constant" | "edge" | "wrap" | "reflect") {
        return Err(format!("the mode {} is not supported", label(mode)));
    }
    let (mut picks, strides) = (identity(shape), strides(shape));
    for (i, &axis) in axes.iter().enumerate() {
        let (side, before) = (shape[axis] as i64, pads[i].max(i32::MIN.into()));
        let padded = side.saturating_add(before).saturating_add(pads[i + axes.len()]);
        let source = |at: i64| match mode {
            _ if (0..side).contains(&at) => Some(at),
            "edge" | "reflect" | "wrap" if side <= 1 => (side == 1).then_some(0),
            "edge" => Some(at.clamp(0, side - 1)),
            "wrap" => Some(at.rem_euclid(side)),
            "reflect" => Some(side - 1 - (at.rem_euclid(2 * side - 2) - (side - 1)).abs()),
            _ => None,
        };
        let count = builder.charge(&sizes(vec![padded])?)? as i64;
        picks[axis] =
            (0..count).map(|at| Some(source(at - before)? as usize * strides[axis])).collect();
    }
    let (padded, fill) =
        (builder.select(slice::from_ref(x), &picks)?, call.number("value", 2, 0.0)?);
    if fill == 0.0 {
        return Ok(padded);
    }
    // Picking from a tensor of −fill, and adding fill everywhere, leaves fill in the padding alone.
    let inside = builder.broadcast(&Value::Plain(Plain::scalar(-fill, false)), shape)?;
    let inside = builder.select(&[inside], &picks)?;
    let border = builder.unary(&inside, false, move |x| x + fill)?;
    builder.binary(super::pointwise::Binary::Add, &padded, &border)
}
