//! A plain matrix times the slots.

pub(super) mod bsgs;
pub(super) mod encoded;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use self::bsgs::BsgsPlan;
use self::encoded::{EncodedMatrix, apply_in_pieces, encoded_bytes};
use crate::ckks::cache::Cache;
use crate::ckks::encoder::{Extent, check_finite, encoding_error};
use crate::ckks::keyring::{Rotations, shortest};
use crate::ckks::range::check_rounding;
use crate::{Ciphertext, Error, Evaluator, Result};

/// A plain matrix of any shape, to be applied by [`Evaluator::matvec`].
///
/// It reads as many slots as it has columns and fills as many as it has rows; the other slots of
/// the result are zero. It is encoded once for each level at which it is used, and keeps those
/// encodings on the device until it is dropped, within
/// [a budget](Evaluator::with_plaintext_budget). Clones share them.
///
/// # Errors
/// Both constructors give [`Error::NotFinite`] for an entry that is not finite, and
/// [`Error::InvalidArgument`] for a wrong length or a size of 0 or above [`MAX_SIZE`](Self::MAX_SIZE).
#[derive(Clone)]
pub struct LinearTransform(Arc<Matrix>);

struct Matrix {
    rows: usize,
    columns: usize,
    /// The diagonals that are not zero, by column minus row, each from its first row down.
    diagonals: BTreeMap<i64, Vec<Complex64>>,
    extent: Extent,
    /// By the keys, which shape the plan and which clients may have alike, then scale and limbs.
    encodings: Cache<(Rotations, f64, usize), Encoding>,
}

#[derive(Clone)]
enum Encoding {
    Whole(Arc<EncodedMatrix>),
    /// Too large for the budget, so it is encoded as it is applied.
    InPieces(Arc<BsgsPlan>),
}

impl LinearTransform {
    /// The most slots that any ciphertext has.
    pub const MAX_SIZE: usize = 1 << 16;

    /// From its rows. Diagonals that are all zero cost nothing.
    pub fn dense<T: Into<Complex64> + Copy>(rows: &[impl AsRef<[T]>]) -> Result<Self> {
        let columns = rows.first().map_or(0, |row| row.as_ref().len());
        if let Some(other) = rows.iter().map(|row| row.as_ref().len()).find(|&len| len != columns) {
            return Err(Error::argument(format!(
                "the rows of a matrix must have one length, not {columns} and {other}"
            )));
        }
        let mut matrix = Matrix::new(rows.len(), columns)?;
        for d in 1 - rows.len() as i64..columns as i64 {
            let entry = |row: usize| rows[row].as_ref()[(row as i64 + d) as usize].into();
            matrix.add(d, &Vec::from_iter(matrix.rows_of(d).map(entry)))?;
        }
        Ok(matrix.finish())
    }

    /// A square matrix from pairs (d, entries): entry i is at row i and column (i + d) mod `size`.
    /// Repeats add up.
    pub fn from_diagonals<T: Into<Complex64>>(
        size: usize,
        diagonals: impl IntoIterator<Item = (i64, impl IntoIterator<Item = T>)>,
    ) -> Result<Self> {
        let mut matrix = Matrix::new(size, size)?;
        for (offset, entries) in diagonals {
            let entries: Vec<_> = entries.into_iter().take(size + 1).map(Into::into).collect();
            if entries.len() != size {
                return Err(Error::argument(format!(
                    "diagonal {offset} does not have {size} entries"
                )));
            }
            let d = offset.rem_euclid(size as i64);
            let (straight, wrapped) = entries.split_at(size - d as usize);
            matrix.add(d, straight)?;
            matrix.add(d - size as i64, wrapped)?;
        }
        Ok(matrix.finish())
    }

    /// The rotation keys with which it runs fastest on `slots` slots. Other sets may serve too.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] unless `slots` is a power of two that holds the matrix.
    pub fn rotations(&self, slots: usize) -> Result<Vec<i64>> {
        let plan = self.0.plan(&Rotations::all(slots, slots))?;
        Ok(plan.rotations().into_iter().map(|steps| shortest(steps, slots)).collect())
    }
}

impl Matrix {
    fn new(rows: usize, columns: usize) -> Result<Self> {
        let limit = LinearTransform::MAX_SIZE;
        if ![rows, columns].iter().all(|size| (1..=limit).contains(size)) {
            return Err(Error::argument(format!(
                "a matrix has 1 to {limit} rows and columns, not {rows} x {columns}"
            )));
        }
        let (diagonals, extent, encodings) = Default::default();
        Ok(Self { rows, columns, diagonals, extent, encodings })
    }

    /// The rows that diagonal `d` crosses.
    fn rows_of(&self, d: i64) -> Range<usize> {
        (-d).max(0) as usize..self.rows.min((self.columns as i64 - d) as usize)
    }

    fn add(&mut self, d: i64, entries: &[Complex64]) -> Result<()> {
        entries.iter().try_for_each(|&entry| check_finite(entry))?;
        if entries.iter().any(|&entry| entry != Complex64::ZERO) {
            let sums =
                self.diagonals.entry(d).or_insert_with(|| vec![Complex64::ZERO; entries.len()]);
            sums.iter_mut().zip(entries).for_each(|(sum, entry)| *sum += entry);
        }
        Ok(())
    }

    fn finish(self) -> LinearTransform {
        let extent = Extent::of(self.diagonals.values().flatten());
        LinearTransform(Arc::new(Self { extent, ..self }))
    }

    /// The factors of the input rotated by `steps`, once the matrix is padded to `slots`.
    fn padded_diagonal(&self, steps: usize, slots: usize) -> Vec<Complex64> {
        let (mut values, above) = (vec![Complex64::ZERO; slots], (steps % slots) as i64);
        for d in [above, above - slots as i64] {
            if let Some(entries) = self.diagonals.get(&d) {
                values[self.rows_of(d)].copy_from_slice(entries);
            }
        }
        values
    }

    fn plan(&self, offer: &Rotations) -> Result<BsgsPlan> {
        let (rows, columns, slots) = (self.rows, self.columns, offer.period);
        let fitting = rows.max(columns)..=LinearTransform::MAX_SIZE;
        if !slots.is_power_of_two() || !fitting.contains(&slots) {
            return Err(Error::argument(format!(
                "a matrix of {rows} x {columns} does not fit {slots} slots"
            )));
        }
        let mut offsets =
            Vec::from_iter(self.diagonals.keys().map(|d| d.rem_euclid(slots as i64) as usize));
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
            .field("rows", &self.0.rows)
            .field("columns", &self.0.columns)
            .field("diagonals", &self.0.diagonals.len())
            .finish_non_exhaustive()
    }
}

impl Evaluator {
    /// matrix · x, by the cheapest plan that the keys allow. Spends one level, like a product.
    ///
    /// With the keys of [`LinearTransform::rotations`] it takes about 2√n rotations, where n is the
    /// number of diagonals: the rows plus the columns, or the slots if those are fewer.
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`], [`Error::OutOfLevels`], [`Error::ComplexInRealContext`],
    /// [`Error::DoesNotFit`], and [`Error::InvalidArgument`] for a matrix larger than the slots.
    pub fn matvec(&self, matrix: &LinearTransform, x: &Ciphertext) -> Result<Ciphertext> {
        let (context, matrix) = (&self.context, &matrix.0);
        if matrix.extent.complex && !context.is_complex() {
            return Err(Error::ComplexInRealContext);
        }
        let x = self.rescale_if_due(self.relinearize(&self.operand(x)?)?)?;
        let at = self.plain_product_level(&x)?;
        context.check_factor(matrix.extent.largest, at)?;
        let scale = context.factor_scale(&x, at);
        check_rounding(matrix.extent.smallest, encoding_error(x.slots, scale));
        let offer = self.keys.rotations(&x.key_tag, x.slots)?;
        let diagonal = |steps| matrix.padded_diagonal(steps, x.slots);
        let bytes_each = encoded_bytes(self, x.limbs, x.slots);
        let make = || {
            let plan = matrix.plan(&offer)?;
            let bytes = bytes_each.saturating_mul(plan.diagonals());
            if bytes > self.budget.limit {
                return Ok((Encoding::InPieces(plan.into()), 0));
            }
            self.budget.make_room(bytes);
            let encoded = EncodedMatrix::new(self, plan, x.limbs, scale, &diagonal)?;
            Ok((Encoding::Whole(encoded.into()), bytes))
        };
        let key = (offer.clone(), scale, x.limbs);
        let product =
            match matrix.encodings.get_or_make_within(&self.budget, &self.backend, key, make)? {
                Encoding::Whole(encoded) => encoded.apply(self, &x, 0)?,
                Encoding::InPieces(plan) => apply_in_pieces(self, &plan, &x, scale, &diagonal)?,
            };
        Ok(Ciphertext { scale: at.scale, ..product })
    }

    /// Another name for [`matvec`](Self::matvec).
    ///
    /// # Errors
    /// As [`matvec`](Self::matvec).
    pub fn transform(&self, matrix: &LinearTransform, x: &Ciphertext) -> Result<Ciphertext> {
        self.matvec(matrix, x)
    }
}
