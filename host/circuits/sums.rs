//! Sums over runs of slots.

use crate::backend::{Diagonal, Pair, Rounding};
use crate::ckks::combination::{Combination, Factor};
use crate::ckks::keyring::{HeldKey, Rotations, shortest};
use crate::{Ciphertext, Error, Evaluator, Operand, Result};

/// The rotations that OpenFHE 1.6.1 makes keys for, to sum `count` slots: {1, 2, 3}·4^k below it.
pub(crate) fn rotations(count: usize) -> Vec<i64> {
    let powers = std::iter::successors(Some(1i64), |power| power.checked_mul(4));
    let steps = powers.flat_map(|power| [power, 2 * power, 3 * power]);
    steps.take_while(|&steps| steps < count as i64).collect()
}

/// A sum by doubling. Rotations are ones that have a key.
pub(crate) struct SumPlan(Vec<Step>);

enum Step {
    /// Adds these rotations of the run to it.
    Extend(Vec<usize>),
    /// Puts the run ahead of the shorter runs that were set aside, which this rotation moves on.
    SetAside(Option<usize>),
}

impl SumPlan {
    /// Radix 4 wherever its keys exist, else radix 2.
    pub fn new(offer: &Rotations, count: usize, stride: i64) -> Result<Self> {
        let stride = stride.rem_euclid(offer.period as i64);
        let steps = |terms: usize| shortest(terms * stride as usize, offer.period);
        let doublings: Vec<i64> = (0..count.ilog2() + u32::from(!count.is_power_of_two()))
            .map(|bit| steps(1 << bit))
            .collect();
        offer.require(&doublings)?;
        let (mut plan, mut run) = (Vec::new(), 1);
        loop {
            let once = offer.find(steps(run));
            if count & run != 0 {
                plan.push(Step::SetAside(once.filter(|_| count & (run - 1) != 0)));
            }
            if 2 * run > count {
                return Ok(Self(plan));
            }
            let quadruple = (1..4).map(|k| offer.find(steps(k * run))).collect::<Option<Vec<_>>>();
            let skips_no_bit = 4 * run <= count && count & (2 * run) == 0 && run.ilog2() % 2 == 0;
            let rotations =
                quadruple.filter(|_| skips_no_bit).unwrap_or(once.into_iter().collect());
            run *= rotations.len() + 1;
            plan.push(Step::Extend(rotations));
        }
    }

    /// `x` has two parts and lives on the evaluator's device.
    pub fn run(&self, eval: &Evaluator, x: Ciphertext) -> Result<Ciphertext> {
        let (mut run, mut total) = (x, None);
        // The run over Q and P, while it is newer than `run`.
        let mut extended = None;
        for step in &self.0 {
            match step {
                Step::Extend(rotations) => {
                    extended = Some(extend(eval, &run, extended, rotations)?)
                }
                Step::SetAside(rotation) => {
                    if let Some(parts) = extended.take() {
                        let parts = eval.backend.mod_down(&parts, run.limbs, 0)?;
                        run = run.with(parts.into(), run.level_scale());
                    }
                    let mut sum = Combination::of(eval, &run);
                    if let (Some(shorter), Some(steps)) = (total.take(), *rotation) {
                        sum.add(Factor::One, &rotated(eval, shorter, steps)?, None)?;
                    }
                    total = Some(sum.combine()?);
                }
            }
        }
        Ok(total.expect("a plan ends by setting its longest run aside"))
    }
}

fn rotated(eval: &Evaluator, x: Ciphertext, steps: usize) -> Result<Ciphertext> {
    if steps == 0 {
        return Ok(x);
    }
    Ok(eval.apply_galois_keys(&x, &eval.rotation_keys(&x, &[steps])?, Rounding::Nearest)?.remove(0))
}

/// A run plus its rotations, over Q and P, with one ModUp. The run is `extended` if there is one,
/// and only its second part then needs a ModDown. Otherwise it is x.
fn extend(
    eval: &Evaluator,
    x: &Ciphertext,
    extended: Option<Pair>,
    rotations: &[usize],
) -> Result<Pair> {
    let moving: Vec<usize> = rotations.iter().copied().filter(|&steps| steps != 0).collect();
    let babies = (0..moving.len()).map(Some).chain(vec![None; 1 + rotations.len() - moving.len()]);
    let group = babies.map(|baby| Diagonal { baby, plain: None }).collect();
    let keys = eval.rotation_keys(x, &moving)?;
    let keys = HeldKey::lend_all(&keys);
    let mut sums = match extended {
        Some(run) => eval.backend.extended_baby_steps(&run, x.limbs, &keys, &[group])?,
        None => eval.backend.baby_steps(&x.pair(), x.limbs, &keys, &[group])?,
    };
    Ok(sums.remove(0))
}

impl Evaluator {
    /// Each slot gets the sum of the `count` slots that start at it, wrapping around. Spends no level.
    ///
    /// Any count takes only the keys of OpenFHE's `EvalSumKeyGen`, of any release.
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`], and [`Error::InvalidArgument`] unless `count` is 1 to the slots.
    pub fn sum(&self, x: &Ciphertext, count: usize) -> Result<Ciphertext> {
        self.sum_strided(x, count, 1)
    }

    /// Slot j gets the sum of the slots j + k·stride, for k below `count`. Spends no level.
    ///
    /// It takes the rotations by `stride` times each power of two below `count`, and is faster if
    /// it also finds those by `stride` times 3, 12, 48 and so on.
    ///
    /// # Errors
    /// As [`sum`](Self::sum).
    pub fn sum_strided(&self, x: &Ciphertext, count: usize, stride: i64) -> Result<Ciphertext> {
        let x = self.adopt(x)?;
        if !(1..=x.slots).contains(&count) {
            let slots = x.slots;
            return Err(Error::argument(format!("a sum takes 1 to {slots} slots, not {count}")));
        }
        let offer = self.keys.rotations(&x.key_tag, x.slots)?;
        match SumPlan::new(&offer, count, stride) {
            Err(Error::MissingRotationKeys { rotations, .. }) => {
                offer.compose(&rotations)?;
                self.sum_by_composed_rotations(x, count, stride.rem_euclid(offer.period as i64))
            }
            plan => plan?.run(self, self.relinearize(&x)?),
        }
    }

    /// The doubling of [`SumPlan`], where some of its rotations have no key of their own.
    fn sum_by_composed_rotations(
        &self,
        x: Ciphertext,
        count: usize,
        stride: i64,
    ) -> Result<Ciphertext> {
        let (mut run, mut shorter_runs) = (self.relinearize(&x)?, None);
        let ahead = |run: &Ciphertext, rest: &Ciphertext, bit: u32| {
            let mut sum = Combination::of(self, run);
            sum.add(Factor::One, &self.rotate(rest, stride << bit)?, None)?;
            sum.combine()
        };
        for bit in 0..count.ilog2() {
            if count >> bit & 1 == 1 {
                shorter_runs =
                    Some(shorter_runs.map_or(Ok(run.clone()), |rest| ahead(&run, &rest, bit))?);
            }
            run = ahead(&run, &run, bit)?;
        }
        shorter_runs.map_or(Ok(run.clone()), |rest| ahead(&run, &rest, count.ilog2()))
    }

    /// Each slot gets the mean of the `count` slots that start at it. Spends one level.
    ///
    /// With `x.slots()` for `count`, that is the mean of all the slots, any padding zeros included.
    ///
    /// # Errors
    /// Those of [`mul`](Self::mul) and [`sum`](Self::sum).
    pub fn mean(&self, x: &Ciphertext, count: usize) -> Result<Ciphertext> {
        // Dividing first lets the rotations run at the larger scale, where their noise is nothing.
        self.sum(&self.mul(x, (count.max(1) as f64).recip())?, count)
    }

    /// The [`sum`](Self::sum) of a · b. Spends one level.
    ///
    /// # Errors
    /// Those of [`mul`](Self::mul) and [`sum`](Self::sum).
    pub fn inner_product<'a>(
        &self,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
        count: usize,
    ) -> Result<Ciphertext> {
        self.sum(&self.mul(a, b)?, count)
    }
}
