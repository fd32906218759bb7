//! The primes of an extended bootstrap, and the list of its keys. A key's file stores the layout.

use std::collections::BTreeMap;
use std::sync::Arc;

use num_bigint::BigUint;

use super::scales::{EVAL_MOD_LEVELS, Scales};
use super::shape::{MAX_STAGE_LAYERS, Pass, Shape};
use crate::circuits::bootstrap::layout::Direction;
use crate::ckks::context::table_security;
use crate::ckks::keys::KeyKind;
use crate::math::ring::{LOG_N_RANGE, MAX_LIMBS, conjugation_element, rotation_element};
use crate::math::{MAX_PRIME_BITS, Prime, Ring};
use crate::{Error, Result};

/// The sizes of bootstrapped values that a key can be made for.
const MAX_VALUE_RANGE: std::ops::RangeInclusive<f64> = 1.0 / (1 << 20) as f64..=(1u64 << 40) as f64;

/// The most bits of modulus under the ephemeral secret for 128 bits of security: those of Lattigo's
/// parameter sets with a secret of this weight. `docs/security.md` has the sources.
pub(super) fn ephemeral_limit(log_n: u32) -> Option<u64> {
    match log_n {
        15 => Some(96),
        16.. => Some(121),
        _ => None,
    }
}

pub(super) fn check_max_value(max_value: f64) -> Result<()> {
    if MAX_VALUE_RANGE.contains(&max_value) {
        return Ok(());
    }
    Err(Error::parameters(format!("a bootstrap's range is from 2^-20 to 2^40, not {max_value}")))
}

/// Which of the bootstrap's two rings a key belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    /// ModRaise and the stage after it. The second part of the ciphertext is below q₀ there, so one
    /// digit and one special prime suffice, and a key is a third of the usual size or less.
    Raise = 0,
    Main = 1,
}

/// A switching key, which has only the digits and primes that `limbs` limbs need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyEntry {
    pub side: Side,
    /// On the raising side, a Galois key starts from the ephemeral secret.
    pub kind: KeyKind,
    pub limbs: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    pub shape: Shape,
    pub max_value: f64,
    /// The size of EvalMod's scale and of its primes.
    pub unit_bits: u32,
    /// From the bottom: the output primes, which SlotToCoeff works on; EvalMod's; one for each later
    /// stage of CoeffToSlot that is not a trace; and one for its first stage, which the main ring lacks.
    pub primes: Vec<u64>,
    pub digit_size: usize,
    /// The main ring's P.
    pub special: Vec<u64>,
    /// The raising ring's P.
    pub raise_special: u64,
}

/// The primes that CoeffToSlot's stages after the first one spend, from `stage` on.
pub(super) fn primes_from(passes: &[Pass], stage: usize) -> usize {
    passes[stage..].iter().filter(|pass| !pass.is_trace).count()
}

impl Layout {
    pub(super) fn scales(&self, slots: usize, noise: f64) -> Scales {
        Scales::new(&self.shape, slots, self.max_value, noise, self.unit_bits)
    }

    /// The limbs of EvalMod's input.
    pub(super) fn eval_mod_limbs(&self) -> usize {
        let passes = self.shape.passes(Direction::CoeffToSlot, self.shape.slots);
        self.primes.len().saturating_sub(1 + primes_from(&passes, 1))
    }

    /// The limbs of EvalMod's result.
    pub(super) fn output_limbs(&self) -> usize {
        self.eval_mod_limbs().saturating_sub(EVAL_MOD_LEVELS)
    }

    /// Q, P and the digit size of one ring.
    pub fn side(&self, side: Side) -> (&[u64], &[u64], usize) {
        match side {
            Side::Raise => {
                (&self.primes, std::slice::from_ref(&self.raise_special), self.primes.len())
            }
            Side::Main => (&self.primes[..self.primes.len() - 1], &self.special, self.digit_size),
        }
    }

    pub fn ring(&self, side: Side) -> Result<Arc<Ring>> {
        let (log_n, (q, p, digit_size)) = (self.shape.log_n, self.side(side));
        let checked = |primes: &[u64]| -> Result<Vec<Prime>> {
            primes.iter().map(|&prime| Prime::new(prime, None, log_n)).collect()
        };
        Ok(Arc::new(Ring::new(log_n, checked(q)?, checked(p)?, digit_size)?))
    }

    /// Every key, in the order of the file.
    pub fn keys(&self) -> Vec<KeyEntry> {
        let (log_n, slots) = (self.shape.log_n, self.shape.slots);
        let rotation = |steps: usize| KeyKind::Galois(rotation_element(log_n, steps as i64));
        let (eval_mod, output) = (self.eval_mod_limbs(), self.output_limbs());
        let mut main = BTreeMap::new();
        let mut need = |kind: KeyKind, limbs: usize| {
            main.entry(kind)
                .and_modify(|most: &mut usize| *most = limbs.max(*most))
                .or_insert(limbs);
        };
        need(KeyKind::Relinearization, eval_mod);
        need(KeyKind::Galois(conjugation_element(log_n)), eval_mod + 1);
        let passes = self.shape.passes(Direction::CoeffToSlot, slots);
        for (stage, pass) in passes.iter().enumerate().skip(1) {
            let limbs = eval_mod + primes_from(&passes, stage);
            pass.bsgs().rotations().into_iter().for_each(|steps| need(rotation(steps), limbs));
        }
        for pass in self.shape.passes(Direction::SlotToCoeff, slots) {
            pass.bsgs().rotations().into_iter().for_each(|steps| need(rotation(steps), output));
        }
        if self.shape.complex {
            // Halves that lie side by side are joined by a rotation by the slot count.
            let counts = (0..=slots.ilog2().min(log_n - 2)).map(|log| 1 << log);
            counts.for_each(|count| need(rotation(count), output));
        }
        let raising =
            passes[0].hoisted().babies.into_iter().map(|k| (rotation(k), self.primes.len()));
        let raising = [(KeyKind::ToEphemeral, 1)].into_iter().chain(raising);
        let on = |side| move |(kind, limbs)| KeyEntry { side, kind, limbs };
        raising.map(on(Side::Raise)).chain(main.into_iter().map(on(Side::Main))).collect()
    }

    /// The bits of the largest modulus under the client's secret, and of the one under the ephemeral secret.
    pub fn modulus_bits(&self) -> (u64, u64) {
        let bits = |side| {
            let (q, p, _) = self.side(side);
            q.iter().chain(p).product::<BigUint>().bits()
        };
        let ephemeral = BigUint::from(self.primes[0]) * self.raise_special;
        (bits(Side::Raise).max(bits(Side::Main)), ephemeral.bits())
    }

    /// Whether both moduli have 128 bits of security, if the client's secret is a dense one.
    pub fn is_secure(&self) -> bool {
        let (log_n, (whole, ephemeral)) = (self.shape.log_n, self.modulus_bits());
        table_security(log_n, whole).is_some() && Some(ephemeral) <= ephemeral_limit(log_n)
    }

    /// Checks a layout that came from a file, so that no other method can panic on it.
    pub(super) fn check(&self) -> Result<()> {
        let Shape { log_n, slots, stages, .. } = &self.shape;
        let require = |holds: bool, what: &str| {
            if holds {
                Ok(())
            } else {
                Err(Error::parameters(format!("the bootstrap key has {what} that no key can have")))
            }
        };
        require(LOG_N_RANGE.contains(log_n), "a ring")?;
        require(slots.is_power_of_two() && slots.ilog2() < *log_n, "a slot count")?;
        let sizes_fit = stages.iter().all(|layers| (1..=MAX_STAGE_LAYERS).contains(layers));
        require(
            sizes_fit && stages.len() > 1 && stages.iter().sum::<u32>() == log_n - 1,
            "stages",
        )?;
        check_max_value(self.max_value)?;
        require(self.primes.len() <= MAX_LIMBS && self.output_limbs() > 0, "a number of primes")?;
        require((30..=MAX_PRIME_BITS).contains(&self.unit_bits), "a scale")?;
        let eval_mod = &self.primes[self.output_limbs()..self.eval_mod_limbs()];
        let is_near =
            |&prime: &u64| prime.abs_diff(1 << self.unit_bits) < 1 << (self.unit_bits - 4);
        require(eval_mod.iter().all(is_near), "primes for EvalMod")?;
        [Side::Raise, Side::Main].into_iter().try_for_each(|side| self.ring(side).map(drop))
    }
}
