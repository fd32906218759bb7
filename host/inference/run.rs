//! Running a compiled model, on ciphertexts and in clear.

use super::clear::Lanes;
use super::graph::{Op, polynomial};
use super::linear::Linear;
use super::model::Model;
use super::{Array, Bundle};
use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::{Ciphertext, Error, Evaluator, Result};

/// How far beyond its range a stored value may be. A bootstrap is still precise at the first of
/// these, and the last level holds twice the second.
const BOOTSTRAP_ROOM: f64 = 8.0;
const MODULUS_ROOM: f64 = 256.0;

impl Model {
    /// The task that [`infer`](Self::infer) reports to a [`Watcher`](crate::Watcher). It has a step
    /// for each of the [`layers`](Self::layers), for one batch after another.
    pub const TASK: &str = "running the model";

    /// The encrypted outputs for encrypted inputs. `eval` has the context and the keys of
    /// [`client`](Self::client).
    ///
    /// Encoded weights are kept for later batches and calls, within the evaluator's
    /// [plaintext budget](Evaluator::with_plaintext_budget).
    ///
    /// # Errors
    /// If the inputs or the keys were made for another model, if the inputs are outputs, and
    /// [`Error::Cancelled`] from a watcher.
    pub fn infer(&self, eval: &Evaluator, inputs: &Bundle) -> Result<Bundle> {
        self.client.check_bundle(inputs, false)?;
        self.client.check_keys(eval, &inputs.ciphertexts[0])?;
        let layers = Vec::from_iter(self.graph.layers());
        let mut last_use = vec![0; self.graph.nodes.len()];
        for &layer in &layers {
            self.graph.sources(layer).into_iter().for_each(|source| last_use[source] = layer);
        }
        let batches = inputs.ciphertexts.chunks(self.client.input.layout.ciphertexts);
        let mut task = eval.task(Self::TASK, batches.len() * layers.len());
        let mut ciphertexts = Vec::new();
        for batch in batches {
            let mut tensors = vec![Vec::new(); self.graph.nodes.len()];
            tensors[0] = batch.iter().map(|x| eval.circuit_input(x)).collect::<Result<_>>()?;
            for &layer in &layers {
                task.step()?;
                tensors[layer] = self.run_layer(eval, layer, &tensors)?;
                (0..layer)
                    .filter(|&node| last_use[node] == layer)
                    .for_each(|node| tensors[node].clear());
            }
            ciphertexts.append(&mut tensors[self.graph.output()]);
        }
        Ok(Bundle { ciphertexts, is_output: true, ..*inputs })
    }

    fn run_layer(
        &self,
        eval: &Evaluator,
        layer: usize,
        tensors: &[Vec<Ciphertext>],
    ) -> Result<Vec<Ciphertext>> {
        let (node, placement) = (&self.graph.nodes[layer], self.placement(layer));
        // Levels that nothing later needs are dropped first, which makes the work cheaper.
        let levels = placement.level + self.graph.depth(layer);
        let lowered = |x: &Ciphertext| {
            x.require_levels("a layer of the model", levels)
                .map(|()| x.clone().truncated(levels + 1))
        };
        let operand = |which: usize| tensors[node.inputs[which]].iter().map(lowered);
        let made: Result<Vec<_>> = match &node.op {
            Op::Series { coefficients, .. } => {
                let series = polynomial(coefficients)?;
                operand(0).map(|x| eval.circuit_input(&eval.polynomial(&series, &x?)?)).collect()
            }
            Op::Product => {
                operand(0).zip(operand(1)).map(|(x, y)| product(eval, &x?, &y?)).collect()
            }
            _ => Linear { eval, model: self, layer, tensors }.run(),
        };
        let Some(slots) = placement.bootstrap_slots else { return made };
        made?.iter().map(|x| eval.bootstrap(&x.with_slots(slots)?)?.with_slots(x.slots)).collect()
    }

    /// The outputs that encrypted inference would give, approximations included, but for its noise.
    ///
    /// # Errors
    /// As [`Client::encrypt`](super::Client::encrypt) for the inputs. If a sample leaves the range of
    /// a layer, so that its encrypted result would be garbage, the error names both.
    pub fn simulate(&self, inputs: &Array) -> Result<Array> {
        let normalized = self.client.normalized(inputs)?;
        let rooms = self.rooms();
        let observer = |first: usize| {
            let rooms = &rooms;
            move |node: usize, tensor: &mut [Lanes]| {
                let Some((room, user)) = rooms[node] else { return Ok(()) };
                let mut values = tensor.iter().flat_map(|lanes| lanes.iter().enumerate());
                let Some((lane, value)) = values.find(|(_, x)| x.is_nan() || x.abs() > room) else {
                    return Ok(());
                };
                Err(Error::argument(format!(
                    "sample {} leaves the range of the layer {}, by a factor of {:.2}: compile with \
                     samples like it, or with a larger margin (`--margin`)",
                    first + lane,
                    self.graph.nodes[user].name,
                    value.abs() / room
                )))
            }
        };
        self.client.finished(self.graph.run(&normalized, observer)?.0)
    }

    /// For each encrypted tensor, how large its values may be, and the layer that sets that bound.
    fn rooms(&self) -> Vec<Option<(f64, usize)>> {
        let mut rooms = vec![None; self.graph.nodes.len()];
        for layer in self.graph.layers() {
            let node = &self.graph.nodes[layer];
            let is_refreshed = self.placement(layer).bootstrap_slots.is_some();
            rooms[layer] = Some((if is_refreshed { BOOTSTRAP_ROOM } else { MODULUS_ROOM }, layer));
            if let Op::Series { is_exact: false, .. } = node.op {
                rooms[node.inputs[0]] = Some((1.0, layer));
            }
        }
        rooms[self.graph.output()] = Some((super::client::OUTPUT_ROOM, self.graph.output()));
        rooms
    }
}

/// At its true scale, which the next linear layer brings back to the standard one.
fn product(eval: &Evaluator, x: &Ciphertext, y: &Ciphertext) -> Result<Ciphertext> {
    let at = LevelScale { limbs: x.limbs, degree: 2, scale: x.scale * y.scale };
    let mut sum = Combination::new(eval, x, at);
    sum.add_product(Factor::One, x, y)?;
    sum.reduce()
}
