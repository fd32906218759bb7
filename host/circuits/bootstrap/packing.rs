//! How a message's coefficients, which CoeffToSlot leaves joined in pairs as complex numbers, go
//! through EvalMod, which takes real numbers.

use num_complex::Complex64;

use super::dft::Mask;
use super::eval_mod::EvalMod;
use crate::backend::{Poly, Rounding};
use crate::ckks::combination::{Combination, Factor};
use crate::ckks::encoder::from_coefficients;
use crate::math::Basis;
use crate::{Ciphertext, Evaluator, Result};

/// Where the 2n real coefficients of n slots lie during EvalMod.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packing {
    /// Real slots make the upper half mirror the lower, so only the lower half goes through.
    Mirrored,
    /// The halves lie side by side in 2n slots.
    SideBySide,
    /// The halves fill a ciphertext each.
    Separate,
}

impl Packing {
    pub fn new(complex: bool, slots: usize, ring_dimension: usize) -> Self {
        match (complex, 2 * slots == ring_dimension) {
            (false, _) => Self::Mirrored,
            (true, true) => Self::Separate,
            (true, false) => Self::SideBySide,
        }
    }

    /// The factors for CoeffToSlot's output, and those for SlotToCoeff's input.
    pub fn masks(self, slots: usize) -> [Mask; 2] {
        let halves = |second| [vec![Complex64::ONE; slots], vec![second; slots]].concat();
        match self {
            Self::SideBySide => [halves(-Complex64::I), halves(Complex64::I)],
            Self::Separate => [no_mask(), no_mask()],
            // Adding the conjugate restores the mirrored half, and would count coefficient 0 twice.
            Self::Mirrored => {
                let factor = |i| Complex64::from(if i == 0 { 0.5 } else { 1.0 });
                [no_mask(), (0..slots).map(factor).collect()]
            }
        }
    }

    /// The whole message, from what SlotToCoeff made of the packed coefficients.
    pub fn unpack(self, eval: &Evaluator, half: Ciphertext, slots: usize) -> Result<Ciphertext> {
        let key = match self {
            Self::Mirrored => eval.keys.conjugation(&half.key_tag)?,
            Self::SideBySide => eval.keys.rotation(&half.key_tag, slots)?,
            Self::Separate => return Ok(half),
        };
        let other_half = eval.apply_galois_keys(&half, &[key], Rounding::Nearest)?.remove(0);
        let mut sum = Combination::of(eval, &half);
        sum.add(Factor::One, &other_half, None)?;
        sum.combine()
    }
}

pub(super) fn no_mask() -> Mask {
    vec![Complex64::ONE]
}

/// Takes the real parts of CoeffToSlot's output through EvalMod, and the imaginary parts if asked.
pub(super) struct Parts {
    /// X^(N/2), which is i in every slot, if the imaginary parts go through.
    imaginary_unit: Option<Poly>,
}

impl Parts {
    pub fn new(eval: &Evaluator, packing: Packing, limbs: usize) -> Result<Self> {
        let unit = || from_coefficients(&*eval.backend, &[Complex64::I], Basis::q(limbs));
        Ok(Self { imaginary_unit: (packing == Packing::Separate).then(unit).transpose()? })
    }

    /// `joined` holds half of x / range in each part, with its rescale pending. `sine` takes v
    /// through `eval_mod`, and the results are joined again.
    pub fn map(
        &self,
        eval: &Evaluator,
        eval_mod: &EvalMod,
        joined: &Ciphertext,
        sine: &dyn Fn(&Ciphertext) -> Result<Ciphertext>,
    ) -> Result<Ciphertext> {
        let conjugation = eval.keys.conjugation(&joined.key_tag)?;
        let conjugate =
            eval.apply_galois_keys(joined, &[conjugation], Rounding::Uncorrected)?.remove(0);
        let part = |factor: Factor, unit: Option<&Poly>| {
            let mut v = Combination::new(eval, joined, joined.level_scale());
            v.add(factor, joined, unit.cloned())?;
            v.add(Factor::One, &conjugate, unit.cloned())?;
            v.set_constant(-eval_mod.centre / eval_mod.range)?;
            sine(&v.rescale()?)
        };
        let real = part(Factor::One, None)?;
        let Some(unit) = &self.imaginary_unit else { return Ok(real) };
        let mut both = Combination::of(eval, &real);
        both.add(Factor::One, &part(Factor::MinusOne, Some(unit))?, Some(unit.clone()))?;
        both.combine()
    }
}
