//! An extended bootstrap for one slot count, with its matrices encoded.

use std::f64::consts::TAU;

use super::key_file::KeyFile;
use super::layout::{Layout, Side, primes_from};
use super::modulus_switch::{SwitchOut, switch_in};
use super::scales::{Scales, eval_mod};
use super::shape::Pass;
use super::top_level;
use crate::backend::{GaloisKey, Rounding};
use crate::circuits::bootstrap::dft::{EncodedDft, Stage};
use crate::circuits::bootstrap::eval_mod::EvalMod;
use crate::circuits::bootstrap::layout::Direction;
use crate::circuits::bootstrap::packing::{Packing, Parts, no_mask};
use crate::circuits::bootstrap::range::rounding_noise;
use crate::ckks::combination::LevelScale;
use crate::ckks::keys::KeyKind;
use crate::math::Ring;
use crate::{Ciphertext, Context, Evaluator, Result};

/// An evaluator for each of the bootstrap's two rings, on the user's device, with one client's keys.
pub(super) struct Rings([Evaluator; 2]);

impl Rings {
    pub fn open(eval: &Evaluator, file: &KeyFile) -> Result<Self> {
        let open = |side: Side| {
            let context = eval
                .context
                .over_ring(file.header.layout.ring(side)?, file.header.layout.unit_bits);
            eval.on_same_device(file.keys(&context, side))
        };
        Ok(Self([open(Side::Raise)?, open(Side::Main)?]))
    }

    /// The raising ring's and the main ring's, which report to the watcher of `eval`.
    fn watched_like(&self, eval: &Evaluator) -> [Evaluator; 2] {
        self.0.each_ref().map(|inner| inner.watched_like(eval))
    }
}

pub(super) struct Circuit {
    slots: usize,
    max_value: f64,
    message_ratio: f64,
    raised: LevelScale,
    /// CoeffToSlot's first stage, in the raising ring, and its others.
    coeffs_to_slots: [EncodedDft; 2],
    packing: Packing,
    parts: Parts,
    eval_mod: EvalMod,
    /// The scale of the message's coefficients in EvalMod's last product.
    product_scale: f64,
    slots_to_coeffs: EncodedDft,
    switch_out: SwitchOut,
    /// The error of a slot relative to the largest value, on the safe side.
    pub error: f64,
}

impl Circuit {
    pub fn new(eval: &Evaluator, rings: &Rings, layout: &Layout, slots: usize) -> Result<Self> {
        let (context, [raise, main]) = (&eval.context, &rings.watched_like(eval));
        let noise = rounding_noise(context, 1);
        let (scales, packing) = (layout.scales(slots, noise), layout.shape.packing(slots));
        let ([pack, unpack], none) = (packing.masks(slots), no_mask());
        let planned = |direction, passes: &[Pass]| {
            let layers = Vec::from_iter(passes.iter().map(|pass| pass.layers));
            let stages = Stage::chain(direction, &layers, slots, true).into_iter();
            Vec::from_iter(stages.zip(passes.iter().map(Pass::bsgs)))
        };

        let (raised, targets) = coeffs_to_slots_levels(raise.context.ring(), layout, &scales);
        let mut first = planned(Direction::CoeffToSlot, &scales.coeffs_to_slots);
        let others = first.split_off(1);
        first[0].1 = scales.coeffs_to_slots[0].hoisted();
        let coeffs_to_slots = [
            EncodedDft::new(raise, first, raised, &targets[..1], [&none, &none])?,
            EncodedDft::new(main, others, targets[0], &targets[1..], [&none, &pack])?,
        ];

        let (start, targets) =
            slots_to_coeffs_levels(context, main.context.ring(), layout, &scales);
        let stages = planned(Direction::SlotToCoeff, &scales.slots_to_coeffs);
        let last_primes = &main.context.ring().primes()[..targets[targets.len() - 1].limbs];
        let rescale_noise = noise / (top_level(context).scale * layout.max_value);
        Ok(Self {
            slots,
            max_value: layout.max_value,
            message_ratio: scales.message_ratio,
            raised,
            coeffs_to_slots,
            packing,
            parts: Parts::new(main, packing, main.context.limbs())?,
            eval_mod: eval_mod(),
            product_scale: start.scale * main.context.level_divisor(layout.output_limbs() + 1),
            slots_to_coeffs: EncodedDft::new(main, stages, start, &targets, [&unpack, &none])?,
            switch_out: SwitchOut::new(eval, last_primes)?,
            error: 4.0 * (scales.noise() + rescale_noise) + scales.distortion(),
        })
    }

    /// `x` has two parts, and room above its message.
    pub fn run(&self, eval: &Evaluator, rings: &Rings, x: &Ciphertext) -> Result<Ciphertext> {
        let ([raise, main], mut task) = (&rings.watched_like(eval), eval.task("bootstrapping", 4));
        task.step()?;
        let (raised, ratio) = self.mod_raise(raise, x)?;
        task.step()?;
        let started = self.coeffs_to_slots[0].apply(raise, raised)?;
        // The two rings share these primes, so a CPU copies nothing.
        let started = Ciphertext { context: main.context.clone(), ..started }.on(&main.backend)?;
        let joined = self.coeffs_to_slots[1].apply(main, started)?;
        task.step()?;
        // The ratio varies a little with the input's scale. EvalMod makes up for that at no cost.
        let sine_scale = self.product_scale * ratio * self.max_value / TAU;
        let sine = |v: &Ciphertext| self.eval_mod.run(main, v, sine_scale)?.reduce();
        let coefficients = self.parts.map(main, &self.eval_mod, &joined, &sine)?;
        task.step()?;
        let half = self.slots_to_coeffs.apply(main, coefficients)?;
        self.switch_out.apply(eval, &self.packing.unpack(main, half, self.slots)?)
    }

    /// Switches to the bootstrap's q₀ and to the ephemeral secret, and raises the modulus under that
    /// (Bossuat, Troncoso-Pastoriza and Hubaux, 2022). Also returns the message's exact ratio to q₀.
    fn mod_raise(&self, raise: &Evaluator, x: &Ciphertext) -> Result<(Ciphertext, f64)> {
        let backend = &raise.backend;
        let (bottom, ratio) = switch_in(x, &**backend, self.message_ratio, self.max_value)?;
        let key =
            raise.keys.find(&x.key_tag, KeyKind::ToEphemeral)?.expect("every layout has this key");
        let switch = GaloisKey { key: &key, galois: 1 };
        let sparse = backend.rotate(&bottom, 1, &[switch], Rounding::Nearest)?.remove(0);
        let raised = x.with(backend.mod_raise(&sparse, self.raised.limbs)?.into(), self.raised);
        Ok((Ciphertext { context: raise.context.clone(), home: backend.clone(), ..raised }, ratio))
    }
}

/// The raised ciphertext's level and scale, and where each stage of CoeffToSlot ends. The last
/// leaves its rescale pending. With fewer slots than the key's, the top primes go unused.
fn coeffs_to_slots_levels(
    ring: &Ring,
    layout: &Layout,
    scales: &Scales,
) -> (LevelScale, Vec<LevelScale>) {
    let (passes, prime) = (&scales.coeffs_to_slots, |index| ring.modulus(index).value as f64);
    let limbs = layout.eval_mod_limbs() + primes_from(passes, 1) + 1;
    let raised = LevelScale { limbs, degree: 1, scale: scales.raised(prime(0)) };
    let mut at = raised;
    let target = |(stage, pass): (usize, &Pass)| {
        let (floor, divisor) = (scales.coeffs_to_slots_floor(stage), prime(at.limbs - 1));
        if stage + 1 == passes.len() {
            return LevelScale { degree: 2, scale: floor * divisor, ..at };
        }
        if stage == 0 || !pass.is_trace {
            // A whole number, since a trace's entries are then exact.
            let matrix =
                scales.coeffs_to_slots_matrix(stage).max(floor * divisor / at.scale).ceil();
            at = LevelScale { limbs: at.limbs - 1, degree: 1, scale: at.scale * matrix / divisor };
        }
        at
    };
    (raised, passes.iter().enumerate().map(target).collect())
}

/// Where SlotToCoeff starts, and where each of its stages ends.
///
/// Its matrices need far fewer bits than a prime has, so a stage divides by a prime only when its
/// scale has grown enough. Together they take up exactly what the modulus has above the result's.
fn slots_to_coeffs_levels(
    context: &Context,
    ring: &Ring,
    layout: &Layout,
    scales: &Scales,
) -> (LevelScale, Vec<LevelScale>) {
    let (count, prime) = (scales.slots_to_coeffs.len(), |index| ring.modulus(index).value as f64);
    let end_scale = |limbs: usize| SwitchOut::input_scale(context, &ring.primes()[..limbs]);
    let needed: f64 = (0..count).map(|stage| scales.slots_to_coeffs_matrix(stage)).product();
    let surplus = |limbs: usize| end_scale(limbs) / (scales.coefficients() * needed);
    let most = layout.output_limbs();
    let limbs = (1..most).find(|&limbs| surplus(limbs) >= 1.0).unwrap_or(most);
    let start = LevelScale { limbs, degree: 1, scale: scales.coefficients() };
    let (share, mut at) = (surplus(limbs).powf((count as f64).recip()), start);
    let target = |stage: usize| {
        at.scale *= share * scales.slots_to_coeffs_matrix(stage);
        while at.limbs > 1 && at.scale / prime(at.limbs - 1) >= scales.slots_to_coeffs_floor(stage)
        {
            at = LevelScale {
                limbs: at.limbs - 1,
                degree: 1,
                scale: at.scale / prime(at.limbs - 1),
            };
        }
        if stage + 1 == count { LevelScale { scale: end_scale(at.limbs), ..at } } else { at }
    };
    (start, (0..count).map(target).collect())
}
