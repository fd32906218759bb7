//! Which rotations have a key, and how the others can be composed from them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use crate::{Error, Result};

/// The rotation in (−period/2, period/2] that equals `steps`.
pub(crate) fn shortest(steps: usize, period: usize) -> i64 {
    let steps = (steps % period) as i64;
    if steps > period as i64 / 2 { steps - period as i64 } else { steps }
}

/// The rotations that have a key, and the smallest of them for each residue.
type Given = (Arc<BTreeSet<usize>>, BTreeMap<usize, usize>);

/// Which rotations have a key, for a vector that repeats every `period` slots.
#[derive(Clone, PartialEq)]
pub(crate) struct Rotations {
    pub period: usize,
    /// N/2, the period of the keys themselves.
    cycle: usize,
    /// `None` if every key is taken to exist.
    given: Option<Given>,
}

impl Rotations {
    pub fn all(period: usize, cycle: usize) -> Self {
        Self { period, cycle, given: None }
    }

    /// `present` are the left rotations that have a key, in 1..`cycle`.
    pub fn given(period: usize, cycle: usize, present: Arc<BTreeSet<usize>>) -> Self {
        let by_residue = present.iter().rev().map(|&steps| (steps % period, steps)).collect();
        Self { period, cycle, given: Some((present, by_residue)) }
    }

    /// As if every key were there.
    pub fn wished(&self) -> Self {
        Self::all(self.period, self.cycle)
    }

    /// A rotation in 0..N/2 that has a key, or is 0, and has the effect of `steps`.
    ///
    /// The key of `steps` itself comes first, since it gives OpenFHE's bits.
    pub fn find(&self, steps: i64) -> Option<usize> {
        let residue = steps.rem_euclid(self.period as i64) as usize;
        let exact = steps.rem_euclid(self.cycle as i64) as usize;
        match &self.given {
            Some((present, _)) if present.contains(&exact) => Some(exact),
            _ if residue == 0 => Some(0),
            Some((_, by_residue)) => by_residue.get(&residue).copied(),
            None => Some(exact),
        }
    }

    /// By residue: the fewest keys that add up to it, and the last of them. The search is breadth
    /// first, and goes as far as a set of power-of-two keys would need: log₂(period) steps.
    pub fn routes(&self) -> Vec<Option<(u32, usize)>> {
        let period = self.period;
        let keys = Vec::from_iter(self.given.iter().flat_map(|given| given.1.values().copied()));
        let mut routes = vec![None; period];
        routes[0] = Some((0, 0));
        let (mut queue, mut reached) = (VecDeque::from([(0, 0)]), 1);
        while let Some((residue, length)) = queue.pop_front()
            && length < period.ilog2()
            && reached < period
        {
            for &steps in &keys {
                let next = (residue + steps) % period;
                if routes[next].is_none() {
                    routes[next] = Some((length + 1, steps));
                    queue.push_back((next, length + 1));
                    reached += 1;
                }
            }
        }
        routes
    }

    /// For each of `steps`, rotations with a key that have its effect one after another; or an
    /// error that names all for which there are none.
    pub fn compose(&self, steps: &[i64]) -> Result<Vec<Vec<usize>>> {
        let routes = std::cell::LazyCell::new(|| self.routes());
        let path = |steps: i64| {
            if let Some(own) = self.find(steps) {
                return Some(Vec::from_iter((own != 0).then_some(own)));
            }
            let (mut residue, mut path) =
                (steps.rem_euclid(self.period as i64) as usize, Vec::new());
            while residue != 0 {
                let (_, last) = routes[residue]?;
                path.insert(0, last);
                residue = (residue + self.cycle - last) % self.period;
            }
            Some(path)
        };
        all_or_missing(steps, path)
    }

    /// [`find`](Self::find) for each, or an error that names all that are missing.
    pub fn require(&self, steps: &[i64]) -> Result<Vec<usize>> {
        all_or_missing(steps, |k| self.find(k))
    }
}

fn all_or_missing<T>(steps: &[i64], find: impl Fn(i64) -> Option<T>) -> Result<Vec<T>> {
    steps.iter().map(|&k| find(k)).collect::<Option<_>>().ok_or_else(|| {
        let missing: BTreeSet<i64> = steps.iter().copied().filter(|&k| find(k).is_none()).collect();
        Error::MissingRotationKeys { rotations: missing.into_iter().collect() }
    })
}
