//! Unencrypted operands.

use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use super::Ciphertext;
use super::cache::Cache;
use super::encoder::{check_finite, encode, magnitude};
use crate::Result;
use crate::backend::{Backend, Poly};
use crate::math::Basis;

/// A vector of plain numbers, padded with zeros to the slots of the ciphertext that it meets.
///
/// It is encoded once for each level and scale at which it is used, and keeps those encodings on
/// the device until it is dropped. Clones share them.
#[derive(Clone)]
pub struct Plaintext(Arc<Inner>);

struct Inner {
    values: Vec<Complex64>,
    largest: f64,
    complex: bool,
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
        let largest = values.iter().map(|&value| magnitude(value)).fold(0.0, f64::max);
        let complex = values.iter().any(|value| value.im != 0.0);
        Ok(Self(Arc::new(Inner { values, largest, complex, encodings: Cache::default() })))
    }

    pub(crate) fn encoded(
        &self,
        backend: &Arc<dyn Backend>,
        slots: usize,
        scale: f64,
        limbs: usize,
    ) -> Result<Poly> {
        let make = || encode(&**backend, &self.0.values, slots, scale, Basis::q(limbs));
        self.0.encodings.get_or_make(backend, (slots, scale, limbs), make)
    }
}

impl fmt::Debug for Plaintext {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Plaintext").field("len", &self.0.values.len()).finish_non_exhaustive()
    }
}

/// One side of an operation. Converts from `&Ciphertext`, `&Plaintext`, `f64` and `Complex64`.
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
    Vector(&'a Plaintext),
}

impl Plain<'_> {
    pub fn is_complex(self) -> bool {
        match self {
            Self::Number(value) => value.im != 0.0,
            Self::Vector(vector) => vector.0.complex,
        }
    }

    pub fn largest(self) -> f64 {
        match self {
            Self::Number(value) => magnitude(value),
            Self::Vector(vector) => vector.0.largest,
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
