//! Evaluation of a power or Chebyshev series with few products, in the least depth.
//!
//! The method is that of Paterson and Stockmeyer, "On the Number of Nonscalar Multiplications
//! Necessary to Evaluate Polynomials" (1973), with the depth and the scale planning of Bossuat,
//! Mouchet, Troncoso-Pastoriza and Hubaux, "Efficient Bootstrapping for Approximate Homomorphic
//! Encryption with Non-Sparse Keys" (2021). A *member* is a power xⁿ or a Chebyshev polynomial Tₙ.
//!
//! A series is split into a sum of quotients times powers of two, plus a short remainder. That whole
//! sum is one backend step, with one relinearization merged with its rescale. Scales are planned
//! from the result backwards, so that they are exact in every scaling mode.

use std::collections::BTreeMap;

use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::progress::Task;
use crate::{Ciphertext, Error, Evaluator, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Power,
    Chebyshev,
}

/// The levels that the n-th member of a family costs.
pub(crate) fn power_depth(n: usize) -> usize {
    n.next_power_of_two().ilog2() as usize
}

/// Member n is made from these two. An odd series then needs no even member but the powers of two.
fn factors(n: usize) -> (usize, usize) {
    let half = n.next_power_of_two() / 2;
    (half, n - half)
}

/// Whether a power series loses precision outside ±1 to the noise of its quotients' rescales, which
/// the giant steps multiply. The input's own noise is multiplied by the derivative, and hides that
/// unless the leading coefficient is small.
pub(crate) fn is_delicate(family: Family, series: &[f64]) -> bool {
    let degree = series.len() - 1;
    family == Family::Power && degree > 5 && degree as f64 * series[degree].abs() < 0.25
}

/// constant + Σ coefficient · member + Σ quotient · member.
#[derive(Debug, Default)]
struct Node {
    constant: f64,
    terms: Vec<(usize, f64)>,
    products: Vec<(usize, Node)>,
}

impl Node {
    /// For a degree below 2^(room + 1), using members that cost at most `room` levels.
    fn split(
        family: Family,
        mut series: Vec<f64>,
        room: usize,
        baby: usize,
        delicate: bool,
    ) -> Self {
        let mut node = Self::default();
        while let Some(degree) = series.iter().rposition(|&c| c != 0.0).filter(|&d| d > 0) {
            series.truncate(degree + 1);
            if degree.is_power_of_two() || (degree < baby && power_depth(degree) <= room) {
                node.terms.extend(series.pop().map(|coefficient| (degree, coefficient)));
                continue;
            }
            let mut giant = 1 << degree.ilog2();
            // A longer quotient has a lower giant step to multiply its noise.
            let shortest = baby.min(1 << (room - 1));
            if delicate && degree > 2 * shortest {
                giant = giant.min(degree - shortest);
            }
            let mut quotient = series.split_off(giant);
            if family == Family::Chebyshev {
                // T(giant + j) = 2·T(giant)·T(j) − T(giant − j)
                for (j, coefficient) in quotient.iter_mut().enumerate().skip(1) {
                    series[giant - j] -= *coefficient;
                    *coefficient *= 2.0;
                }
            }
            node.products.push((giant, Self::split(family, quotient, room - 1, baby, delicate)));
        }
        node.constant = series[0];
        node
    }

    fn count(&self) -> usize {
        1 + self.products.iter().map(|(_, quotient)| quotient.count()).sum::<usize>()
    }

    /// Notes the depth by which each member is needed; returns the cost in relinearizations.
    fn survey(&self, room: usize, needs: &mut BTreeMap<usize, usize>) -> f64 {
        let members = self.terms.iter().map(|t| t.0).chain(self.products.iter().map(|p| p.0));
        members.for_each(|n| need(needs, n, room));
        let quotients: f64 = self.products.iter().map(|(_, q)| q.survey(room - 1, needs)).sum();
        let own = if self.products.is_empty() { 0.25 } else { 1.0 };
        quotients + own + 0.04 * self.terms.len() as f64
    }
}

fn need(needs: &mut BTreeMap<usize, usize>, n: usize, depth: usize) {
    needs.entry(n).and_modify(|earlier| *earlier = depth.min(*earlier)).or_insert(depth);
}

/// How to evaluate one series of degree 1 or more.
#[derive(Debug)]
pub(crate) struct SeriesPlan {
    family: Family,
    root: Node,
    /// The depth at which each member is first used. Making it no earlier saves limbs.
    needs: BTreeMap<usize, usize>,
    pub depth: usize,
    /// In relinearizations.
    pub cost: f64,
}

impl SeriesPlan {
    /// `depth` is at least ⌈log₂(degree + 1)⌉. Takes the cheapest baby-step size.
    pub fn new(family: Family, series: &[f64], depth: usize) -> Self {
        // Up to degree 4, weighting each member is both more precise and no dearer.
        let smallest = match series.len() {
            ..=5 => 2,
            // So it is for a delicate series, which is worth a few more products.
            length if is_delicate(family, series) => 2 + usize::from(length > 17),
            _ => 1,
        };
        let plans = (smallest..=7).map(|log| Self::with_baby(family, series, depth, 1 << log));
        plans.min_by(|a, b| a.cost.total_cmp(&b.cost)).expect("there are candidates")
    }

    fn with_baby(family: Family, series: &[f64], depth: usize, baby: usize) -> Self {
        let root =
            Node::split(family, series.to_vec(), depth - 1, baby, is_delicate(family, series));
        let mut needs = BTreeMap::new();
        let mut cost = root.survey(depth - 1, &mut needs);
        for n in (2..series.len()).rev() {
            let Some(&depth) = needs.get(&n) else { continue };
            let (a, b) = factors(n);
            let correction = (family == Family::Chebyshev && a != b).then_some(a - b);
            [a, b].into_iter().chain(correction).for_each(|n| need(&mut needs, n, depth - 1));
            cost += 1.0;
        }
        Self { family, root, needs, depth, cost }
    }

    /// The last sum, still to be relinearized, `depth − 1` levels below the first member.
    ///
    /// `known` holds member 1, and may hold more. They have two parts, degree 1 and true scales.
    pub fn evaluate<'a>(
        &self,
        eval: &'a Evaluator,
        known: BTreeMap<usize, Ciphertext>,
        scale: f64,
    ) -> Result<Combination<'a>> {
        self.evaluate_times(eval, known, None, scale)
    }

    /// The same times `multiplier`, in no more levels: it goes into the coefficients. It has two
    /// parts, degree 1, and a level more than member 1.
    pub fn evaluate_times<'a>(
        &self,
        eval: &'a Evaluator,
        mut known: BTreeMap<usize, Ciphertext>,
        multiplier: Option<&Ciphertext>,
        scale: f64,
    ) -> Result<Combination<'a>> {
        let missing = self.needs.keys().filter(|n| !known.contains_key(n)).count();
        let mut task = eval.task("evaluating a polynomial", missing + self.root.count());
        let (top, run) = (known[&1].limbs, eval.context.spec().primes_per_level);
        for (&n, &depth) in &self.needs {
            if known.contains_key(&n) {
                continue;
            }
            task.step()?;
            let (a, b) = factors(n);
            let [x, y] = [a, b].map(|n| known[&n].clone().truncated(top - (depth - 1) * run));
            let member = match self.family {
                Family::Power => product(eval, Factor::One, &x, &y)?,
                Family::Chebyshev => chebyshev_product(eval, &x, &y, known.get(&(a - b)))?,
            };
            known.insert(n, steady(eval, member.reduce()?)?);
        }
        let at = LevelScale { limbs: top - (self.depth - 1) * run, degree: 2, scale };
        Gatherer { eval, members: &known, multiplier, task }.gather(&self.root, at)
    }
}

fn product<'a>(
    eval: &'a Evaluator,
    factor: Factor,
    x: &Ciphertext,
    y: &Ciphertext,
) -> Result<Combination<'a>> {
    let at = LevelScale { limbs: x.limbs, degree: 2, scale: x.scale * y.scale };
    let mut sum = Combination::new(eval, x, at);
    sum.add_product(factor, x, y)?;
    Ok(sum)
}

/// 2·x·y − difference over the limbs of `x`. Without a difference it subtracts T₀ = 1.
pub(crate) fn chebyshev_product<'a>(
    eval: &'a Evaluator,
    x: &Ciphertext,
    y: &Ciphertext,
    difference: Option<&Ciphertext>,
) -> Result<Combination<'a>> {
    let mut sum = product(eval, Factor::Two, x, y)?;
    match difference {
        Some(difference) => sum.add_scaled(-1.0, difference)?,
        None => sum.set_constant(-1.0)?,
    }
    Ok(sum)
}

/// In the fixed modes the gap between prime and scale doubles with each squaring.
pub(crate) fn steady(eval: &Evaluator, x: Ciphertext) -> Result<Ciphertext> {
    if (1.0 / 16.0..16.0).contains(&(x.scale / eval.context.scale_at(x.limbs))) {
        return Ok(x);
    }
    Err(Error::Unsupported {
        feature: "a polynomial of this degree on primes this far from the scale".into(),
        advice: "use FLEXIBLEAUTO, or more scale bits",
    })
}

/// Sums the nodes of a plan, once its members are made.
struct Gatherer<'a, 'b> {
    eval: &'a Evaluator,
    members: &'b BTreeMap<usize, Ciphertext>,
    multiplier: Option<&'b Ciphertext>,
    task: Task<'a>,
}

impl<'a> Gatherer<'a, '_> {
    fn gather(&mut self, node: &Node, at: LevelScale) -> Result<Combination<'a>> {
        self.task.step()?;
        let (eval, members) = (self.eval, self.members);
        // Where a sum must be made so that, rescaled and times member n, it comes to `at`.
        let above = |n: &usize| {
            let limbs = at.limbs + eval.context.spec().primes_per_level;
            let scale = at.scale / members[n].scale * eval.context.level_divisor(limbs);
            LevelScale { limbs, degree: 2, scale }
        };
        let mut sum = Combination::new(eval, &members[&1], at);
        match self.multiplier {
            Some(multiplier) => sum.add_scaled(node.constant, multiplier)?,
            None => sum.set_constant(node.constant)?,
        }
        for (n, coefficient) in &node.terms {
            eval.context.check_factor(*coefficient, at)?;
            let Some(multiplier) = self.multiplier else {
                sum.add_scaled(*coefficient, &members[n])?;
                continue;
            };
            let mut weighted = Combination::new(eval, multiplier, above(n));
            weighted.add_scaled(*coefficient, multiplier)?;
            sum.add_product(Factor::One, &weighted.rescale()?, &members[n])?;
        }
        for (n, quotient) in &node.products {
            let quotient = self.gather(quotient, above(n))?.reduce()?;
            sum.add_product(Factor::One, &quotient, &members[n])?;
        }
        Ok(sum)
    }
}
