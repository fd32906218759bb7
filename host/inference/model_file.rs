//! A compiled model's file: the client's description, the report, and the nodes with their placements.

use std::io::Write;
use std::path::Path;

use super::envelope::{Envelope, Reader, Writer};
use super::graph::{Conv, Graph, Node, Op, Pattern, Window};
use super::layout::Layout;
use super::limits::{MAX_MODEL_BYTES, MAX_RANK};
use super::model::{Model, Placement, Report};
use super::{Client, label};
use crate::output::{Staged, create_folder};
use crate::{Outputs, Result, Source};

pub(super) const MODEL: Envelope = Envelope {
    magic: b"ferrofhe model\r\n",
    name: "a model from `ferrofhe compile`",
    max_bytes: 2 * MAX_MODEL_BYTES,
};

impl Model {
    /// Reads a `model.bin`.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or is past a limit.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(&Source::open(path)?)
    }

    /// As [`load`](Self::load), from a file's content.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_source(&Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(source: &Source) -> Result<Self> {
        MODEL.read(source, read_model)
    }

    /// Writes `model.bin` and `client.json` into a folder, which is made if need be. Both appear or neither does.
    ///
    /// # Errors
    /// If a file cannot be written, or would replace a key.
    pub fn save_folder(&self, folder: impl AsRef<Path>) -> Result<()> {
        let _removed_if_left_empty = create_folder(folder.as_ref())?;
        let [model, client] = ["model.bin", "client.json"].map(|name| folder.as_ref().join(name));
        let mut outputs = Outputs::stage(&[], &[&model, &client], &[])?;
        self.write_to(outputs.file(0))?;
        self.client.write_to(outputs.file(1))?;
        outputs.commit()
    }

    /// Writes the model's own file.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file))
    }

    /// The content of that file.
    ///
    /// # Errors
    /// None at present.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes).map(|()| bytes)
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer fails.
    pub fn write_to(&self, writer: impl Write) -> Result<()> {
        let (mut out, Report { error, held_out, seconds, memory_bytes, key_bytes }) =
            (Writer::default(), self.report);
        out.bytes(self.client.to_json().as_bytes());
        out.floats(&[error, held_out as f64, seconds, memory_bytes as f64, key_bytes as f64]);
        out.count(self.graph.nodes.len());
        for (node, placement) in self.graph.nodes.iter().zip(&self.placements) {
            out.bytes(node.name.as_bytes());
            out.counts(node.inputs.iter().copied());
            out.counts(node.shape.iter().copied());
            write_op(&mut out, &node.op);
            let Some(Placement { layout, level, bootstrap_slots, window }) = placement else {
                continue;
            };
            [*level, bootstrap_slots.unwrap_or(0), *window]
                .into_iter()
                .for_each(|count| out.count(count));
            if matches!(node.op, Op::Store) {
                out.counts(layout.positions.iter().map(|&position| position as usize));
            }
        }
        MODEL.write(writer, &out)
    }
}

fn write_op(out: &mut Writer, op: &Op) {
    match op {
        Op::Input => out.count(0),
        Op::Conv(Conv { groups, group_inputs, group_outputs, axes, weights }) => {
            let axes = axes.map(|w| [w.input, w.output, w.kernel, w.stride, w.dilation, w.pad]);
            let counts =
                [1, *groups, *group_inputs, *group_outputs].into_iter().chain(axes.concat());
            counts.for_each(|count| out.count(count));
            out.floats(weights);
        }
        Op::Dense { inner, weights } => {
            [2, *inner].into_iter().for_each(|count| out.count(count));
            out.floats(weights);
        }
        Op::Gather(picks) => {
            out.count(3);
            out.counts(picks.iter().map(|&pick| pick as usize));
        }
        Op::Affine { scale, shift } => {
            out.count(4);
            for pattern in [scale, shift] {
                out.count(pattern.run);
                out.floats(&pattern.values);
            }
        }
        Op::Add => out.count(5),
        Op::Product => out.count(6),
        Op::Store => out.count(7),
        Op::Series { coefficients, is_exact } => {
            out.count(8 + usize::from(*is_exact));
            out.floats(coefficients);
        }
        Op::Function(_) => unreachable!("a compiled model has series in their place"),
    }
}

fn read_op(file: &mut Reader) -> Result<Op, String> {
    let window = |file: &mut Reader| -> Result<Window, String> {
        let mut next = || file.count();
        Ok(Window {
            input: next()?,
            output: next()?,
            kernel: next()?,
            stride: next()?,
            dilation: next()?,
            pad: next()?,
        })
    };
    let pattern = |file: &mut Reader| -> Result<Pattern, String> {
        Ok(Pattern { run: file.count()?, values: file.floats()? })
    };
    Ok(match file.count()? {
        0 => Op::Input,
        1 => Op::Conv(Conv {
            groups: file.count()?,
            group_inputs: file.count()?,
            group_outputs: file.count()?,
            axes: [window(file)?, window(file)?],
            weights: file.floats()?,
        }),
        2 => Op::Dense { inner: file.count()?, weights: file.floats()? },
        3 => Op::Gather(file.counts()?.map(|pick| pick as u32).collect()),
        4 => Op::Affine { scale: pattern(file)?, shift: pattern(file)? },
        5 => Op::Add,
        6 => Op::Product,
        7 => Op::Store,
        code @ (8 | 9) => Op::Series { coefficients: file.floats()?, is_exact: code == 9 },
        _ => return Err(damaged("operator")),
    })
}

fn damaged(what: &str) -> String {
    format!("the file is damaged: no compiled model has such a {what}")
}

fn read_model(file: &mut Reader) -> Result<Model, String> {
    let client = Client::parse(file.bytes()?)?;
    let &[error, held_out, seconds, memory_bytes, key_bytes] = &file.floats::<Vec<_>>()?[..] else {
        return Err(damaged("report"));
    };
    let (held_out, memory_bytes, key_bytes) =
        (held_out as usize, memory_bytes as u64, key_bytes as u64);
    let (mut graph, mut placements) = (Graph::default(), Vec::new());
    for _ in 0..file.count()? {
        let name = label(&String::from_utf8_lossy(file.bytes()?));
        let (inputs, shape) = (file.counts()?.collect(), Vec::from_iter(file.counts()?));
        if shape.len() > MAX_RANK + 1 {
            return Err(damaged("shape"));
        }
        let index = graph.push(Node { op: read_op(file)?, inputs, shape, name })?;
        let node = &graph.nodes[index];
        placements.push(if node.is_linear() {
            None
        } else {
            Some(read_placement(file, node, &placements, &client)?)
        });
    }
    let output = placements.last().and_then(Option::as_ref).map(|placement| &placement.layout);
    if graph.nodes.len() < 2 || output != Some(&client.output.layout) {
        return Err(damaged("result"));
    }
    let report = Report { error, held_out, seconds, memory_bytes, key_bytes };
    Ok(Model { client, graph, placements, report, prepared: Default::default() })
}

fn read_placement(
    file: &mut Reader,
    node: &Node,
    earlier: &[Option<Placement>],
    client: &Client,
) -> Result<Placement, String> {
    let (level, slots, window) = (file.count()?, file.count()?, file.count()?);
    let operand =
        |input: &usize| earlier[*input].as_ref().map(|placement| placement.layout.clone());
    let layout = match node.op {
        Op::Input => Some(client.input.layout.clone()),
        Op::Store => Layout::new(file.counts()?, client.width()),
        _ => node
            .inputs
            .iter()
            .map(operand)
            .reduce(|a, b| a.filter(|a| Some(a) == b.as_ref()))
            .flatten(),
    };
    let layout = layout
        .filter(|layout| layout.positions.len() == node.len())
        .ok_or_else(|| damaged("layout"))?;
    let bootstrap_slots = Some(slots).filter(|&slots| slots > 0);
    let served = layout.period * client.batch..=client.bootstrap_slots.unwrap_or(0);
    let is_served = |slots: usize| slots.is_power_of_two() && served.contains(&slots);
    if level > client.context().depth()
        || !window.is_power_of_two()
        || !bootstrap_slots.is_none_or(is_served)
    {
        return Err(damaged("layer"));
    }
    Ok(Placement { layout, level, bootstrap_slots, window })
}
