//! A plain matrix times the slots.

pub(super) mod bsgs;
pub(super) mod encoded;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;

use self::bsgs::BsgsPlan;
use self::encoded::EncodedMatrix;
use crate::ckks::cache::Cache;
use crate::ckks::encoder::{check_finite, magnitude};
use crate::ckks::keyring::{Rotations, shortest};
use crate::{Ciphertext, Error, Evaluator, Result};

/// A plain square matrix, to be applied by [`Evaluator::transform`].
///
/// One that is smaller than the slots is padded with zeros. It is encoded once for each level at
/// which it is used, and keeps those encodings on the device until it is dropped. Clones share them.
///
/// # Errors
/// Both constructors give [`Error::NotFinite`] for an entry that is not finite, and
/// [`Error::InvalidArgument`] for a wrong length or a size of 0 or above [`MAX_SIZE`](Self::MAX_SIZE).
#[derive(Clone)]
pub struct LinearTransform(Arc<Matrix>);

struct Matrix {
    size: usize,
    /// The diagonals that are not zero: entry i of diagonal d is at row i, column (i + d) mod size.
    diagonals: BTreeMap<usize, Vec<Complex64>>,
    largest: f64,
    complex: bool,
    /// By key tag, whose keys shape the schedule, then slots, scale and limbs.
    encodings: Cache<(Arc<str>, usize, f64, usize), Arc<EncodedMatrix>>,
}

impl LinearTransform {
    /// The most slots that any ciphertext has.
    pub const MAX_SIZE: usize = 1 << 16;

    /// From its rows. Diagonals that are all zero cost nothing.
    pub fn dense<T: Into<Complex64> + Copy>(rows: &[impl AsRef<[T]>]) -> Result<Self> {
        let size = rows.len();
        if let Some(row) = rows.iter().find(|row| row.as_ref().len() != size) {
            let columns = row.as_ref().len();
            return Err(Error::argument(format!(
                "the matrix is not square: it has {size} rows, and one has {columns} columns"
            )));
        }
        let diagonal = |d| (0..size).map(move |i| rows[i].as_ref()[(i + d) % size]);
        Self::from_diagonals(size, (0..size).map(|d| (d as i64, diagonal(d))))
    }

    /// From pairs (d, entries): entry i is at row i and column (i + d) mod `size`. Repeats add up.
    pub fn from_diagonals<T: Into<Complex64>>(
        size: usize,
        diagonals: impl IntoIterator<Item = (i64, impl IntoIterator<Item = T>)>,
    ) -> Result<Self> {
        if !(1..=Self::MAX_SIZE).contains(&size) {
            let limit = Self::MAX_SIZE;
            return Err(Error::argument(format!("a matrix has 1 to {limit} rows, not {size}")));
        }
        let mut matrix = Matrix {
            size,
            diagonals: BTreeMap::new(),
            largest: 0.0,
            complex: false,
            encodings: Cache::default(),
        };
        for (offset, entries) in diagonals {
            matrix.add(offset, entries.into_iter().take(size + 1).map(Into::into).collect())?;
        }
        Ok(Self(Arc::new(matrix)))
    }

    /// The rotation keys with which it runs fastest on `slots` slots. Other sets may serve too.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] unless `slots` is a power of two that holds the matrix.
    pub fn rotations(&self, slots: usize) -> Result<Vec<i64>> {
        let schedule = self.0.schedule(&Rotations::all(slots, slots))?;
        Ok(schedule.rotations().into_iter().map(|steps| shortest(steps, slots)).collect())
    }
}

impl Matrix {
    fn add(&mut self, offset: i64, entries: Vec<Complex64>) -> Result<()> {
        let size = self.size;
        if entries.len() != size {
            return Err(Error::argument(format!("diagonal {offset} does not have {size} entries")));
        }
        entries.iter().try_for_each(|&entry| check_finite(entry))?;
        if entries.iter().any(|&entry| entry != Complex64::ZERO) {
            let offset = offset.rem_euclid(size as i64) as usize;
            let sums = self.diagonals.entry(offset).or_insert_with(|| vec![Complex64::ZERO; size]);
            for (sum, entry) in sums.iter_mut().zip(entries) {
                *sum += entry;
                self.largest = self.largest.max(magnitude(*sum));
                self.complex |= entry.im != 0.0;
            }
        }
        Ok(())
    }

    /// A diagonal of the matrix once it is padded to `slots`.
    fn padded_diagonal(&self, offset: usize, slots: usize) -> Vec<Complex64> {
        let mut values = vec![Complex64::ZERO; slots];
        for (row, value) in values.iter_mut().enumerate().take(self.size) {
            let column = (row + offset) % slots;
            let entries = self.diagonals.get(&((column + self.size - row) % self.size));
            if let Some(entries) = entries.filter(|_| column < self.size) {
                *value = entries[row];
            }
        }
        values
    }

    fn schedule(&self, offer: &Rotations) -> Result<BsgsPlan> {
        let (size, slots) = (self.size, offer.period);
        if !slots.is_power_of_two() || !(size..=LinearTransform::MAX_SIZE).contains(&slots) {
            return Err(Error::argument(format!(
                "a matrix of {size} rows does not fit {slots} slots"
            )));
        }
        // Padding parts a diagonal from the piece of it that wraps around.
        let mut offsets = Vec::new();
        for (&d, entries) in &self.diagonals {
            let (straight, wrapped) = entries.split_at(size - d);
            for (piece, offset) in [(straight, d), (wrapped, d + slots - size)] {
                offsets
                    .extend(piece.iter().any(|&entry| entry != Complex64::ZERO).then_some(offset));
            }
        }
        offsets.sort_unstable();
        offsets.dedup();
        if offsets.is_empty() {
            offsets.push(0);
        }
        BsgsPlan::new(&offsets, offer).map_err(|rotations| Error::MissingRotationKeys { rotations })
    }
}

impl fmt::Debug for LinearTransform {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("LinearTransform")
            .field("size", &self.0.size)
            .field("diagonals", &self.0.diagonals.len())
            .finish_non_exhaustive()
    }
}

impl Evaluator {
    /// matrix · x, by the cheapest schedule that the keys allow. Spends one level, like a product.
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`], [`Error::OutOfLevels`], [`Error::ComplexInRealContext`],
    /// [`Error::DoesNotFit`], and [`Error::InvalidArgument`] for a matrix larger than the slots.
    pub fn transform(&self, matrix: &LinearTransform, x: &Ciphertext) -> Result<Ciphertext> {
        let (context, matrix) = (&self.context, &matrix.0);
        if matrix.complex && !context.is_complex() {
            return Err(Error::ComplexInRealContext);
        }
        let x = self.rescale_if_due(self.relinearize(x)?)?;
        let at = self.plain_product_level(&x)?;
        context.check_factor(matrix.largest, at.scale, at.limbs)?;
        let scale = context.factor_scale(&x, at);
        let key = (x.key_tag.clone(), x.slots, scale, x.limbs);
        let encoded = matrix.encodings.get_or_make(&self.backend, key, || {
            let schedule = matrix.schedule(&self.keys.rotations(&x.key_tag, x.slots)?)?;
            let diagonal = |offset| matrix.padded_diagonal(offset, x.slots);
            Ok(Arc::new(EncodedMatrix::new(self, schedule, x.limbs, scale, &diagonal)?))
        })?;
        Ok(Ciphertext { scale: at.scale, ..encoded.apply(self, &x, 0)? })
    }
}
