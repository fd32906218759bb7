//! The few messages of ONNX's protobuf schema that inference needs.
//!
//! Fields are read in place and only on demand, and subgraphs are never entered. A hostile file
//! therefore cannot make the reader recurse, or allocate much more than the file's own size.

use std::fs;
use std::path::{Component, Path};

use super::value::Plain;
use crate::Source;
use crate::inference::graph::volume;
use crate::inference::label;
use crate::inference::limits::{MAX_CONSTANTS, MAX_NODES, MAX_RANK};
use crate::table::npy::ieee_float;

/// The most attributes of one node.
const MAX_ATTRIBUTES: usize = 64;

/// An encoded message.
#[derive(Clone, Copy, Default)]
pub(super) struct Message<'a>(pub &'a [u8]);

enum Field<'a> {
    Varint(u64),
    /// A string, a message, a packed list, or a number of fixed width.
    Bytes(&'a [u8]),
}

fn damaged() -> String {
    "this is not an ONNX model, or it is damaged or cut short".into()
}

fn varint(bytes: &mut &[u8]) -> Result<u64, String> {
    let end = bytes.iter().take(10).position(|&byte| byte < 0x80).ok_or_else(damaged)?;
    let own = bytes.split_off(..=end).unwrap_or_default();
    Ok(own.iter().rfold(0, |value, &byte| value << 7 | u64::from(byte & 0x7F)))
}

impl<'a> Message<'a> {
    /// Visits each occurrence of one field.
    fn each(
        self,
        number: u64,
        mut visit: impl FnMut(Field<'a>) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut rest = self.0;
        while !rest.is_empty() {
            let tag = varint(&mut rest)?;
            let length = match tag & 7 {
                0 => None,
                1 => Some(8),
                2 => Some(usize::try_from(varint(&mut rest)?).map_err(|_| damaged())?),
                5 => Some(4),
                _ => return Err(damaged()),
            };
            let field = match length {
                Some(length) => Field::Bytes(rest.split_off(..length).ok_or_else(damaged)?),
                None => Field::Varint(varint(&mut rest)?),
            };
            if tag >> 3 == number {
                visit(field)?;
            }
        }
        Ok(())
    }

    fn list(self, number: u64, most: usize) -> Result<Vec<Self>, String> {
        let mut items = Vec::new();
        self.each(number, |field| match field {
            _ if items.len() == most => Err(too_many(most)),
            Field::Bytes(bytes) => {
                items.push(Self(bytes));
                Ok(())
            }
            Field::Varint(_) => Err(damaged()),
        })?;
        Ok(items)
    }

    fn child(self, number: u64) -> Result<Option<Self>, String> {
        Ok(self.list(number, MAX_NODES)?.pop())
    }

    fn texts(self, number: u64) -> Result<Vec<&'a str>, String> {
        self.list(number, MAX_NODES)?
            .iter()
            .map(|text| str::from_utf8(text.0).map_err(|_| damaged()))
            .collect()
    }

    fn text(self, number: u64) -> Result<&'a str, String> {
        Ok(self.texts(number)?.pop().unwrap_or(""))
    }

    /// Packed or not.
    fn integers(self, number: u64, most: usize) -> Result<Vec<i64>, String> {
        let mut values = Vec::new();
        self.each(number, |field| {
            match field {
                Field::Varint(value) => values.push(value as i64),
                Field::Bytes(mut bytes) => {
                    while !bytes.is_empty() && values.len() <= most {
                        values.push(varint(&mut bytes)? as i64);
                    }
                }
            }
            if values.len() > most { Err(too_many(most)) } else { Ok(()) }
        })?;
        Ok(values)
    }

    fn integer(self, number: u64) -> Result<Option<i64>, String> {
        Ok(self.integers(number, MAX_NODES)?.pop())
    }

    /// The bytes of a list of floats or doubles, packed or not.
    fn fixed(self, number: u64) -> Result<Vec<u8>, String> {
        let mut all = Vec::new();
        self.each(number, |field| {
            let Field::Bytes(bytes) = field else { return Err(damaged()) };
            all.extend(bytes);
            Ok(())
        })?;
        Ok(all)
    }
}

fn too_many(most: usize) -> String {
    format!("a list in the model is past its limit of {most} items")
}

/// A `ModelProto` with its `GraphProto`.
pub(super) struct ModelProto<'a> {
    pub opset: i64,
    pub nodes: Vec<NodeProto<'a>>,
    pub initializers: Vec<(&'a str, Message<'a>)>,
    /// With their sides, of which 0 is a symbolic one. `None` if even the rank is unknown.
    pub inputs: Vec<(&'a str, Option<Vec<usize>>)>,
    pub outputs: Vec<&'a str>,
}

pub(super) struct NodeProto<'a> {
    pub name: &'a str,
    pub operator: &'a str,
    pub domain: &'a str,
    pub inputs: Vec<&'a str>,
    pub outputs: Vec<&'a str>,
    attributes: Vec<(&'a str, Message<'a>)>,
}

pub(super) fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}

impl<'a> ModelProto<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, String> {
        let (model, mut opset, mut edges) = (Message(bytes), 0, 0);
        let graph = model.child(7)?.ok_or_else(damaged)?;
        for import in model.list(8, MAX_NODES)? {
            if is_standard(import.text(1)?) {
                opset = import.integer(2)?.unwrap_or(0);
            }
        }
        let node = |node: Message<'a>| {
            let attributes = node.list(5, MAX_ATTRIBUTES)?.into_iter().map(|a| Ok((a.text(1)?, a)));
            let (inputs, outputs) = (node.texts(1)?, node.texts(2)?);
            edges += inputs.len() + outputs.len();
            if edges > 16 * MAX_NODES {
                return Err(too_many(16 * MAX_NODES));
            }
            Ok(NodeProto {
                name: Some(node.text(3)?)
                    .filter(|name| !name.is_empty())
                    .or(outputs.first().copied())
                    .unwrap_or(""),
                operator: node.text(4)?,
                domain: node.text(7)?,
                inputs,
                outputs,
                attributes: attributes.collect::<Result<_, String>>()?,
            })
        };
        let input = |info: Message<'a>| {
            let tensor = info.child(2)?.unwrap_or_default().child(1)?.unwrap_or_default();
            let side = |dim: Message| {
                Ok(dim.integer(1)?.and_then(|side| side.try_into().ok()).unwrap_or(0))
            };
            let sides = |shape: Message| {
                shape.list(1, MAX_RANK)?.into_iter().map(side).collect::<Result<_, String>>()
            };
            Ok((info.text(1)?, tensor.child(2)?.map(sides).transpose()?))
        };
        let list = |number| graph.list(number, MAX_NODES).map(Vec::into_iter);
        Ok(Self {
            opset,
            nodes: list(1)?.map(node).collect::<Result<_, _>>()?,
            initializers: list(5)?
                .map(|tensor| Ok((tensor.text(8)?, tensor)))
                .collect::<Result<_, String>>()?,
            inputs: list(11)?.map(input).collect::<Result<_, String>>()?,
            outputs: list(12)?.map(|info| info.text(1)).collect::<Result<_, _>>()?,
        })
    }
}

impl<'a> NodeProto<'a> {
    fn attribute(&self, name: &str) -> Option<Message<'a>> {
        self.attributes.iter().find(|attribute| attribute.0 == name).map(|attribute| attribute.1)
    }

    pub fn int(&self, name: &str, default: i64) -> Result<i64, String> {
        // Some writers leave out a value of zero.
        self.attribute(name).map_or(Ok(default), |a| Ok(a.integer(3)?.unwrap_or(0)))
    }

    pub fn float(&self, name: &str, default: f64) -> Result<f64, String> {
        self.attribute(name)
            .map_or(Ok(default), |a| Ok(decode(FLOAT, &a.fixed(2)?)?.pop().unwrap_or(0.0)))
    }

    pub fn ints(&self, name: &str) -> Result<Option<Vec<i64>>, String> {
        self.attribute(name).map(|a| a.integers(8, MAX_NODES)).transpose()
    }

    pub fn text(&self, name: &str) -> Result<&'a str, String> {
        self.attribute(name).unwrap_or_default().text(4)
    }

    /// The value of a Constant or a ConstantOfShape, in whichever attribute it is.
    pub fn value(&self, folder: Option<&Path>) -> Result<Option<Plain>, String> {
        let Some(&(name, attribute)) = self.attributes.first() else { return Ok(None) };
        let whole = |values: Vec<i64>| Vec::from_iter(values.into_iter().map(|value| value as f64));
        Ok(Some(match name {
            "value" => tensor(attribute.child(5)?.ok_or_else(damaged)?, folder)?,
            "value_float" => Plain::scalar(self.float(name, 0.0)?, false),
            "value_int" => Plain::scalar(self.int(name, 0)? as f64, true),
            "value_floats" => Plain::vector(decode(FLOAT, &attribute.fixed(7)?)?, false),
            "value_ints" => Plain::vector(whole(attribute.integers(8, MAX_CONSTANTS)?), true),
            _ => return Err(format!("the attribute {} is not supported", label(name))),
        }))
    }
}

const FLOAT: i64 = 1;
const HALF: i64 = 10;
const DOUBLE: i64 = 11;
const BFLOAT: i64 = 16;
pub(super) const BOOL: i64 = 9;

pub(super) fn is_float(data_type: i64) -> bool {
    matches!(data_type, FLOAT | HALF | DOUBLE | BFLOAT)
}

/// The bytes of an element, and its value from its bits.
type Format = (usize, fn(u64) -> f64);

fn format_of(data_type: i64) -> Result<Format, String> {
    Ok(match data_type {
        FLOAT => (4, |bits| f32::from_bits(bits as u32).into()),
        HALF => (2, |bits| ieee_float(bits.into(), 5, 10)),
        BFLOAT => (2, |bits| ieee_float(bits.into(), 8, 7)),
        DOUBLE => (8, f64::from_bits),
        2 | BOOL => (1, |bits| bits as f64),
        3 => (1, |bits| (bits as i8).into()),
        4 => (2, |bits| bits as f64),
        5 => (2, |bits| (bits as i16).into()),
        6 => (4, |bits| (bits as i32).into()),
        7 => (8, |bits| bits as i64 as f64),
        _ => return Err(format!("tensors of ONNX's data type {data_type} are not supported")),
    })
}

fn decode(data_type: i64, bytes: &[u8]) -> Result<Vec<f64>, String> {
    let (width, value) = format_of(data_type)?;
    if bytes.len() / width > MAX_CONSTANTS {
        return Err(too_many(MAX_CONSTANTS));
    }
    let bits = |bytes: &[u8]| bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte));
    Ok(bytes.chunks_exact(width).map(bits).map(value).collect())
}

/// A `TensorProto`. Its data may be in another file of `folder`.
pub(super) fn tensor(message: Message, folder: Option<&Path>) -> Result<Plain, String> {
    let shape = Vec::from_iter(
        message
            .integers(1, MAX_RANK)?
            .into_iter()
            .map(|side| side.try_into().unwrap_or(usize::MAX)),
    );
    let (count, data_type) = (Plain::check_shape(&shape)?, message.integer(2)?.unwrap_or(0));
    let (width, value) = format_of(data_type)?;
    let values = match (message.integer(14)?, message.child(9)?, data_type) {
        (Some(1), ..) => decode(data_type, &external_data(message, folder, count * width)?)?,
        (_, Some(raw), _) if !raw.0.is_empty() => decode(data_type, raw.0)?,
        (.., FLOAT) => decode(FLOAT, &message.fixed(4)?)?,
        (.., DOUBLE) => decode(DOUBLE, &message.fixed(10)?)?,
        _ => {
            let field = if data_type == 7 { 7 } else { 5 };
            message.integers(field, count)?.into_iter().map(|bits| value(bits as u64)).collect()
        }
    };
    if values.len() != volume(&shape) {
        return Err(format!("a tensor of the shape {shape:?} has {} values", values.len()));
    }
    Ok(Plain { shape, values: values.into(), is_whole: !is_float(data_type) })
}

/// A model must not be able to copy any file of this machine into its weights, so the file has to
/// lie in the model's folder, and not be hidden.
fn external_data(tensor: Message, folder: Option<&Path>, length: usize) -> Result<Vec<u8>, String> {
    let (mut location, mut offset) = ("", 0u64);
    for entry in tensor.list(13, MAX_ATTRIBUTES)? {
        match entry.text(1)? {
            "location" => location = entry.text(2)?,
            "offset" => offset = entry.text(2)?.parse().map_err(|_| damaged())?,
            _ => {}
        }
    }
    let problem = |problem: &dyn std::fmt::Display| {
        format!("its weights are in the file {}: {problem}", label(location))
    };
    let folder = folder
        .ok_or_else(|| problem(&"compile the model from its path, or save it as one file"))?;
    let is_plain = |part| matches!(part, Component::Normal(name) if !name.as_encoded_bytes().starts_with(b"."));
    let outside = || problem(&"that must be a regular file in the model's folder");
    if !Path::new(location).components().all(|part| part == Component::CurDir || is_plain(part)) {
        return Err(outside());
    }
    let resolved =
        |path: &Path| fs::canonicalize(Path::new(".").join(path)).map_err(|error| problem(&error));
    let path = resolved(&folder.join(location))?;
    if !path.starts_with(resolved(folder)?) || !path.is_file() {
        return Err(outside());
    }
    Source::open(path)
        .and_then(|file| file.bytes_at(offset, length))
        .map_err(|error| problem(&error))
}
