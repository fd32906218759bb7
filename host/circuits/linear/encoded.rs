//! A matrix encoded for one level, applied by baby-step giant-step with double hoisting.

use num_complex::Complex64;
use rayon::prelude::*;

use super::bsgs::BsgsPlan;
use crate::backend::{Diagonal, Pair, Poly};
use crate::ckks::combination::LevelScale;
use crate::ckks::encoder::encode;
use crate::math::Basis;
use crate::{Ciphertext, Evaluator, Result};

pub(crate) struct EncodedMatrix {
    schedule: BsgsPlan,
    /// By group, then as the group lists its diagonals.
    plains: Vec<Vec<Poly>>,
    limbs: usize,
    scale: f64,
}

impl EncodedMatrix {
    /// `diagonal` gives the factors of the input rotated by so many slots: a power-of-two count of
    /// them, which repeat. It gets the rotation that the keys really make, which may be past the period.
    pub fn new(
        eval: &Evaluator,
        schedule: BsgsPlan,
        limbs: usize,
        scale: f64,
        diagonal: &(dyn Fn(usize) -> Vec<Complex64> + Sync),
    ) -> Result<Self> {
        let plain = |turn: usize, baby: Option<usize>| {
            let mut values = diagonal(turn + baby.map_or(0, |index| schedule.babies[index]));
            // The giant steps come after the product, so the factors are turned back first.
            let slots = values.len();
            values.rotate_right(turn % slots);
            encode(&*eval.backend, &values, slots, scale, Basis::qp(limbs))
        };
        let mut plains = Ok(Vec::new());
        eval.backend.on_host_threads(&mut || {
            plains = (schedule.groups.par_iter())
                .map(|group| group.babies.par_iter().map(|&baby| plain(group.turn, baby)).collect())
                .collect();
        });
        Ok(Self { plains: plains?, schedule, limbs, scale })
    }

    /// The product with two-part `x`, divided by the primes of `levels` levels, at its true scale.
    pub fn apply(&self, eval: &Evaluator, x: &Ciphertext, levels: usize) -> Result<Ciphertext> {
        let (backend, limbs, groups) = (&eval.backend, self.limbs, &self.schedule.groups);
        let diagonals = groups.iter().zip(&self.plains).map(|(group, plains)| {
            let pairs = group.babies.iter().zip(plains);
            pairs.map(|(&baby, plain)| Diagonal { baby, plain: Some(plain) }).collect::<Vec<_>>()
        });
        let diagonals: Vec<_> = diagonals.filter(|group| !group.is_empty()).collect();
        let babies = eval.rotation_keys(x, &self.schedule.babies)?;
        let mut products = backend.baby_steps(&x.pair(), limbs, &babies, &diagonals)?.into_iter();
        let mut sums: Vec<Option<Pair>> =
            self.plains.iter().map(|plains| plains.first().and_then(|_| products.next())).collect();
        let mut total = None;
        for group in groups.iter().rev() {
            total = sums.pop().flatten();
            if let (Some(sum), Some((parent, steps))) = (&total, group.parent) {
                let switch = eval.keys.rotation(&x.key_tag, steps)?;
                sums[parent] =
                    Some(backend.giant_step(sum, limbs, switch, sums[parent].as_ref())?);
            }
        }
        let total = total.expect("every diagonal ends up in the root");
        let product = LevelScale { limbs, degree: x.degree + 1, scale: x.scale * self.scale };
        let at = eval.context.divided(product, levels);
        Ok(x.with(backend.mod_down(&total, limbs, limbs - at.limbs)?.into(), at))
    }
}
