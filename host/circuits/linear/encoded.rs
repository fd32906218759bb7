//! A matrix encoded for one level, applied by baby-step giant-step (BSGS) with double hoisting.
//!
//! Double hoisting keeps the sums over the extended basis until one last ModDown: Bossuat, Mouchet,
//! Troncoso-Pastoriza and Hubaux, "Efficient Bootstrapping for Approximate Homomorphic Encryption
//! with Non-Sparse Keys" (2021).

use num_complex::Complex64;
use rayon::prelude::*;

use super::bsgs::{BsgsPlan, Group};
use crate::backend::{Diagonal, Form, MIN_LOG_LEN, Pair, Poly, Shape};
use crate::ckks::combination::LevelScale;
use crate::ckks::encoder::encode_wrapping;
use crate::ckks::keyring::HeldKey;
use crate::math::Basis;
use crate::{Ciphertext, Evaluator, Result};

/// Gives the factors of the input rotated by so many slots: a power-of-two count of them, which
/// repeat. It gets the rotation that the keys really make, which may be past the period.
type Diagonals<'a> = dyn Fn(usize) -> Vec<Complex64> + Sync + 'a;

pub(crate) struct EncodedMatrix {
    plan: BsgsPlan,
    /// By group, then as the group lists its diagonals.
    plains: Vec<Vec<Poly>>,
    limbs: usize,
    scale: f64,
}

impl EncodedMatrix {
    pub fn new(
        eval: &Evaluator,
        plan: BsgsPlan,
        limbs: usize,
        scale: f64,
        diagonal: &Diagonals,
    ) -> Result<Self> {
        let plains = encode_groups(eval, &plan, &plan.groups, (limbs, scale), diagonal)?;
        Ok(Self { plains, plan, limbs, scale })
    }

    /// The product with two-part `x`, divided by the primes of `levels` levels, at its true scale.
    pub fn apply(&self, eval: &Evaluator, x: &Ciphertext, levels: usize) -> Result<Ciphertext> {
        let (plan, limbs) = (&self.plan, self.limbs);
        let sums = baby_steps(eval, plan, &plan.groups, &self.plains, x, limbs)?;
        let product = LevelScale { limbs, degree: x.degree + 1, scale: x.scale * self.scale };
        giant_steps(eval, plan, sums, x, product, levels)
    }
}

/// The most bytes that one encoded diagonal takes.
pub(super) fn encoded_bytes(eval: &Evaluator, limbs: usize, slots: usize) -> usize {
    let entries = (2 * slots).max(1 << MIN_LOG_LEN);
    eval.context.ring().limb_count(Basis::qp(limbs)) * entries * size_of::<u64>()
}

/// The same product, holding only as many encoded groups as the budget has room for, or one.
/// Each piece repeats the baby steps.
pub(super) fn apply_in_pieces(
    eval: &Evaluator,
    plan: &BsgsPlan,
    x: &Ciphertext,
    scale: f64,
    diagonal: &Diagonals,
) -> Result<Ciphertext> {
    let group_bytes = encoded_bytes(eval, x.limbs, x.slots) * (plan.babies.len() + 1);
    let room = eval.budget.limit.saturating_sub(eval.budget.spent());
    let mut sums = Vec::new();
    for groups in plan.groups.chunks((room / group_bytes).max(1)) {
        let plains = encode_groups(eval, plan, groups, (x.limbs, scale), diagonal)?;
        sums.extend(baby_steps(eval, plan, groups, &plains, x, x.limbs)?);
    }
    let product = LevelScale { limbs: x.limbs, degree: x.degree + 1, scale: x.scale * scale };
    giant_steps(eval, plan, sums, x, product, 0)
}

fn encode_groups(
    eval: &Evaluator,
    plan: &BsgsPlan,
    groups: &[Group],
    (limbs, scale): (usize, f64),
    diagonal: &Diagonals,
) -> Result<Vec<Vec<Poly>>> {
    let (backend, basis) = (&*eval.backend, Basis::qp(limbs));
    let mut task = eval.task("encoding a matrix", groups.len());
    let encode_group = |group: &Group| {
        task.step()?;
        if eval.dry {
            let shape = Shape { basis, log_len: MIN_LOG_LEN };
            return Ok(vec![
                backend.upload(shape, Form::Evaluations, &|_, _| Ok(()))?;
                group.babies.len()
            ]);
        }
        let plain = |baby: &Option<usize>| {
            let mut values = diagonal(group.turn + baby.map_or(0, |index| plan.babies[index]));
            // The giant steps come after the product, so the factors are turned back first.
            let slots = values.len();
            values.rotate_right(group.turn % slots);
            encode_wrapping(backend, &values, slots, scale, basis)
        };
        let mut plains = Ok(Vec::new());
        backend.on_host_threads(&mut || plains = group.babies.par_iter().map(plain).collect());
        plains
    };
    groups.iter().map(encode_group).collect()
}

/// The extended sum of each group, or `None` for a group that only passes others on.
fn baby_steps(
    eval: &Evaluator,
    plan: &BsgsPlan,
    groups: &[Group],
    plains: &[Vec<Poly>],
    x: &Ciphertext,
    limbs: usize,
) -> Result<Vec<Option<Pair>>> {
    let diagonals = groups.iter().zip(plains).map(|(group, plains)| {
        let pairs = group.babies.iter().zip(plains);
        pairs.map(|(&baby, plain)| Diagonal { baby, plain: Some(plain) }).collect::<Vec<_>>()
    });
    let diagonals: Vec<_> = diagonals.filter(|group| !group.is_empty()).collect();
    if diagonals.is_empty() {
        return Ok(vec![None; groups.len()]);
    }
    let keys = eval.rotation_keys(x, &plan.babies)?;
    let sums = eval.backend.baby_steps(&x.pair(), limbs, &HeldKey::lend_all(&keys), &diagonals)?;
    let mut sums = sums.into_iter();
    Ok(plains.iter().map(|plains| plains.first().and_then(|_| sums.next())).collect())
}

/// Rotates each group's sum onto its parent's, and takes the root's down from `product`.
fn giant_steps(
    eval: &Evaluator,
    plan: &BsgsPlan,
    mut sums: Vec<Option<Pair>>,
    x: &Ciphertext,
    product: LevelScale,
    levels: usize,
) -> Result<Ciphertext> {
    let (backend, limbs) = (&eval.backend, product.limbs);
    let (mut total, mut task) = (None, eval.task("multiplying by a matrix", plan.groups.len()));
    for group in plan.groups.iter().rev() {
        task.step()?;
        total = sums.pop().flatten();
        if let (Some(sum), Some((parent, steps))) = (&total, group.parent) {
            let key = eval.keys.rotation(&x.key_tag, steps)?;
            sums[parent] =
                Some(backend.giant_step(sum, limbs, key.lend(), sums[parent].as_ref())?);
        }
    }
    let total = total.expect("every diagonal ends up in the root");
    let at = eval.context.divided(product, levels);
    Ok(x.with(backend.mod_down(&total, limbs, limbs - at.limbs)?.into(), at))
}
