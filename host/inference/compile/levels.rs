//! Choosing the context, and placing levels and bootstraps.

use super::Compiler;
use super::cost::Costs;
use crate::inference::client::{bootstrap_options, parameters};
use crate::inference::graph::{Graph, Op};
use crate::{Context, Error, Result};

/// A deeper model is bootstrapped. This many levels still fit N = 2^16, in keys of about 100 MiB each.
const MOST_LEVELS_WITHOUT_BOOTSTRAP: usize = 28;
/// The most levels between two bootstraps.
const MOST_LEVELS_WITH_BOOTSTRAP: usize = 16;
/// In order of preference. More digits can fit a smaller ring, and make larger keys.
const DIGITS: [usize; 5] = [3, 2, 4, 5, 6];

/// For each node that is not linear, the levels that it is made with and whether it is then bootstrapped.
pub(super) struct Schedule {
    pub levels: Vec<usize>,
    pub is_bootstrapped: Vec<bool>,
    /// The most levels that any tensor needs.
    depth: usize,
}

impl Schedule {
    /// Bootstraps as late as `depth` levels allow, which is what needs the fewest. An activation always
    /// keeps a level for the linear layer after it, which then runs on the fewest limbs, where
    /// encoding its many diagonals is cheapest. Each layer then drops the levels that no later one needs.
    fn new(graph: &Graph, depth: usize) -> Self {
        let count = graph.nodes.len();
        let (mut left, mut is_bootstrapped) = (vec![depth; count], vec![false; count]);
        for layer in graph.layers() {
            let (sources, spent) = (graph.sources(layer), graph.depth(layer));
            let needed = spent + usize::from(!matches!(graph.nodes[layer].op, Op::Store));
            for &source in &sources {
                if left[source] < needed {
                    (left[source], is_bootstrapped[source]) = (depth, true);
                }
            }
            left[layer] = sources.iter().map(|&source| left[source]).min().unwrap_or(depth) - spent;
        }
        let (mut levels, mut most) = (vec![0; count], 0);
        for layer in graph.layers().rev() {
            if is_bootstrapped[layer] {
                levels[layer] = 0;
            }
            let needed = levels[layer] + graph.depth(layer);
            graph
                .sources(layer)
                .into_iter()
                .for_each(|source| levels[source] = levels[source].max(needed));
            most = most.max(needed);
        }
        Self { levels, is_bootstrapped, depth: most }
    }

    pub fn bootstraps(&self) -> bool {
        self.is_bootstrapped.contains(&true)
    }

    fn seconds(&self, graph: &Graph, context: &Context) -> f64 {
        let costs = Costs::new(context);
        let bootstrap =
            |layer: usize| if self.is_bootstrapped[layer] { costs.bootstrap() } else { 0.0 };
        costs.seconds(
            graph
                .layers()
                .map(|layer| costs.layer(graph, layer, self.levels[layer]) + bootstrap(layer))
                .sum(),
        )
    }
}

impl Compiler {
    /// The fastest context and schedule that the options allow.
    pub(super) fn schedule(&self, graph: &Graph) -> Result<(Context, Schedule)> {
        let whole = Schedule::new(graph, usize::MAX);
        let least = 1 + graph.layers().map(|layer| graph.depth(layer)).max().unwrap_or(1);
        let mut refusal = None;
        if whole.depth <= MOST_LEVELS_WITHOUT_BOOTSTRAP {
            match self.context_for(&whole) {
                Ok(context) => return Ok((context, whole)),
                Err(error) => refusal = Some(error),
            }
        }
        let mut options = Vec::new();
        for depth in least.max(4)..whole.depth.min(MOST_LEVELS_WITH_BOOTSTRAP + 1) {
            let schedule = Schedule::new(graph, depth);
            match self.context_for(&schedule) {
                Ok(context) => options.push((schedule.seconds(graph, &context), context, schedule)),
                Err(error) => {
                    refusal.get_or_insert(error);
                    break;
                }
            }
        }
        let fastest = options.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
        fastest.map(|(_, context, schedule)| (context, schedule)).ok_or_else(|| match (refusal, self.ring_dimension) {
            (Some(Error::Insecure { .. }), Some(n)) => Error::Insecure {
                reason: format!(
                    "the model takes {} levels, which a ring of dimension {n} cannot hold at 128 bits of security: \
                     leave the ring to the compiler, or opt in with `allow_insecure` (`--allow-insecure`)",
                    whole.depth
                ),
            },
            (refusal, _) => refusal.unwrap_or_else(|| Error::parameters("no context holds the model")),
        })
    }

    /// In the smallest ring that serves.
    fn context_for(&self, schedule: &Schedule) -> Result<Context> {
        let is_insecure = self.allows_insecure && self.ring_dimension.is_some();
        let build = |digits: usize| {
            let mut parameters = parameters(schedule.depth, digits);
            if schedule.bootstraps() {
                parameters = parameters.extended_bootstrap(bootstrap_options(is_insecure));
            }
            if let Some(n) = self.ring_dimension {
                parameters = parameters.ring_dimension(n);
            }
            if is_insecure { parameters.allow_insecure() } else { parameters }.build()
        };
        // With a bootstrap, or a given ring, the digits cannot make the ring smaller.
        let takes_the_first = schedule.bootstraps() || self.ring_dimension.is_some();
        let (mut best, mut refusal) = (None::<Context>, None);
        for digits in DIGITS {
            match build(digits) {
                Ok(context) if takes_the_first => return Ok(context),
                Ok(context) => {
                    best = best.into_iter().chain([context]).min_by_key(Context::ring_dimension)
                }
                Err(error @ Error::Insecure { .. }) => refusal = Some(error),
                Err(error) => drop(refusal.get_or_insert(error)),
            }
        }
        best.ok_or_else(|| refusal.expect("there are digits to try"))
    }
}
