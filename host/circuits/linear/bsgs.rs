//! Picks baby steps and giant steps (BSGS) for a set of diagonals, from the keys that are present.
//! The method is that of Halevi and Shoup, "Faster Homomorphic Linear Transformations in HElib" (2018).
//!
//! Diagonal d is reached as a baby step of the input, then the giant steps from its group to the
//! root. Chaining groups costs the same as rotating each on its own, and needs one key.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use crate::ckks::keyring::{Rotations, shortest};

/// Costs in baby steps, which are key products alone.
const MOD_UP_COST: usize = 3;
const GIANT_COST: usize = 5;

/// Wider windows than this are only tried at powers of two.
const WINDOW_SCAN: i64 = 128;

#[derive(Debug)]
pub(crate) struct BsgsPlan {
    /// Rotations that have keys.
    pub babies: Vec<usize>,
    /// The root comes first, and each parent before its children.
    pub groups: Vec<Group>,
}

#[derive(Debug, Default)]
pub(crate) struct Group {
    /// For each of its diagonals, an index into the baby steps, or `None` for no rotation.
    pub babies: Vec<Option<usize>>,
    /// The sum of the giant steps from here to the root.
    pub turn: usize,
    /// The group that this one is added to, and the rotation on the way.
    pub parent: Option<(usize, usize)>,
}

impl BsgsPlan {
    /// The cheapest schedule for some distinct offsets below the period, or else the rotations
    /// that the ideal one lacks.
    pub fn new(offsets: &[usize], offer: &Rotations) -> Result<Self, Vec<i64>> {
        Planner::new(offer).best(offsets).ok_or_else(|| {
            let ideal = Planner::new(&offer.wished()).best(offsets).expect("every key is there");
            let steps = ideal.rotations().into_iter().map(|steps| shortest(steps, offer.period));
            steps.filter(|&steps| offer.find(steps).is_none()).collect()
        })
    }

    pub fn rotations(&self) -> BTreeSet<usize> {
        let giants = self.groups.iter().filter_map(|group| Some(group.parent?.1));
        self.babies.iter().copied().chain(giants).collect()
    }

    pub fn diagonals(&self) -> usize {
        self.groups.iter().map(|group| group.babies.len()).sum()
    }

    pub fn cost(&self) -> usize {
        cost(self.babies.len(), self.groups.len() - 1)
    }
}

fn cost(babies: usize, giants: usize) -> usize {
    babies + MOD_UP_COST * usize::from(babies > 0) + GIANT_COST * giants
}

struct Planner<'a> {
    offer: &'a Rotations,
    /// By residue: the fewest keys that add up to it, and the last of them.
    routes: OnceCell<Vec<Option<(u32, usize)>>>,
}

impl<'a> Planner<'a> {
    fn new(offer: &'a Rotations) -> Self {
        Self { offer, routes: OnceCell::new() }
    }

    fn residue(&self, steps: i64) -> usize {
        steps.rem_euclid(self.offer.period as i64) as usize
    }

    fn key(&self, steps: i64) -> Option<usize> {
        self.offer.find(shortest(self.residue(steps), self.offer.period))
    }

    fn best(&self, offsets: &[usize]) -> Option<BsgsPlan> {
        let mut candidates = Vec::new();
        for line in unwrappings(offsets, self.offer.period) {
            let stride = line.iter().fold(0, |gcd, &d| num_integer::gcd(gcd, d)).max(1);
            let (first, last) = (line[0] / stride, line[line.len() - 1] / stride);
            let span = last.max(0) - first.min(0) + 1;
            let fits =
                |width: &i64| *width <= WINDOW_SCAN || width.count_ones() == 1 || *width == span;
            for width in (1..=span).filter(fits) {
                for start in BTreeSet::from([0, 1, first, 1 - width, -width / 2]) {
                    let split = |&d: &i64| {
                        let giant = (d / stride - start).div_euclid(width) * width * stride;
                        (giant, d - giant)
                    };
                    candidates.extend(self.cheapest_possible(line.iter().map(split).collect()));
                }
            }
        }
        candidates.sort_by_key(|candidate| candidate.0);
        let mut best: Option<BsgsPlan> = None;
        for (floor, splits) in candidates {
            if best.as_ref().is_some_and(|best| best.cost() < floor) {
                break;
            }
            let rank = |schedule: &BsgsPlan| (schedule.cost(), schedule.rotations().len());
            best = best.into_iter().chain(self.link(&splits)).min_by_key(rank);
        }
        best
    }

    /// A lower bound on the cost of some (giant, baby) pairs, unless a baby step has no key.
    fn cheapest_possible(&self, splits: Vec<(i64, i64)>) -> Option<(usize, Vec<(i64, i64)>)> {
        let distinct = |pick: fn(&(i64, i64)) -> i64| -> BTreeSet<usize> {
            splits.iter().map(|split| self.residue(pick(split))).filter(|&k| k != 0).collect()
        };
        let babies = distinct(|split| split.1);
        babies.iter().try_for_each(|&baby| self.key(baby as i64).map(drop))?;
        Some((cost(babies.len(), distinct(|split| split.0).len()), splits))
    }

    fn link(&self, splits: &[(i64, i64)]) -> Option<BsgsPlan> {
        let mut by_giant: BTreeMap<(bool, i64), Vec<i64>> = BTreeMap::new();
        for &(giant, baby) in splits {
            by_giant.entry((giant < 0, giant.abs())).or_default().push(baby);
        }
        let mut schedule = BsgsPlan { babies: Vec::new(), groups: vec![Group::default()] };
        let mut placed = HashMap::from([(0, 0)]);
        let mut baby_indices = HashMap::new();
        let mut previous = [0, 0];
        for ((negative, distance), babies) in by_giant {
            let giant = self.residue(if negative { -distance } else { distance });
            let neighbour = std::mem::replace(&mut previous[usize::from(negative)], giant);
            let group = self.place(giant, neighbour, &mut placed, &mut schedule.groups)?;
            for baby in babies {
                let steps = self.key(baby)?;
                let index = (steps != 0).then(|| {
                    *baby_indices.entry(steps).or_insert_with(|| {
                        schedule.babies.push(steps);
                        schedule.babies.len() - 1
                    })
                });
                schedule.groups[group].babies.push(index);
            }
        }
        Some(schedule)
    }

    /// The group of a giant step, hung on its neighbour if a key allows, else on the nearest group.
    fn place(
        &self,
        giant: usize,
        neighbour: usize,
        placed: &mut HashMap<usize, usize>,
        groups: &mut Vec<Group>,
    ) -> Option<usize> {
        if let Some(&group) = placed.get(&giant) {
            return Some(group);
        }
        let from = |other: usize| giant as i64 - other as i64;
        let steps = self.key(from(neighbour)).or_else(|| {
            let routes = self.routes.get_or_init(|| self.offer.routes());
            let nearest = placed.keys().filter_map(|&other| routes[self.residue(from(other))]);
            nearest.min().map(|route| route.1)
        })?;
        let parent = self.place(self.residue(from(steps)), neighbour, placed, groups)?;
        let turn = groups[parent].turn + steps;
        groups.push(Group { babies: Vec::new(), turn, parent: Some((parent, steps)) });
        placed.insert(giant, groups.len() - 1);
        Some(groups.len() - 1)
    }
}

/// The offsets in ascending order: all at or above 0, all at or below, and cut at their widest gap.
fn unwrappings(offsets: &[usize], period: usize) -> BTreeSet<Vec<i64>> {
    let mut plain: Vec<i64> = offsets.iter().map(|&d| d as i64).collect();
    plain.sort_unstable();
    let gap_before = |i: usize| plain[i] - if i == 0 { 0 } else { plain[i - 1] };
    let widest = (0..plain.len()).max_by_key(|&i| gap_before(i)).unwrap_or(0);
    let cut_at = |cut: usize| {
        let below = plain[cut..].iter().map(|d| d - period as i64);
        below.chain(plain[..cut].iter().copied()).collect()
    };
    [plain.len(), usize::from(plain[0] == 0), widest].map(cut_at).into()
}
