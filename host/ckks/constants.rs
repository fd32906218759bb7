//! Plain numbers and vectors as terms of a combination. Numbers are rounded as OpenFHE rounds them.

use num_complex::Complex64;

use super::combination::{Combination, Factor};
use super::encoder::{check_finite, check_fits, from_coefficients};
use super::levels::same_scale;
use super::plaintext::Plain;
use super::{Ciphertext, Context, Scaling};
use crate::math::Basis;
use crate::math::primes::power;
use crate::{Error, Result};

/// A product is refused once it would overflow even with slots this small.
const SMALLEST_LIKELY_SLOT: f64 = 1.0 / 65536.0;

impl Context {
    /// Refuses a factor so large that its product with a ciphertext cannot fit.
    pub(crate) fn check_factor(
        &self,
        largest: f64,
        product_scale: f64,
        limbs: usize,
    ) -> Result<()> {
        check_fits(self.ring(), largest, product_scale * SMALLEST_LIKELY_SLOT, limbs)
    }

    fn check_plain(&self, plain: Plain) -> Result<()> {
        if let Plain::Number(value) = plain {
            check_finite(value)?;
        }
        if plain.is_complex() && !self.is_complex() {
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
        let value = match plain {
            Plain::Number(value) if subtract => -value,
            Plain::Number(value) => value,
            Plain::Vector(vector) => {
                let scale = match (eval.context.scaling(), at.degree) {
                    // As for a number: exact once the pending rescale is done.
                    (Scaling::FixedAuto, 2) => {
                        eval.context.scale_at(at.limbs) * eval.context.level_divisor(at.limbs)
                    }
                    _ => at.scale,
                };
                let encoded = vector.encoded(&eval.backend, self.slots(), scale, at.limbs)?;
                self.add_encoded(if subtract { Factor::MinusOne } else { Factor::One }, encoded);
                return Ok(());
            }
        };
        let ring = eval.context.ring();
        check_fits(ring, plain.largest(), at.scale, at.limbs)?;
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
        let (eval, at) = (self.eval, self.level_scale());
        eval.context.check_plain(plain)?;
        eval.context.check_factor(plain.largest(), at.scale, at.limbs)?;
        let scale = eval.context.factor_scale(x, at);
        let encoded = match plain {
            Plain::Vector(vector) => {
                vector.encoded(&eval.backend, self.slots(), scale, at.limbs)?
            }
            Plain::Number(value) => {
                check_fits(eval.context.ring(), plain.largest(), scale, at.limbs)?;
                // Not to nearest for a negative number, but these are OpenFHE's bits.
                let rounded = |part: f64| (part * scale + 0.5).trunc();
                let whole = Complex64::new(rounded(value.re), rounded(value.im));
                if whole.im == 0.0 {
                    return self.add(Factor::Scalar(self.residues(whole.re)), x, None);
                }
                from_coefficients(&*eval.backend, &[whole], Basis::q(at.limbs))?
            }
        };
        self.add(Factor::One, x, Some(encoded))
    }
}

/// Rounds the magnitude. The composite modes keep 61 bits of the scale.
fn round_addend(context: &Context, value: f64, unit: f64) -> f64 {
    let spare_bits = if context.scaling().is_composite() { unit.log2().ceil() - 61.0 } else { 0.0 };
    let step = spare_bits.max(0.0).exp2();
    ((value.abs() * unit / step + 0.5).trunc() * step).copysign(value)
}
