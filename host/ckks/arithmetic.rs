//! Sums and products.

use super::combination::{Combination, Factor};
use super::levels::same_scale;
use super::plaintext::{Plain, Side};
use super::{Ciphertext, Evaluator, Operand};
use crate::backend::Rounding;
use crate::{Error, Result};

fn sign(subtract: bool) -> Factor {
    if subtract { Factor::MinusOne } else { Factor::One }
}

fn both_plain() -> Error {
    Error::argument("one of the two operands must be a ciphertext")
}

/// The ciphertext among two factors, and the other one.
pub(crate) fn encrypted_first<'a>(
    a: Operand<'a>,
    b: Operand<'a>,
) -> Result<(&'a Ciphertext, Side<'a>)> {
    match (a.0, b.0) {
        (Side::Encrypted(x), other) | (other, Side::Encrypted(x)) => Ok((x, other)),
        _ => Err(both_plain()),
    }
}

impl Evaluator {
    /// a + b, slot by slot. Spends no level.
    ///
    /// A plain operand beyond [`Ciphertext::max_value`] is warned of, since it may yet cancel.
    ///
    /// # Errors
    /// [`Error::ScaleMismatch`] for unequal scale degrees under manual scaling. For a plain operand,
    /// [`Error::NotFinite`], [`Error::DoesNotFit`], [`Error::ComplexInRealContext`] and
    /// [`Error::TooManyValues`]. [`Error::InvalidArgument`] if neither operand is a ciphertext.
    pub fn add<'a>(
        &self,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
    ) -> Result<Ciphertext> {
        self.add_or_sub(a.into().0, b.into().0, false)
    }

    /// a − b, slot by slot. Spends no level.
    ///
    /// # Errors
    /// As [`add`](Self::add).
    pub fn sub<'a>(
        &self,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
    ) -> Result<Ciphertext> {
        self.add_or_sub(a.into().0, b.into().0, true)
    }

    /// x += b, in the memory of `x` unless a clone shares it. Spends no level.
    ///
    /// # Errors
    /// As [`add`](Self::add); `x` then keeps its value.
    pub fn add_assign<'a>(&self, x: &mut Ciphertext, b: impl Into<Operand<'a>>) -> Result<()> {
        self.accumulate(x, b.into().0, false)
    }

    /// x −= b, in the memory of `x` unless a clone shares it. Spends no level.
    ///
    /// # Errors
    /// As [`add`](Self::add); `x` then keeps its value.
    pub fn sub_assign<'a>(&self, x: &mut Ciphertext, b: impl Into<Operand<'a>>) -> Result<()> {
        self.accumulate(x, b.into().0, true)
    }

    /// −x. Spends no level.
    ///
    /// # Errors
    /// Only those of [every operation](Self#errors).
    pub fn neg(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.signed(&self.adopt(x)?, true)?.combine()
    }

    /// a · b, slot by slot, relinearized. Spends one level, but none for an `i64` factor in the
    /// automatic scaling modes.
    ///
    /// A plain factor is rounded to the scale, and one that keeps under four digits is warned of.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`], [`Error::MissingMultiplicationKey`] for two ciphertexts, and for a
    /// plain operand those of [`add`](Self::add).
    pub fn mul<'a>(
        &self,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
    ) -> Result<Ciphertext> {
        let (x, other) = encrypted_first(a.into(), b.into())?;
        self.multiply(x, other)
    }

    /// x · x, relinearized. Spends one level.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`] and [`Error::MissingMultiplicationKey`].
    pub fn square(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.mul(x, x)
    }

    /// xⁿ, by repeated squaring. Spends ⌈log₂ n⌉ levels.
    ///
    /// Under manual scaling the result is already rescaled, as that of a polynomial is.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`], and [`Error::MissingMultiplicationKey`] from the square on.
    pub fn pow(&self, x: &Ciphertext, n: u32) -> Result<Ciphertext> {
        let ready = |x| if self.context.is_manual() { self.fully_rescaled(x) } else { Ok(x) };
        x.require_levels("the power", u64::from(n).next_power_of_two().ilog2() as usize)?;
        let mut square = ready(self.adopt(x)?)?;
        if n == 0 {
            return self.add(&self.sub(&square, &square)?, 1.0);
        }
        // From the lowest bit up, the product so far is never deeper than the next square.
        let mut product = None;
        for bit in 0..n.ilog2() {
            if n >> bit & 1 == 1 {
                product = Some(match product {
                    Some(product) => ready(self.mul(&product, &square)?)?,
                    None => square.clone(),
                });
            }
            square = ready(self.square(&square)?)?;
        }
        match product {
            Some(product) => ready(self.mul(&product, &square)?),
            None => Ok(square),
        }
    }

    /// x · y in three parts, so that a sum of products needs one relinearization. Spends one level.
    ///
    /// # Errors
    /// [`Error::OutOfLevels`].
    pub fn mul_no_relin(&self, x: &Ciphertext, y: &Ciphertext) -> Result<Ciphertext> {
        self.tensor(x, y)?.combine()
    }

    /// Takes three parts to two, and returns two as they are. Spends no level.
    ///
    /// # Errors
    /// [`Error::MissingMultiplicationKey`].
    pub fn relinearize(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let x = self.adopt(x)?;
        if x.parts.len() == 2 {
            return Ok(x);
        }
        Combination::of(self, &x).relinearize(Rounding::Uncorrected)
    }

    fn signed(&self, x: &Ciphertext, negate: bool) -> Result<Combination<'_>> {
        let mut sum = Combination::new(self, x, x.level_scale());
        sum.add(sign(negate), x, None)?;
        Ok(sum)
    }

    fn add_or_sub(&self, a: Side, b: Side, subtract: bool) -> Result<Ciphertext> {
        let mut sum;
        match (a, b) {
            (Side::Encrypted(x), Side::Encrypted(y)) => {
                let (x, y) = self.align(self.operand(x)?, self.operand(y)?)?;
                sum = Combination::of(self, &x);
                sum.add(sign(subtract), &y, None)?;
            }
            (Side::Encrypted(x), Side::Plain(plain)) => {
                sum = Combination::of(self, &self.operand(x)?);
                sum.add_plain(plain, subtract)?;
            }
            (Side::Plain(plain), Side::Encrypted(x)) => {
                sum = self.signed(&self.operand(x)?, subtract)?;
                sum.add_plain(plain, false)?;
            }
            (Side::Plain(_), Side::Plain(_)) => return Err(both_plain()),
        }
        sum.combine()
    }

    fn accumulate(&self, x: &mut Ciphertext, b: Side, subtract: bool) -> Result<()> {
        *x = self.adopt(x)?;
        match b {
            Side::Encrypted(y)
                if (x.limbs, x.degree) == (y.limbs, y.degree) && same_scale(x.scale, y.scale) =>
            {
                let mut sum = Combination::new(self, x, x.level_scale());
                sum.add(sign(subtract), &self.adopt(y)?, None)?;
                sum.add_to(x)
            }
            // A plain operand already touches one part alone.
            _ => self.add_or_sub(Side::Encrypted(x), b, subtract).map(|sum| *x = sum),
        }
    }

    pub(super) fn multiply(&self, x: &Ciphertext, other: Side) -> Result<Ciphertext> {
        match other {
            Side::Encrypted(y) => self.tensor(x, y)?.relinearize(Rounding::Uncorrected),
            Side::Plain(Plain::Integer(factor)) if !self.context.is_manual() => {
                let x = self.adopt(x)?;
                let mut sum = Combination::new(self, &x, x.level_scale());
                sum.add_multiple(factor, &x)?;
                sum.combine()
            }
            Side::Plain(plain) => {
                let x = self.rescale_if_due(self.operand(x)?)?;
                let mut sum = Combination::new(self, &x, self.plain_product_level(&x)?);
                sum.add_plain_product(plain, &x)?;
                sum.combine()
            }
        }
    }

    fn tensor(&self, x: &Ciphertext, y: &Ciphertext) -> Result<Combination<'_>> {
        let factor = |x| self.relinearize(&self.operand(x)?);
        let (x, y) = if std::ptr::eq(x, y) {
            let x = self.rescale_if_due(factor(x)?)?;
            (x.clone(), x)
        } else {
            self.align_factors(factor(x)?, factor(y)?)?
        };
        let mut sum = Combination::new(self, &x, self.product_level(&x, &y)?);
        sum.add_product(Factor::One, &x, &y)?;
        Ok(sum)
    }
}
