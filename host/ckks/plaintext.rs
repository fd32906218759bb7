//! Unencrypted operands.

use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use super::cache::Cache;
use super::encoder::{Extent, check_finite, encode_wrapping};
use super::{Ciphertext, Evaluator};
use crate::Result;
use crate::backend::Poly;
use crate::math::Basis;

/// A vector of plain numbers, padded with zeros to the slots of the ciphertext that it meets.
///
/// It is encoded once for each level and scale at which it is used, and keeps those encodings on
/// the device until it is dropped, within [a budget](Evaluator::with_plaintext_budget). Clones share them.
#[derive(Clone)]
pub struct Plaintext(Arc<Inner>);

struct Inner {
    values: Vec<Complex64>,
    extent: Extent,
    /// By slots, scale and limbs.
    encodings: Cache<(usize, f64, usize), Poly>,
}

impl Plaintext {
    /// Takes real or complex numbers.
    ///
    /// # Errors
    /// [`Error::NotFinite`](crate::Error::NotFinite) for a NaN or an infinity.
    pub fn new<T: Into<Complex64>>(values: impl IntoIterator<Item = T>) -> Result<Self> {
        let values: Vec<Complex64> = values.into_iter().map(Into::into).collect();
        values.iter().try_for_each(|&value| check_finite(value))?;
        let extent = Extent::of(&values);
        Ok(Self(Arc::new(Inner { values, extent, encodings: Cache::default() })))
    }

    pub(crate) fn encoded(
        &self,
        eval: &Evaluator,
        slots: usize,
        scale: f64,
        limbs: usize,
    ) -> Result<Poly> {
        let make = || {
            let poly =
                encode_wrapping(&*eval.backend, &self.0.values, slots, scale, Basis::q(limbs))?;
            let bytes = (limbs * size_of::<u64>()) << poly.shape().log_len;
            Ok((poly, bytes))
        };
        self.0.encodings.get_or_make_within(
            &eval.budget,
            &eval.backend,
            (slots, scale, limbs),
            make,
        )
    }
}

impl fmt::Debug for Plaintext {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Plaintext").field("len", &self.0.values.len()).finish_non_exhaustive()
    }
}

/// One side of an operation. Converts from `&Ciphertext`, `&Plaintext`, `f64`, `Complex64` and `i64`.
#[derive(Clone, Copy, Debug)]
pub struct Operand<'a>(pub(crate) Side<'a>);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Side<'a> {
    Encrypted(&'a Ciphertext),
    Plain(Plain<'a>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Plain<'a> {
    Number(Complex64),
    /// As a factor it needs no scale, and so no level.
    Integer(i64),
    Vector(&'a Plaintext),
}

impl Plain<'_> {
    pub fn extent(self) -> Extent {
        match self {
            Self::Number(value) => Extent::of([&value]),
            Self::Integer(value) => Extent::of([&(value as f64).into()]),
            Self::Vector(vector) => vector.0.extent,
        }
    }
}

impl<'a> From<&'a Ciphertext> for Operand<'a> {
    fn from(x: &'a Ciphertext) -> Self {
        Self(Side::Encrypted(x))
    }
}

impl<'a> From<&'a Plaintext> for Operand<'a> {
    fn from(vector: &'a Plaintext) -> Self {
        Self(Side::Plain(Plain::Vector(vector)))
    }
}

impl From<Complex64> for Operand<'_> {
    fn from(value: Complex64) -> Self {
        Self(Side::Plain(Plain::Number(value)))
    }
}

impl From<f64> for Operand<'_> {
    fn from(value: f64) -> Self {
        Complex64::from(value).into()
    }
}

impl From<i64> for Operand<'_> {
    fn from(value: i64) -> Self {
        Self(Side::Plain(Plain::Integer(value)))
    }
}
