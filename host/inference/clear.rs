//! Running a graph in clear.

use std::array;

use rayon::prelude::*;

use super::graph::{Graph, Op};
use crate::Result;
use crate::parallel::fork_safe;

/// Samples go through side by side, so that finding an element's terms is paid once for them all.
pub(super) const LANES: usize = 16;
pub(super) type Lanes = [f64; LANES];

/// Sees, and may change, the tensor of each node for up to [`LANES`] samples. Spare lanes repeat
/// the last sample.
pub(super) trait Observer: Send {
    fn observe(&mut self, node: usize, tensor: &mut [Lanes]) -> Result<()>;
}

impl<F: FnMut(usize, &mut [Lanes]) -> Result<()> + Send> Observer for F {
    fn observe(&mut self, node: usize, tensor: &mut [Lanes]) -> Result<()> {
        self(node, tensor)
    }
}

impl Graph {
    /// The outputs for some samples, one after another, and the observers. `observer` gets the
    /// number of the first sample that its observer will see.
    pub fn run<O: Observer>(
        &self,
        samples: &[f64],
        observer: impl Fn(usize) -> O + Sync,
    ) -> Result<(Vec<f64>, Vec<O>)> {
        let width = self.nodes[0].len();
        let run_group = |(group, samples): (usize, &[f64])| {
            let (count, mut observer) = (samples.len() / width, observer(group * LANES));
            let lanes = |i| array::from_fn(|lane| samples[lane.min(count - 1) * width + i]);
            let output = self.run_lanes((0..width).map(lanes).collect(), &mut observer)?;
            let rows = (0..count).flat_map(|lane| output.iter().map(move |lanes| lanes[lane]));
            Ok((Vec::from_iter(rows), observer))
        };
        let groups: Vec<Result<_>> =
            fork_safe(|| samples.par_chunks(LANES * width).enumerate().map(&run_group).collect());
        let (outputs, observers): (Vec<_>, _) = groups.into_iter().collect::<Result<_>>()?;
        Ok((outputs.concat(), observers))
    }

    fn run_lanes(&self, mut input: Vec<Lanes>, observer: &mut dyn Observer) -> Result<Vec<Lanes>> {
        let mut last_use = vec![0; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate() {
            node.inputs.iter().for_each(|&input| last_use[input] = index);
        }
        let mut tensors: Vec<Vec<Lanes>> = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let operand = |which: usize| tensors[node.inputs[which]].iter();
            let mut tensor: Vec<Lanes> = match &node.op {
                Op::Input => std::mem::take(&mut input),
                Op::Product => operand(0)
                    .zip(operand(1))
                    .map(|(a, b)| array::from_fn(|i| a[i] * b[i]))
                    .collect(),
                Op::Function(function) => operand(0).map(|x| x.map(&*function.apply)).collect(),
                Op::Series { coefficients, .. } => {
                    let series = Series::new(coefficients);
                    operand(0).map(|x| series.at(x)).collect()
                }
                _ => {
                    let element = |element| {
                        let mut sum = [0.0; LANES];
                        let constant = self.terms(node, element, |input, at, weight| {
                            sum.iter_mut()
                                .zip(&tensors[input][at])
                                .for_each(|(sum, x)| *sum += weight * x);
                        });
                        sum.map(|sum| sum + constant)
                    };
                    (0..node.len()).map(element).collect()
                }
            };
            observer.observe(index, &mut tensor)?;
            tensors.push(tensor);
            for &input in node.inputs.iter().filter(|&&input| last_use[input] == index) {
                tensors[input] = Vec::new();
            }
        }
        Ok(tensors.pop().expect("a graph has an input"))
    }
}

/// A Chebyshev series, split into its even and its odd terms, since activations often lack one kind.
pub(super) struct Series([Vec<f64>; 2]);

impl Series {
    pub fn new(coefficients: &[f64]) -> Self {
        Self([0, 1].map(|parity| {
            let mut half = Vec::from_iter(coefficients.iter().copied().skip(parity).step_by(2));
            half.truncate(half.iter().rposition(|&c| c != 0.0).map_or(0, |last| last + 1));
            half
        }))
    }

    /// By Clenshaw's recurrence, with T(k + 2) = 2·T₂·T(k) − T(k − 2).
    pub fn at(&self, x: &Lanes) -> Lanes {
        let twice = x.map(|x| 4.0 * x * x - 2.0);
        let [even, odd] = self.0.each_ref().map(|half| {
            let (mut last, mut before) = ([0.0; LANES], [0.0; LANES]);
            for c in half.iter().rev() {
                (last, before) = (array::from_fn(|i| twice[i] * last[i] + (c - before[i])), last);
            }
            (last, before)
        });
        array::from_fn(|i| even.0[i] - twice[i] / 2.0 * even.1[i] + x[i] * (odd.0[i] - odd.1[i]))
    }
}
