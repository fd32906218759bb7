//! Between vectors of numbers and polynomials.

use num_complex::Complex64;

use crate::backend::{Backend, Form, MIN_LOG_LEN, Poly, Shape};
use crate::math::integers::{Integers, compose};
use crate::math::{Basis, Ring, fft};
use crate::parallel::fork_safe;
use crate::{Error, Result};

/// Encodes `values`, padded with zeros to `slots`, and refuses them if they wrap around the modulus.
pub(crate) fn encode(
    backend: &dyn Backend,
    values: &[Complex64],
    slots: usize,
    scale: f64,
    basis: Basis,
) -> Result<Poly> {
    encode_checked(backend, values, slots, scale, basis, &|largest| {
        check_fits(backend.ring(), largest, scale, basis.limbs)
    })
}

/// The same for a constant of a computation, which may wrap around and cancel later.
pub(crate) fn encode_wrapping(
    backend: &dyn Backend,
    values: &[Complex64],
    slots: usize,
    scale: f64,
    basis: Basis,
) -> Result<Poly> {
    encode_checked(backend, values, slots, scale, basis, &|largest| {
        check_scalable(backend.ring(), largest, scale, basis.limbs)
    })
}

/// About how far encoding at `scale` moves a slot: each of its 2·slots coefficients is rounded.
pub(crate) fn encoding_error(slots: usize, scale: f64) -> f64 {
    (slots as f64 / 6.0).sqrt() / scale
}

/// A repeating vector gives a compact polynomial. `check` gets the largest coefficient.
fn encode_checked(
    backend: &dyn Backend,
    values: &[Complex64],
    slots: usize,
    scale: f64,
    basis: Basis,
    check: &dyn Fn(f64) -> Result<()>,
) -> Result<Poly> {
    if values.len() > slots {
        return Err(Error::TooManyValues { values: values.len(), slots });
    }
    values.iter().try_for_each(|&value| check_finite(value))?;
    let mut joined = values.to_vec();
    joined.resize(slots, Complex64::ZERO);
    while joined.len() > 1 && joined[..joined.len() / 2] == joined[joined.len() / 2..] {
        joined.truncate(joined.len() / 2);
    }
    fft::to_coefficients(&mut joined);
    let largest = joined.iter().map(|&w| magnitude(w)).fold(0.0, f64::max);
    check(largest).map_err(|error| blame(error, values))?;
    joined
        .iter_mut()
        .for_each(|w| *w = Complex64::new((w.re * scale).round(), (w.im * scale).round()));
    from_coefficients(backend, &joined, basis)
}

/// The polynomial whose coefficients i and i + n are the whole parts of `joined[i]`.
pub(crate) fn from_coefficients(
    backend: &dyn Backend,
    joined: &[Complex64],
    basis: Basis,
) -> Result<Poly> {
    let log_len = (joined.len().ilog2() + 1).max(MIN_LOG_LEN);
    let mut wholes = vec![0.0; 1 << log_len];
    let gap = wholes.len() / (2 * joined.len());
    for (i, w) in joined.iter().enumerate() {
        wholes[i * gap] = w.re;
        wholes[(i + joined.len()) * gap] = w.im;
    }
    let integers = Integers::new(&wholes);
    backend.upload(Shape { basis, log_len }, Form::Coefficients, &|prime, out| {
        integers.reduce(backend.ring().modulus(prime), out);
        Ok(())
    })
}

/// The slots of a polynomial given by its coefficients, limb after limb.
pub(crate) fn decode(
    ring: &Ring,
    coefficients: &[u64],
    slots: usize,
    scale: f64,
) -> Vec<Complex64> {
    let wholes = fork_safe(|| compose(ring, coefficients, ring.n() / (2 * slots)));
    let mut values: Vec<_> =
        (0..slots).map(|i| Complex64::new(wholes[i] / scale, wholes[i + slots] / scale)).collect();
    fft::to_slots(&mut values);
    values
}

/// The larger of the two parts, in absolute value. Infinite if one is NaN.
pub(crate) fn magnitude(value: Complex64) -> f64 {
    if value.is_nan() { f64::INFINITY } else { value.re.abs().max(value.im.abs()) }
}

pub(crate) fn check_finite(value: Complex64) -> Result<()> {
    match [value.re, value.im].into_iter().find(|part| !part.is_finite()) {
        Some(value) => Err(Error::NotFinite { value }),
        None => Ok(()),
    }
}

/// Refuses a coefficient that, once scaled, would wrap around the first `limbs` primes.
pub(crate) fn check_fits(ring: &Ring, value: f64, scale: f64, limbs: usize) -> Result<()> {
    let modulus_bits: f64 = (0..limbs).map(|i| (ring.modulus(i).value as f64).log2()).sum();
    // One bit is the sign. Scaled values are held in `f64`, whose range ends at 2^1024.
    let bits = value.abs().log2() + scale.log2() + 1.0;
    if bits < modulus_bits.min(1023.0) {
        return Ok(());
    }
    let (bits, modulus_bits) = (bits.ceil() as u32, modulus_bits.floor() as u32);
    Err(Error::DoesNotFit { value, bits, modulus_bits })
}

/// Refuses only a coefficient that, once scaled, is past the range of `f64`.
pub(crate) fn check_scalable(ring: &Ring, value: f64, scale: f64, limbs: usize) -> Result<()> {
    if (2.0 * value * scale).is_finite() { Ok(()) } else { check_fits(ring, value, scale, limbs) }
}

/// The smallest and the largest magnitude among some numbers, not counting zeros.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extent {
    pub smallest: f64,
    pub largest: f64,
    pub complex: bool,
}

impl Extent {
    pub fn of<'a>(values: impl IntoIterator<Item = &'a Complex64>) -> Self {
        let mut extent = Self::default();
        for &value in values.into_iter().filter(|&&value| value != Complex64::ZERO) {
            let size = magnitude(value);
            extent.smallest = if extent.largest == 0.0 { size } else { extent.smallest.min(size) };
            extent.largest = extent.largest.max(size);
            extent.complex |= value.im != 0.0;
        }
        extent
    }
}

/// Names the caller's largest value, since a coefficient would mean nothing to them.
fn blame(mut error: Error, values: &[Complex64]) -> Error {
    if let Error::DoesNotFit { value, .. } = &mut error {
        *value = values.iter().map(|&value| magnitude(value)).fold(0.0, f64::max);
    }
    error
}
