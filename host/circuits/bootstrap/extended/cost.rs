//! A model of an extended bootstrap's time on the CPU backend. It only has to rank layouts.

use super::layout::primes_from;
use super::scales::{EVAL_MOD_LEVELS, Scales};
use super::shape::{Pass, Shape};
use crate::circuits::bootstrap::packing::Packing;

/// The CPU backend has faster kernels for primes of up to this many bits.
pub(super) const NARROW: f64 = 49.99;

/// What each piece of work on one limb costs, in NTTs of a wide limb.
const NARROW_COST: f64 = 0.7;
const CONVERSION_COST: f64 = 0.085;
const KEY_PRODUCT_COST: f64 = 0.13;
const DIAGONAL_COST: f64 = 0.085;
/// Loading a limb of a key costs about one NTT, which is shared here among a few bootstraps.
const LOADING_COST: f64 = 0.15;

/// Primes are given by their sizes in bits.
pub(super) struct Costs<'a> {
    pub primes: &'a [f64],
    pub digit_size: usize,
    pub special: &'a [f64],
}

impl Costs<'_> {
    /// The NTTs of one polynomial over `limbs` limbs and P.
    fn ntts(&self, limbs: usize) -> f64 {
        let cost = |&bits: &f64| if bits <= NARROW { NARROW_COST } else { 1.0 };
        self.primes[..limbs].iter().chain(self.special).map(cost).sum()
    }

    fn mod_up(&self, limbs: usize) -> f64 {
        let converted =
            limbs as f64 * CONVERSION_COST * (self.ntts(limbs) - self.digit_size as f64).max(0.0);
        limbs.div_ceil(self.digit_size) as f64 * self.ntts(limbs) + converted
    }

    fn mod_down(&self, limbs: usize) -> f64 {
        self.ntts(limbs)
            * (1.0 + CONVERSION_COST * (self.special.len() * limbs) as f64 / self.width(limbs))
    }

    fn width(&self, limbs: usize) -> f64 {
        (limbs + self.special.len()) as f64
    }

    fn key_limbs(&self, limbs: usize) -> f64 {
        2.0 * limbs.div_ceil(self.digit_size) as f64 * self.width(limbs)
    }

    fn key_switch(&self, limbs: usize) -> f64 {
        self.mod_up(limbs) + KEY_PRODUCT_COST * self.key_limbs(limbs) + 2.0 * self.mod_down(limbs)
    }

    /// `loads` says whether its keys are its own.
    fn stage(&self, pass: &Pass, limbs: usize, loads: bool) -> f64 {
        let (babies, giants) = pass.steps();
        let loaded = if loads { babies + giants.min(1) } else { 0 };
        let keys = KEY_PRODUCT_COST * (babies + giants) as f64 + LOADING_COST * loaded as f64;
        (1 + giants) as f64 * self.mod_up(limbs)
            + (2 + giants) as f64 * self.mod_down(limbs)
            + keys * self.key_limbs(limbs)
            + DIAGONAL_COST * 2.0 * pass.diagonals.len() as f64 * self.width(limbs)
    }

    pub fn total(&self, shape: &Shape, scales: &Scales) -> f64 {
        let (passes, top) = (&scales.coeffs_to_slots, self.primes.len());
        let eval_mod = top - 1 - primes_from(passes, 1);
        let output = eval_mod - EVAL_MOD_LEVELS;
        // Each diagonal of the first stage has a key and a full plaintext of its own.
        let per_limb = 2.0 * (KEY_PRODUCT_COST + DIAGONAL_COST) + 4.0 * LOADING_COST;
        let first = (per_limb * passes[0].diagonals.len() as f64 + 5.0) * top as f64;
        let later = (1..passes.len())
            .map(|i| self.stage(&passes[i], eval_mod + primes_from(passes, i), true));
        // How many levels down each of EvalMod's products is.
        let products: f64 = [0, 1, 2, 2, 2, 3, 3, 4, 5, 6, 7]
            .iter()
            .map(|down| self.key_switch(eval_mod - down))
            .sum();
        let sines = if shape.packing(shape.slots) == Packing::Separate { 2.0 } else { 1.0 };
        let back = scales
            .slots_to_coeffs
            .iter()
            .map(|pass| self.stage(pass, output, pass.layers.stride == passes[0].layers.stride));
        let conjugations = self.key_switch(eval_mod + 1) + self.key_switch(output);
        first + later.chain(back).sum::<f64>() + sines * products + conjugations
    }
}
