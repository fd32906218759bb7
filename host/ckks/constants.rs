//! Plain numbers and vectors as terms of a combination. Numbers are rounded as OpenFHE rounds them.

use num_complex::Complex64;

use super::combination::{Combination, Factor};
use super::encoder::{check_finite, check_scalable, encoding_error, from_coefficients, magnitude};
use super::levels::same_scale;
use super::plaintext::Plain;
use super::range::check_rounding;
use super::{Ciphertext, Context, Scaling};
use crate::math::Basis;
use crate::math::primes::power;
use crate::{Error, Result};

impl Context {
    fn check_plain(&self, plain: Plain) -> Result<()> {
        if let Plain::Number(value) = plain {
            check_finite(value)?;
        }
        if plain.extent().complex && !self.is_complex() {
            return Err(Error::ComplexInRealContext);
        }
        Ok(())
    }
}

impl Combination<'_> {
    /// Adds or subtracts a plain value. A combination takes one number at most.
    pub(crate) fn add_plain(&mut self, plain: Plain, subtract: bool) -> Result<()> {
        let (eval, at) = (self.eval, self.level_scale());
        eval.context.check_plain(plain)?;
        let largest = plain.extent().largest;
        eval.context.check_addend(largest, at)?;
        let sign = if subtract { -1.0 } else { 1.0 };
        let value = match plain {
            Plain::Number(value) => sign * value,
            Plain::Integer(value) => (sign * value as f64).into(),
            Plain::Vector(vector) => {
                let scale = match (eval.context.scaling(), at.degree) {
                    // As for a number: exact once the pending rescale is done.
                    (Scaling::FixedAuto, 2) => {
                        eval.context.scale_at(at.limbs) * eval.context.level_divisor(at.limbs)
                    }
                    _ => at.scale,
                };
                let encoded = vector.encoded(eval, self.slots(), scale, at.limbs)?;
                self.add_encoded(if subtract { Factor::MinusOne } else { Factor::One }, encoded);
                return Ok(());
            }
        };
        let ring = eval.context.ring();
        check_scalable(ring, largest, at.scale, at.limbs)?;
        let (unit, lift) = self.addend_scales();
        let rounded = |part: f64| round_addend(&eval.context, part, unit);
        let whole = Complex64::new(rounded(value.re), rounded(value.im));
        if whole.im == 0.0 {
            let residues = self.residues(whole.re).into_iter().zip(lift).enumerate();
            self.set_constant_residues(
                residues.map(|(i, (a, b))| ring.modulus(i).mul(a, b)).collect(),
            );
        } else {
            let encoded = from_coefficients(&*eval.backend, &[whole], Basis::q(at.limbs))?;
            self.add_encoded(Factor::Scalar(lift), encoded);
        }
        Ok(())
    }

    /// An added number is rounded at the first scale, then multiplied by the residues.
    fn addend_scales(&self) -> (f64, Vec<u64>) {
        let (context, at) = (&self.eval.context, self.level_scale());
        let (fresh_degree, unit) = context.fresh_scale(at.limbs);
        if !same_scale(at.scale, context.standard(at.limbs, at.degree).scale) {
            return (at.scale, self.residues(1.0));
        }
        let (ring, pending) = (context.ring(), (at.degree - fresh_degree) as usize);
        let base = self.residues((unit + 0.5).trunc());
        // The fixed modes multiply by the primes that will be divided out, which makes that exact.
        let lift = |prime: usize| match context.scaling().is_fixed() {
            true => ring.product_mod(at.limbs - pending..at.limbs, prime),
            false => power(base[prime], pending as u64, ring.modulus(prime)),
        };
        (unit, (0..at.limbs).map(lift).collect())
    }

    /// Adds plain · x, encoding the plain factor at the scale that makes up the difference.
    pub(crate) fn add_plain_product(&mut self, plain: Plain, x: &Ciphertext) -> Result<()> {
        let (eval, at, extent) = (self.eval, self.level_scale(), plain.extent());
        eval.context.check_plain(plain)?;
        eval.context.check_factor(extent.largest, at)?;
        let scale = eval.context.factor_scale(x, at);
        let value = match plain {
            Plain::Number(value) => value,
            Plain::Integer(value) => (value as f64).into(),
            Plain::Vector(vector) => {
                check_rounding(extent.smallest, encoding_error(x.slots, scale));
                // Padded to the slots of `x`, not of the sum: the product then repeats as `x` does.
                let encoded = vector.encoded(eval, x.slots, scale, at.limbs)?;
                return self.add(Factor::One, x, Some(encoded));
            }
        };
        check_scalable(eval.context.ring(), extent.largest, scale, at.limbs)?;
        // Not to nearest for a negative number, but these are OpenFHE's bits.
        let rounded = |part: f64| (part * scale + 0.5).trunc();
        let whole = Complex64::new(rounded(value.re), rounded(value.im));
        let named = if value.im == 0.0 { value.re } else { extent.largest };
        check_rounding(named, magnitude(whole / scale - value));
        if whole.im == 0.0 {
            return self.add(Factor::Scalar(self.residues(whole.re)), x, None);
        }
        let encoded = from_coefficients(&*eval.backend, &[whole], Basis::q(at.limbs))?;
        self.add(Factor::One, x, Some(encoded))
    }

    /// Adds factor · x, where `x` has the combination's scale.
    pub(crate) fn add_multiple(&mut self, factor: i64, x: &Ciphertext) -> Result<()> {
        let (context, at) = (&self.eval.context, self.level_scale());
        context.check_factor(factor as f64, at)?;
        let residue = |prime| factor.rem_euclid(context.ring().modulus(prime).value as i64) as u64;
        self.add(Factor::Scalar((0..at.limbs).map(residue).collect()), x, None)
    }
}

/// Rounds the magnitude. The composite modes keep 61 bits of the scale.
fn round_addend(context: &Context, value: f64, unit: f64) -> f64 {
    let spare_bits = if context.scaling().is_composite() { unit.log2().ceil() - 61.0 } else { 0.0 };
    let step = spare_bits.max(0.0).exp2();
    ((value.abs() * unit / step + 0.5).trunc() * step).copysign(value)
}
