//! Choosing polynomials, and scaling every encrypted tensor to ±1.
//!
//! The scalings are linear nodes, so they merge into the layers around them and cost no level.

use super::ranges::{Interval, Seen, channel_len};
use crate::inference::clear::{LANES, Series};
use crate::inference::graph::{Function, Graph, Node, Op, Pattern};
use crate::math::approximation::interpolate;

/// The levels that a series may take.
const DEPTHS: std::ops::RangeInclusive<u32> = 3..=10;
/// The series are the start of one of this degree, which is close to the best in the mean square.
const FINE_DEGREE: usize = 2047;
/// A smooth function's error falls so quickly with the degree that it may as well be far smaller.
const SMOOTH_SHARE: f64 = 0.01;
/// A channel's range takes this much from its own samples, and the rest from the whole layer's.
/// That keeps a channel that was quiet in the samples from leaving its range.
const OWN_SHARE: f64 = 0.7;
/// Linear nodes are merged unless that takes more multiplications than this.
const MERGE_LIMIT: usize = 1 << 25;

/// One activation on its range, as a series of any degree.
pub(super) struct Fit {
    /// The series takes (x − middle) / radius, and its value times `factor` is the function's.
    middle: f64,
    radius: Pattern,
    factor: Pattern,
    coefficients: Vec<f64>,
    is_exact: bool,
    /// The error on the samples for each depth, as a share of the function's spread there, and
    /// magnified for a smooth function.
    errors: Vec<(u32, f64)>,
}

impl Fit {
    pub fn new(function: &Function, input: &Node, seen: &Seen, margin: f64) -> Self {
        let (f, whole) = (&*function.apply, seen.whole());
        // If f(a·x) = a·f(x), as for ReLU, one series serves a range of its own for each channel.
        let reach = margin * whole.largest();
        let scales =
            |x: f64| (f(x * reach) - x.abs() * reach * f(x.signum())).abs() <= 1e-12 * reach;
        let is_homogeneous =
            (-64..=64).all(|i| scales(f64::from(i) / 64.0)) && scales(1e-6) && scales(-1e-6);
        // About zero, an odd or an even function needs only half the terms.
        let is_centred = is_homogeneous || whole.largest() <= 1.5 * whole.radius();
        let (middle, radius) =
            if is_centred { (0.0, reach) } else { (whole.middle(), margin * whole.radius()) };

        let mut coefficients =
            interpolate(|x| f(middle + radius * x), function.degree.unwrap_or(FINE_DEGREE));
        let height = (-256..=256)
            .map(|i| f(middle + radius * f64::from(i) / 256.0).abs())
            .fold(1e-100, f64::max);
        coefficients
            .iter_mut()
            .for_each(|c| *c = if c.abs() < 1e-12 * height { 0.0 } else { *c / height });

        let own = |channel: &Interval| {
            margin
                * (OWN_SHARE * channel.high.max(-channel.low) + (1.0 - OWN_SHARE) * whole.largest())
        };
        let radii =
            if is_homogeneous { seen.channels.iter().map(own).collect() } else { vec![radius] };
        let radii = Pattern { values: radii.into(), run: channel_len(input) };
        let factor = radii.map(|own| height * own / radius);
        let mut fit = Self {
            middle,
            radius: radii,
            factor,
            coefficients,
            is_exact: function.degree.is_some(),
            errors: Vec::new(),
        };
        let weight = if function.is_kinked { 1.0 } else { SMOOTH_SHARE.recip() };
        fit.errors =
            DEPTHS.map(|depth| (depth, weight * fit.error(f, &seen.probes, depth))).collect();
        fit
    }

    fn series(&self, depth: u32) -> &[f64] {
        let most = if self.is_exact { self.coefficients.len() } else { 1 << depth };
        &self.coefficients
            [..=self.coefficients[..most].iter().rposition(|&c| c != 0.0).unwrap_or(0)]
    }

    fn error(&self, f: &dyn Fn(f64) -> f64, probes: &[(usize, f64)], depth: u32) -> f64 {
        let (series, mut exact, mut near) =
            (Series::new(self.series(depth)), Vec::new(), Vec::new());
        for probes in probes.chunks_exact(LANES) {
            let place = |lane: usize| probes[lane].0 * self.radius.run;
            let values = series.at(&std::array::from_fn(|i| {
                (probes[i].1 - self.middle) / self.radius.at(place(i))
            }));
            near.extend((0..LANES).map(|i| values[i] * self.factor.at(place(i))));
            exact.extend(probes.iter().map(|probe| f(probe.1)));
        }
        relative_error(&near, &exact)
    }

    /// The fewest levels that keep within this error, or else the most.
    pub fn depth_for(&self, error: f64) -> u32 {
        self.errors.iter().find(|row| row.1 <= error).map_or(*DEPTHS.end(), |row| row.0)
    }

    /// How far into its range these values reach: 1 is the edge.
    pub fn reach(&self, seen: &Seen) -> f64 {
        let reach = |(channel, range): (usize, &Interval)| {
            (range.high - self.middle).max(self.middle - range.low)
                / self.radius.at(channel * self.radius.run)
        };
        if self.is_exact {
            0.0
        } else {
            seen.channels.iter().enumerate().map(reach).fold(0.0, f64::max)
        }
    }
}

/// The root mean square of the differences over the standard deviation of `exact`. Infinite for NaN.
pub(super) fn relative_error(near: &[f64], exact: &[f64]) -> f64 {
    let mean = exact.iter().sum::<f64>() / exact.len() as f64;
    let spread: f64 = exact.iter().map(|x| (x - mean).powi(2)).sum();
    // Values that are all alike are judged by their size.
    let size = Some(mean * mean * exact.len() as f64)
        .filter(|&size| size > 0.0)
        .unwrap_or(exact.len() as f64);
    let error: f64 = near.iter().zip(exact).map(|(a, b)| (a - b).powi(2)).sum();
    let share = (error / if spread > 1e-24 * size { spread } else { size }).sqrt();
    if share.is_nan() { f64::INFINITY } else { share }
}

/// What is known of the linear nodes that would be merged into a node.
#[derive(Clone, Copy)]
struct Merged {
    /// The multiplications that following one element back takes.
    work: usize,
    /// The latest convolution or matrix among them.
    heavy: Option<usize>,
}

/// Rewrites an exact graph as one that can run on ciphertexts.
pub(super) struct Rewriter<'a> {
    exact: &'a Graph,
    seen: &'a [Seen],
    margin: f64,
    graph: Graph,
    /// For each exact node, the new one that has its values.
    values: Vec<usize>,
    merged: Vec<Merged>,
    /// For each exact node, a store that holds it, and what that was divided by.
    stores: Vec<Option<(usize, f64)>>,
}

const NOTHING_MERGED: Merged = Merged { work: 1, heavy: None };

impl<'a> Rewriter<'a> {
    /// `fits` has an entry for each activation. The ports are the middle and the radius of the input and of the output.
    pub fn rewrite(
        exact: &'a Graph,
        seen: &'a [Seen],
        margin: f64,
        fits: &[Option<(&Fit, u32)>],
        [input, output]: [&[Pattern; 2]; 2],
    ) -> Result<Graph, String> {
        let (values, merged, stores) = (Vec::new(), Vec::new(), vec![None; exact.nodes.len()]);
        let mut this =
            Self { exact, seen, margin, graph: Graph::default(), values, merged, stores };
        let mut readers = vec![0; exact.nodes.len()];
        for node in &exact.nodes {
            std::collections::BTreeSet::from_iter(&node.inputs)
                .into_iter()
                .for_each(|&input| readers[input] += 1);
        }
        for (index, node) in exact.nodes.iter().enumerate() {
            let (value, merged) = match (&node.op, fits[index]) {
                (Op::Input, _) => {
                    let slots = this.push(index, Op::Input, Vec::new())?;
                    (this.scaled(index, slots, input[1].clone(), input[0].clone())?, NOTHING_MERGED)
                }
                (_, Some((fit, depth))) => (this.activation(index, fit, depth)?, NOTHING_MERGED),
                (Op::Product, _) => {
                    let (a, b) = (this.store(node.inputs[0])?, this.store(node.inputs[1])?);
                    let product = this.push(index, Op::Product, vec![a.0, b.0])?;
                    (
                        this.scaled(
                            index,
                            product,
                            Pattern::constant(a.1 * b.1),
                            Pattern::constant(0.0),
                        )?,
                        NOTHING_MERGED,
                    )
                }
                _ => this.linear(index)?,
            };
            this.values.push(value);
            this.merged.push(merged);
            // A matrix that several nodes read would otherwise be applied once for each.
            if readers[index] > 1 && merged.heavy.is_some() {
                this.cut(index)?;
            }
        }
        this.normalized(exact.output(), output[0].at(0), &output[1])?;
        Ok(this.graph)
    }

    /// A node with the shape and the name of an exact one.
    fn push(&mut self, like: usize, op: Op, inputs: Vec<usize>) -> Result<usize, String> {
        let Node { shape, name, .. } = &self.exact.nodes[like];
        self.graph.push(Node { op, inputs, shape: shape.clone(), name: name.clone() })
    }

    fn scaled(
        &mut self,
        like: usize,
        input: usize,
        scale: Pattern,
        shift: Pattern,
    ) -> Result<usize, String> {
        self.push(like, Op::Affine { scale, shift }, vec![input])
    }

    /// A store of (node − middle) / radius.
    fn normalized(&mut self, node: usize, middle: f64, radius: &Pattern) -> Result<usize, String> {
        let shift = radius.map(|radius| -middle / radius);
        let scaled = self.scaled(node, self.values[node], radius.map(f64::recip), shift)?;
        let store = self.push(node, Op::Store, vec![scaled])?;
        if let Some(heavy) = self.merged[node].heavy {
            self.graph.nodes[store].name = self.exact.nodes[heavy].name.clone();
        }
        Ok(store)
    }

    fn store(&mut self, node: usize) -> Result<(usize, f64), String> {
        if let Some(stored) = self.stores[node] {
            return Ok(stored);
        }
        let radius = self.margin * self.seen[node].whole().largest();
        let store = self.normalized(node, 0.0, &Pattern::constant(radius))?;
        Ok(*self.stores[node].insert((store, radius)))
    }

    /// Has later nodes read a store of this one, in place of merging with it.
    fn cut(&mut self, node: usize) -> Result<(), String> {
        let (store, radius) = self.store(node)?;
        self.values[node] =
            self.scaled(node, store, Pattern::constant(radius), Pattern::constant(0.0))?;
        self.merged[node] = NOTHING_MERGED;
        Ok(())
    }

    fn activation(&mut self, index: usize, fit: &Fit, depth: u32) -> Result<usize, String> {
        let store = self.normalized(self.exact.nodes[index].inputs[0], fit.middle, &fit.radius)?;
        let series = self.push(
            index,
            Op::Series { coefficients: fit.series(depth).into(), is_exact: fit.is_exact },
            vec![store],
        )?;
        self.scaled(index, series, fit.factor.clone(), Pattern::constant(0.0))
    }

    fn linear(&mut self, index: usize) -> Result<(usize, Merged), String> {
        let node = &self.exact.nodes[index];
        let is_heavy = matches!(node.op, Op::Conv(_) | Op::Dense { .. });
        if is_heavy {
            let before = self.merged[node.inputs[0]];
            if before.heavy.is_some()
                && before.work.saturating_mul(node.fan_in() * node.len()) > MERGE_LIMIT
            {
                self.cut(node.inputs[0])?;
            }
        }
        let before = node.inputs.iter().map(|&input| self.merged[input]);
        let work = before.clone().map(|merged| merged.work).max().unwrap_or(1);
        let merged = match is_heavy {
            true => Merged { work: work.saturating_mul(node.fan_in()), heavy: Some(index) },
            false => Merged { work, heavy: before.filter_map(|merged| merged.heavy).max() },
        };
        let inputs = node.inputs.iter().map(|&input| self.values[input]).collect();
        Ok((self.push(index, node.op.clone(), inputs)?, merged))
    }
}
