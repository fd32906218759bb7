//! A compiled model, and what the compiler says about it.

use std::fmt;
use std::sync::Arc;

use super::Client;
use super::graph::{Graph, Op};
use super::layout::Layout;
use super::linear::Prepared;
use crate::ckks::cache::Cache;

/// A compiled model, as a server runs it. It holds the weights. Threads can share one.
pub struct Model {
    pub(super) client: Client,
    pub(super) graph: Graph,
    /// For the input and for each layer. Linear nodes have none.
    pub(super) placements: Vec<Option<Placement>>,
    pub(super) report: Report,
    /// By layer and the scales of its operands. `None` for a layer that the budget had no room for.
    pub(super) prepared: Cache<(usize, Vec<f64>), Option<Arc<Prepared>>>,
}

/// How one tensor is held in ciphertexts.
#[derive(Clone)]
pub(super) struct Placement {
    pub layout: Layout,
    /// The levels that it has left when it is made.
    pub level: usize,
    /// If it is then bootstrapped: as how many slots.
    pub bootstrap_slots: Option<usize>,
    /// For a store, the width of its baby steps.
    pub window: usize,
}

/// What to expect of a compiled model.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The root mean square of the outputs' error on held-out samples, as a share of the outputs'
    /// standard deviation. It covers the polynomials and a model of the ciphertexts' noise.
    pub error: f64,
    /// How many samples were held out.
    pub held_out: usize,
    /// A rough estimate of the time for one batch on one CPU core, from a count of the work.
    pub seconds: f64,
    /// A rough estimate of the server's memory, without the encoded weights that it chooses to keep.
    pub memory_bytes: u64,
    /// The size of the evaluation keys.
    pub key_bytes: u64,
}

/// One step of a compiled model.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layer {
    /// The name of the ONNX node that it came from, or of the chief one of several.
    pub name: String,
    /// What it does, for people to read: "linear", "product" or "polynomial of degree 126".
    pub kind: String,
    /// The levels that it spends.
    pub depth: usize,
    /// The levels that its result has left, before any bootstrap.
    pub levels_left: usize,
    /// How many ciphertexts hold its result, for one batch.
    pub ciphertexts: usize,
    /// Whether each of them is then bootstrapped.
    pub is_bootstrapped: bool,
}

impl Model {
    /// What a client needs to know. It holds no weights.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// The error, time and sizes to expect.
    pub fn report(&self) -> Report {
        self.report
    }

    /// Its steps, in the order in which they run.
    pub fn layers(&self) -> Vec<Layer> {
        let describe = |layer: usize| {
            let (node, placement) = (&self.graph.nodes[layer], self.placement(layer));
            Layer {
                name: node.name.clone(),
                kind: match &node.op {
                    Op::Series { coefficients, .. } => {
                        format!("polynomial of degree {}", coefficients.len() - 1)
                    }
                    Op::Product => "product".into(),
                    _ => "linear".into(),
                },
                depth: self.graph.depth(layer),
                levels_left: placement.level,
                ciphertexts: placement.layout.ciphertexts,
                is_bootstrapped: placement.bootstrap_slots.is_some(),
            }
        };
        self.graph.layers().map(describe).collect()
    }

    /// The bootstraps that one batch takes.
    pub fn bootstraps(&self) -> usize {
        let placements = self.placements.iter().flatten();
        placements.filter(|p| p.bootstrap_slots.is_some()).map(|p| p.layout.ciphertexts).sum()
    }

    pub(super) fn placement(&self, node: usize) -> &Placement {
        self.placements[node].as_ref().expect("only linear nodes have no placement")
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Model")
            .field("client", &self.client)
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}
