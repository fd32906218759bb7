//! The last pass: the batch, the keys and the report, once levels and layouts are chosen.

use std::collections::BTreeSet;

use super::Compiler;
use super::cost::Costs;
use super::layouts::{LaidOut, best_window, lay_out};
use super::levels::Schedule;
use crate::inference::client::{Client, Port};
use crate::inference::client_file::is_insecure;
use crate::inference::diagonals::{Bsgs, fold_steps};
use crate::inference::graph::{Graph, Op, Pattern};
use crate::inference::linear::PIECE_BYTES;
use crate::inference::model::{Model, Placement, Report};
use crate::inference::onnx::Network;
use crate::{Error, Result};

/// A model that bootstraps takes one sample at a time unless at least this many fit. Fewer gain
/// little for the time that they add to a single one.
const LEAST_BATCH_WITH_BOOTSTRAPS: usize = 8;
/// Each slot count has matrices of its own to encode, which fewer bootstraps than this do not repay.
const LEAST_BOOTSTRAPS_OF_ONE_SIZE: usize = 8;

impl Compiler {
    /// `ranges` is the middle and the radius of the input and of the output.
    pub(super) fn assemble(
        &self,
        network: &Network,
        graph: Graph,
        ranges: [&[Pattern; 2]; 2],
    ) -> Result<Model> {
        let (context, schedule) = self.schedule(&graph)?;
        let (costs, slots) = (Costs::new(&context), context.slots());
        if let Some(batch) = self.batch.filter(|batch| !batch.is_power_of_two() || *batch > slots) {
            return Err(Error::argument(format!(
                "the batch must be a power of two up to {slots}, not {batch}"
            )));
        }
        let laid_out = lay_out(&graph, &schedule, &costs, slots / self.batch.unwrap_or(1))?;
        let fitting =
            slots / laid_out.iter().flatten().map(|laid| laid.layout.period).max().unwrap_or(1);
        let is_worth_it = !schedule.bootstraps() || fitting >= LEAST_BATCH_WITH_BOOTSTRAPS;
        let batch = self.batch.unwrap_or(if is_worth_it { fitting } else { 1 });
        let bootstrap_slots = bootstrap_slots(&laid_out, &schedule, batch);

        let (mut rotations, mut placements, mut work) = (BTreeSet::new(), Vec::new(), 0.0);
        // The limbs of the rotation keys as far as they are read, and of the sums of one matrix.
        let (mut key_limbs, mut sum_limbs) = (0.0, 0.0f64);
        // In slots, and the shorter way round.
        let steps = |positions: i64| {
            (positions * batch as i64 + slots as i64 / 2).rem_euclid(slots as i64)
                - slots as i64 / 2
        };
        for (index, laid) in laid_out.iter().enumerate() {
            let Some(LaidOut { layout, blocks }) = laid else {
                placements.push(None);
                continue;
            };
            let (level, count, mut window) = (schedule.levels[index], layout.ciphertexts as f64, 1);
            if matches!(graph.nodes[index].op, Op::Store) {
                // The more keys there are already, the more a new one counts.
                let price = costs.key() * (1.0 + (rotations.len() as f64 / 40.0).powi(4));
                let key =
                    |positions| if rotations.contains(&steps(positions)) { 0.0 } else { price };
                let (best, cost) = best_window(blocks, &costs, level + 1, batch, &key);
                let known = rotations.len();
                for bsgs in blocks.iter().map(|block| Bsgs::new(block, best)) {
                    rotations.extend(bsgs.rotations().map(steps));
                    sum_limbs =
                        sum_limbs.max(bsgs.groups.len() as f64 * costs.sum_limbs(level + 1));
                }
                for fold in fold_steps(blocks, layout.period) {
                    rotations.insert(steps(fold as i64));
                    work += count * costs.key_switch(level);
                }
                key_limbs += (rotations.len() - known) as f64 * costs.key_limbs(level + 1);
                (window, work) = (best, work + cost);
            } else if index > 0 {
                work += count * costs.layer(&graph, index, level);
            }
            work += bootstrap_slots[index].map_or(0.0, |_| count * costs.bootstrap());
            placements.push(Some(Placement {
                layout: layout.clone(),
                level,
                bootstrap_slots: bootstrap_slots[index],
                window,
            }));
        }

        let port = |node: usize, shape: &[usize], [middle, radius]: &[Pattern; 2]| {
            let layout = laid_out[node].as_ref().expect("a port is not linear").layout.clone();
            Port { shape: shape.to_vec(), layout, middle: middle.clone(), radius: radius.clone() }
        };
        let most_slots = bootstrap_slots.iter().flatten().copied().max();
        let client = Client {
            batch,
            rotations: rotations.into_iter().collect(),
            multiplies: graph.layers().any(|layer| !matches!(graph.nodes[layer].op, Op::Store)),
            bootstrap_slots: most_slots,
            is_insecure: is_insecure(&context, most_slots)?,
            input: port(0, &network.input_shape, ranges[0]),
            output: port(graph.output(), &network.output_shape, ranges[1]),
            finish: network.finish.clone(),
            fingerprint: 0,
            context,
        }
        .sealed();

        let key_bytes = client.keys().bytes(&client.context)?;
        let plain_key_bytes =
            Client { bootstrap_slots: None, ..client.clone() }.keys().bytes(&client.context)?;
        let sizes = BTreeSet::from_iter(bootstrap_slots.iter().flatten()).len() as u64;
        let widest =
            laid_out.iter().flatten().map(|laid| laid.layout.ciphertexts).max().unwrap_or(1);
        // The last term is a polynomial's powers, and the tensors.
        let limbs = key_limbs + sum_limbs + (2 * client.context.limbs() * (32 + 4 * widest)) as f64;
        let limb_bytes = (client.context.ring_dimension() * size_of::<u64>()) as f64;
        // A bootstrap's key doubles when it is unpacked, and its matrices take about as much for each size.
        let memory_bytes = (limbs * limb_bytes) as u64
            + PIECE_BYTES as u64
            + (key_bytes - plain_key_bytes) * (2 + sizes);
        let report =
            Report { seconds: costs.seconds(work), memory_bytes, key_bytes, ..Report::default() };
        Ok(Model { client, graph, placements, report, prepared: Default::default() })
    }
}

/// As how many slots each node is bootstrapped, if it is.
fn bootstrap_slots(
    laid_out: &[Option<LaidOut>],
    schedule: &Schedule,
    batch: usize,
) -> Vec<Option<usize>> {
    let layout = |node: usize| {
        laid_out[node].as_ref().filter(|_| schedule.is_bootstrapped[node]).map(|laid| &laid.layout)
    };
    let all = Vec::from_iter((0..laid_out.len()).filter_map(layout));
    let count = |period: usize| {
        all.iter()
            .filter(|layout| layout.period == period)
            .map(|layout| layout.ciphertexts)
            .sum::<usize>()
    };
    let periods = BTreeSet::from_iter(all.iter().map(|layout| layout.period));
    let is_used = |period: &&usize| {
        count(**period) >= LEAST_BOOTSTRAPS_OF_ONE_SIZE || Some(*period) == periods.last()
    };
    (0..laid_out.len())
        .map(|node| Some(periods.range(layout(node)?.period..).find(is_used)? * batch))
        .collect()
}
