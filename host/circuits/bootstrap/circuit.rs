//! A bootstrap with its matrices encoded: ModRaise, CoeffToSlot, the reduction and SlotToCoeff.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::dft::{Mask, Stage};
use super::plan::{Outline, Packing, Route};
use crate::backend::{Poly, Rounding};
use crate::circuits::linear::bsgs::BsgsPlan;
use crate::circuits::linear::encoded::EncodedMatrix;
use crate::circuits::sums::SumPlan;
use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::ckks::encoder::from_coefficients;
use crate::ckks::keyring::HeldKey;
use crate::ckks::keys::KeyKind;
use crate::math::Basis;
use crate::{Ciphertext, Evaluator, Result, SecretDistribution};

/// Encoded stages, each with the levels that it divides out. The last leaves its rescale pending.
struct Transform(Vec<(EncodedMatrix, usize)>);

impl Transform {
    /// From `start` through `places`, one a stage. The masks go on the input and the output.
    fn encode(
        eval: &Evaluator,
        stages: Vec<(Stage, BsgsPlan)>,
        start: LevelScale,
        targets: &[LevelScale],
        masks: [&Mask; 2],
    ) -> Result<Self> {
        let (none, last) = (vec![Complex64::ONE], stages.len() - 1);
        let (mut from, mut encoded) = (start, Vec::new());
        for (index, (stage, schedule)) in stages.into_iter().enumerate() {
            let (to, levels) = (targets[index], from.limbs - targets[index].limbs);
            let scale = to.scale / eval.context.divided(from, levels).scale;
            let input = if index == 0 { masks[0] } else { &none };
            let output = if index == last { masks[1] } else { &none };
            encoded.push((
                stage.encode(eval, schedule, (from.limbs, scale), [input, output])?,
                levels,
            ));
            from = to;
        }
        Ok(Self(encoded))
    }

    fn apply(&self, eval: &Evaluator, x: Ciphertext) -> Result<Ciphertext> {
        self.0.iter().try_fold(x, |x, (matrix, levels)| matrix.apply(eval, &x, *levels))
    }
}

pub(crate) struct Circuit {
    trace: SumPlan,
    /// Where the raised ciphertext is taken to stand, so that CoeffToSlot gives v/2.
    raised: LevelScale,
    to_slots: Transform,
    /// X^(N/2), which is i in every slot.
    imaginary_unit: Poly,
    to_coefficients: Transform,
}

impl Circuit {
    pub(super) fn new(eval: &Evaluator, outline: &Outline, route: Route) -> Result<Self> {
        let (context, slots) = (&eval.context, outline.settings.slots);
        let (reduction, q0) = (&outline.reduction, context.ring().modulus(0).value as f64);
        let [forth, back] = route.transforms;
        let halves =
            |second: Complex64| [vec![Complex64::ONE; slots], vec![second; slots]].concat();
        let none = vec![Complex64::ONE];
        let (pack, unpack) = match outline.packing {
            Packing::SideBySide => (halves(-Complex64::I), halves(Complex64::I)),
            Packing::Separate => (none.clone(), none.clone()),
            // Adding the conjugate restores the mirrored half, and counts coefficient 0 twice.
            Packing::Mirrored => (
                none.clone(),
                (0..slots).map(|i| Complex64::from(if i == 0 { 0.5 } else { 1.0 })).collect(),
            ),
        };

        let gap = (context.ring_dimension() / 2 / slots) as f64;
        let raised =
            LevelScale { limbs: outline.top, degree: 1, scale: 2.0 * gap * q0 * reduction.range };
        let start = outline.top - usize::from(outline.shrinks);
        let v_limbs = start - forth.len();
        let v_scale = reduction.input_scale(context, v_limbs, outline.precise);
        let mut targets: Vec<LevelScale> = (1..forth.len())
            .map(|done| {
                // Without a level for it, the stages share the change of scale.
                let share = if outline.shrinks { 1.0 } else { done as f64 / forth.len() as f64 };
                let scale = raised.scale * (v_scale / raised.scale).powf(share);
                LevelScale { limbs: start - done, degree: 1, scale }
            })
            .collect();
        let scale = v_scale * context.level_divisor(v_limbs + 1);
        targets.push(LevelScale { limbs: v_limbs + 1, degree: 2, scale });
        let to_slots = Transform::encode(eval, forth, raised, &targets, [&none, &pack])?;

        let limbs = outline.output.limbs + back.len() - 1;
        let reduced_scale = reduction.output_scale(context, limbs);
        let start = LevelScale {
            limbs,
            degree: 1,
            scale: reduced_scale * TAU * outline.message_scale / q0,
        };
        let between = (1..back.len()).map(|done| context.standard(limbs - done, 1));
        let targets: Vec<LevelScale> = between.chain([outline.output]).collect();
        let to_coefficients = Transform::encode(eval, back, start, &targets, [&unpack, &none])?;

        let imaginary_unit =
            from_coefficients(&*eval.backend, &[Complex64::I], Basis::q(outline.top))?;
        Ok(Self { trace: route.trace, raised, to_slots, imaginary_unit, to_coefficients })
    }

    /// Refreshes the sum of some weighted ciphertexts of two parts, degree 1 and two limbs or more.
    pub(super) fn run(
        &self,
        eval: &Evaluator,
        outline: &Outline,
        terms: &[(f64, &Ciphertext)],
    ) -> Result<Ciphertext> {
        let scale = outline.message_scale * eval.context.level_divisor(2);
        let mut bottom =
            Combination::new(eval, terms[0].1, LevelScale { limbs: 2, degree: 2, scale });
        terms.iter().try_for_each(|&(weight, x)| bottom.add_scaled(weight, x))?;
        let raised = self.raise(eval, bottom.rescale()?)?;
        let joined = self.to_slots.apply(eval, self.trace.run(eval, raised)?)?;
        let reduced = self.reduce(eval, outline, joined)?;
        let half = self.to_coefficients.apply(eval, reduced)?;
        let other_half = match outline.packing {
            Packing::Mirrored => Some(eval.keys.conjugation(&half.key_tag)?),
            Packing::SideBySide => Some(eval.keys.rotation(&half.key_tag, outline.settings.slots)?),
            Packing::Separate => None,
        };
        let mut sum = Combination::new(eval, &half, outline.output);
        for part in eval
            .apply_galois_keys(&half, other_half.as_slice(), Rounding::Uncorrected)?
            .iter()
            .chain([&half])
        {
            sum.add(Factor::One, part, None)?;
        }
        sum.combine()
    }

    /// ModRaise. An encapsulated secret makes way for a far sparser one meanwhile, for a small range.
    fn raise(&self, eval: &Evaluator, x: Ciphertext) -> Result<Ciphertext> {
        let encapsulated = eval.context.spec().secret == SecretDistribution::SparseEncapsulated;
        let switched = |x: Ciphertext, key_kind| match eval.keys.find(&x.key_tag, key_kind)? {
            Some(key) if encapsulated => Ok(eval
                .apply_galois_keys(&x, &[HeldKey { key, galois: 1 }], Rounding::Nearest)?
                .remove(0)),
            _ => Ok(x),
        };
        let x: Ciphertext = switched(x, KeyKind::ToEphemeral)?;
        let parts = eval.backend.mod_raise(&x.pair(), self.raised.limbs)?;
        switched(x.with(parts.into(), self.raised), KeyKind::FromEphemeral)
    }

    /// Takes the real part, and the imaginary one if it is still joined to it, through the sine.
    fn reduce(
        &self,
        eval: &Evaluator,
        outline: &Outline,
        joined: Ciphertext,
    ) -> Result<Ciphertext> {
        let conjugation = eval.keys.conjugation(&joined.key_tag)?;
        let conjugate =
            eval.apply_galois_keys(&joined, &[conjugation], Rounding::Uncorrected)?.remove(0);
        let sine = |factor: Factor, unit: Option<&Poly>| {
            let mut v = Combination::new(eval, &joined, joined.level_scale());
            v.add(factor, &joined, unit.cloned())?;
            v.add(Factor::One, &conjugate, unit.cloned())?;
            v.set_constant(-0.25 / outline.reduction.range)?;
            outline.reduction.run(eval, &v.rescale()?, outline.precise)
        };
        let real = sine(Factor::One, None)?;
        if outline.packing != Packing::Separate {
            return Ok(real);
        }
        let unit = &self.imaginary_unit;
        let mut both = Combination::of(eval, &real);
        both.add(Factor::One, &sine(Factor::MinusOne, Some(unit))?, Some(unit.clone()))?;
        both.combine()
    }
}
