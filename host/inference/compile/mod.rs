//! The compiler: read, measure ranges, choose polynomials, place levels, lay out, and list keys.

mod approximate;
mod assemble;
mod cost;
mod layouts;
mod levels;
mod ranges;

use std::path::Path;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use self::approximate::{Fit, Rewriter, relative_error};
use self::ranges::{Seen, input_range, measure};
use super::clear::Lanes;
use super::client::SCALE_BITS;
use super::finish::FinishKind;
use super::graph::{Graph, Node, Op, Pattern};
use super::model::Placement;
use super::onnx::{self, Network};
use super::{Array, Model};
use crate::warning::warn_once;
use crate::{Error, Result, Source};

const LEAST_SAMPLES: usize = 8;
/// One sample in this many is held out.
const HOLD_OUT: usize = 4;
/// Degrees are tried on at least this many samples, and on more while that takes under this many multiplications.
const LEAST_TRIAL: usize = 32;
const TRIAL_PRODUCTS: usize = 1 << 30;
/// An error this large means that the outputs are of no use.
const USELESS_ERROR: f64 = 0.5;

/// The noise that a layer adds to a slot, in multiples of N/scale; that of an encryption; and that
/// of a bootstrap, as a value. All are on the safe side.
const LAYER_NOISE: f64 = 1.0;
const ENCRYPTION_NOISE: f64 = 4.0;
const BOOTSTRAP_NOISE: f64 = 1e-6;

/// Turns an ONNX model into a [`Model`]. By default it chooses parameters with 128 bits of security.
#[derive(Clone, Debug)]
#[must_use]
pub struct Compiler {
    ring_dimension: Option<usize>,
    allows_insecure: bool,
    batch: Option<usize>,
    tolerance: f64,
    margin: f64,
}

impl Default for Compiler {
    fn default() -> Self {
        Self {
            ring_dimension: None,
            allows_insecure: false,
            batch: None,
            tolerance: 0.01,
            margin: 2.0,
        }
    }
}

impl Compiler {
    /// With the defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The ring dimension N, in place of the smallest secure one.
    pub fn ring_dimension(self, n: usize) -> Self {
        Self { ring_dimension: Some(n), ..self }
    }

    /// Accepts a [ring dimension](Self::ring_dimension) that gives under 128 bits of security.
    pub fn allow_insecure(self) -> Self {
        Self { allows_insecure: true, ..self }
    }

    /// How many samples share their ciphertexts: a power of two. The default is as many as fit,
    /// except that a model that bootstraps takes one unless eight fit.
    pub fn batch(self, samples: usize) -> Self {
        Self { batch: Some(samples), ..self }
    }

    /// The [error](super::Report::error) to aim for, from 10⁻⁶ to 0.5. The default is 0.01. A smaller
    /// one takes polynomials of higher degree, and so more time.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// How many times wider than on the samples each activation's range is, from 1 to 100. The default is 2.
    pub fn margin(self, margin: f64) -> Self {
        Self { margin, ..self }
    }

    /// Compiles the content of an ONNX file. `samples` has a row for each of at least eight typical
    /// inputs; a hundred or more are better.
    ///
    /// # Errors
    /// [`Error::File`] for a model that is damaged, is past a limit or has an operator that is not
    /// supported; [`Error::InvalidArgument`] for samples or options that do not suit it, and if its
    /// outputs cannot be approximated; and [`Error::Insecure`].
    pub fn compile(&self, onnx: &[u8], samples: &Array) -> Result<Model> {
        self.compile_source(&Source::from_bytes(onnx)?, None, samples)
    }

    /// As [`compile`](Self::compile), from a file. Its weights may be in other files of its folder.
    ///
    /// # Errors
    /// As [`compile`](Self::compile), and if the file cannot be read.
    pub fn compile_file(&self, onnx: impl AsRef<Path>, samples: &Array) -> Result<Model> {
        self.compile_source(&Source::open(&onnx)?, onnx.as_ref().parent(), samples)
    }

    fn compile_source(
        &self,
        source: &Source,
        folder: Option<&Path>,
        samples: &Array,
    ) -> Result<Model> {
        for (what, value, range) in [
            ("tolerance", self.tolerance, 1e-6..=USELESS_ERROR),
            ("margin", self.margin, 1.0..=100.0),
        ] {
            if !range.contains(&value) {
                return Err(Error::argument(format!(
                    "the {what} must be from {} to {}, not {value}",
                    range.start(),
                    range.end()
                )));
            }
        }
        let network = onnx::read(source, folder, samples.shape())?;
        samples.check_rows(&network.input_shape)?;
        let (exact, len) = (&network.graph, network.graph.nodes[0].len());
        let rows = samples.values().chunks(len);
        if rows.len() < LEAST_SAMPLES {
            return Err(samples.refuse(format!(
                "{} samples say too little about the model's ranges: give at least {LEAST_SAMPLES}, and better a hundred",
                rows.len()
            )));
        }
        // Samples are often sorted or take turns by class, so they are shuffled, the same way each time.
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let mut shuffled = Vec::from_iter(rows.map(|row| (random.next_u64(), row)));
        shuffled.sort_by_key(|row| row.0);
        let shuffled = Vec::from_iter(shuffled.into_iter().flat_map(|row| row.1).copied());
        let (held_out, tuning) = shuffled.split_at(shuffled.len() / len / HOLD_OUT * len);
        let ((tuning_outputs, mut seen), (held_outputs, held_seen)) =
            (measure(exact, tuning)?, measure(exact, held_out)?);
        self.warn_of_few_samples(exact, &seen, &held_seen);
        seen.iter_mut().zip(&held_seen).for_each(|(seen, held)| seen.widen(held));

        let input = input_range(&shuffled, &network.input_shape, len);
        let output = seen[exact.output()].whole();
        let output = [output.middle(), output.radius()].map(Pattern::constant);
        let judge = Judge { network: &network, input: &input, output: &output };
        let products: usize =
            exact.nodes.iter().map(|node| node.len() * (node.fan_in() + 16)).sum();
        let trial =
            (TRIAL_PRODUCTS / products).max(LEAST_TRIAL).saturating_mul(len).min(tuning.len());
        let graph = self.approximate(&judge, &seen, &tuning[..trial], &tuning_outputs)?;

        let mut model = self.assemble(&network, graph, [&input, &output])?;
        let error = judge.error(&model.graph, held_out, &held_outputs, &noise_of(&model))?;
        (model.report.error, model.report.held_out) = (error, held_out.len() / len);
        let finding = format!(
            "the error on held-out samples is {:.3}% of the outputs' spread",
            100.0 * error
        );
        if error > USELESS_ERROR {
            return Err(Error::argument(format!(
                "{finding}: the outputs vary too little on these samples, \
                 beside the values inside the model, for it to run encrypted"
            )));
        }
        if error > 2.0 * self.tolerance {
            warn_once(format!(
                "{finding}, which is above the tolerance of {}%",
                100.0 * self.tolerance
            ));
        }
        Ok(model)
    }

    fn fits(&self, exact: &Graph, seen: &[Seen]) -> Vec<Option<Fit>> {
        let fit = |node: &Node| match &node.op {
            Op::Function(function) => Some(Fit::new(
                function,
                &exact.nodes[node.inputs[0]],
                &seen[node.inputs[0]],
                self.margin,
            )),
            _ => None,
        };
        exact.nodes.iter().map(fit).collect()
    }

    /// If the held-out samples leave the ranges that the others alone would give, so will real inputs.
    fn warn_of_few_samples(&self, exact: &Graph, tuning: &[Seen], held_out: &[Seen]) {
        let fits = exact.nodes.iter().zip(self.fits(exact, tuning));
        let mut reaches =
            fits.filter_map(|(node, fit)| Some((node, fit?.reach(&held_out[node.inputs[0]]))));
        if let Some((node, _)) = reaches.find(|(_, reach)| *reach > 1.0) {
            warn_once(format!(
                "a few samples decide the range of the layer {}, so other inputs may leave it: give more samples, \
                 or a larger margin (`--margin`)",
                node.name
            ));
        }
    }

    /// Allows every activation the same error, and lowers that until the outputs are within the tolerance.
    fn approximate(
        &self,
        judge: &Judge,
        seen: &[Seen],
        samples: &[f64],
        outputs: &[f64],
    ) -> Result<Graph> {
        let exact = &judge.network.graph;
        let (fits, mut best, mut tried) = (self.fits(exact, seen), None::<(f64, Graph)>, None);
        let mut allowed = 4.0 * self.tolerance;
        while allowed > 1e-3 * self.tolerance {
            let chosen = Vec::from_iter(
                fits.iter().map(|fit| fit.as_ref().map(|fit| (fit, fit.depth_for(allowed)))),
            );
            let depths = Some(Vec::from_iter(chosen.iter().flatten().map(|fit| fit.1)));
            allowed /= std::f64::consts::SQRT_2;
            if depths == tried {
                continue;
            }
            let graph =
                Rewriter::rewrite(exact, seen, self.margin, &chosen, [judge.input, judge.output])
                    .map_err(Error::argument)?;
            let error = judge.error(&graph, samples, outputs, &[])?;
            tried = depths;
            best = best.filter(|best| best.0 <= error).or(Some((error, graph)));
            if error <= self.tolerance {
                break;
            }
        }
        Ok(best.expect("the first depths are always tried").1)
    }
}

/// Compares a rewritten graph with the exact one.
struct Judge<'a> {
    network: &'a Network,
    /// Each the middle and the radius.
    input: &'a [Pattern; 2],
    output: &'a [Pattern; 2],
}

impl Judge<'_> {
    /// `exact` starts with the outputs of these samples. `noise` is the deviation to add at each node.
    fn error(&self, graph: &Graph, samples: &[f64], exact: &[f64], noise: &[f64]) -> Result<f64> {
        let (len, [middle, radius]) = (graph.nodes[0].len(), self.input);
        let slots = Vec::from_iter(
            samples.iter().enumerate().map(|(i, x)| (x - middle.at(i % len)) / radius.at(i % len)),
        );
        let observer = |first: usize| {
            let mut random = ChaCha8Rng::seed_from_u64(first as u64);
            move |node: usize, tensor: &mut [Lanes]| {
                if let Some(deviation) = noise.get(node).filter(|&&deviation| deviation > 0.0) {
                    let unit = deviation * 3f64.sqrt() / f64::from(i32::MAX);
                    tensor
                        .as_flattened_mut()
                        .iter_mut()
                        .for_each(|x| *x += unit * f64::from(random.next_u32() as i32));
                }
                Ok(())
            }
        };
        let near = Vec::from_iter(
            graph
                .run(&slots, observer)?
                .0
                .iter()
                .map(|x| x * self.output[1].at(0) + self.output[0].at(0)),
        );
        // A class says nothing about how near it came to being another, so the scores are compared.
        let steps = self.network.finish.iter().take_while(|step| step.kind != FinishKind::ArgMax);
        let finished =
            |values: &[f64]| steps.clone().fold(values.to_vec(), |values, step| step.apply(values));
        let exact = &exact[..near.len()];
        // A saturated Softmax hides the error of its scores on most samples, so they must be near too.
        Ok(relative_error(&finished(&near), &finished(exact)).max(relative_error(&near, exact)))
    }
}

fn noise_of(model: &Model) -> Vec<f64> {
    let unit = model.client.context().ring_dimension() as f64 / f64::from(SCALE_BITS).exp2();
    let noise = |(node, placement): (usize, &Option<Placement>)| match placement {
        None => 0.0,
        Some(_) if node == 0 => ENCRYPTION_NOISE * unit,
        Some(placement) => {
            LAYER_NOISE * unit + placement.bootstrap_slots.map_or(0.0, |_| BOOTSTRAP_NOISE)
        }
    };
    model.placements.iter().enumerate().map(noise).collect()
}
