//! Rotations and conjugation.

use std::collections::BTreeSet;

use super::{Ciphertext, Evaluator};
use crate::Result;
use crate::backend::{GaloisKey, Rounding};

impl Evaluator {
    /// Rotates the slots left by `steps`, or right if it is negative. Spends no level.
    ///
    /// `steps` counts modulo the slots, and any key with the same effect serves. 0 needs no key.
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`](crate::Error::MissingRotationKeys).
    pub fn rotate(&self, x: &Ciphertext, steps: i64) -> Result<Ciphertext> {
        Ok(self.rotate_many(x, &[steps])?.remove(0))
    }

    /// Several rotations of one ciphertext, which share about half their work. Spends no level.
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`](crate::Error::MissingRotationKeys), naming all that are missing.
    pub fn rotate_many(&self, x: &Ciphertext, steps: &[i64]) -> Result<Vec<Ciphertext>> {
        let x = self.adopt(x)?;
        if steps.iter().all(|&k| k == 0) {
            return Ok(vec![x; steps.len()]);
        }
        let found = self.keys.rotations(&x.key_tag, x.slots)?.require(steps)?;
        let distinct =
            Vec::from_iter(BTreeSet::from_iter(found.iter().copied().filter(|&k| k != 0)));
        let switches = self.rotation_keys(&x, &distinct)?;
        let rotated = self.apply_galois_keys(&x, &switches, Rounding::Uncorrected)?;
        let pick = |k| distinct.binary_search(k).map_or(&x, |index| &rotated[index]).clone();
        Ok(found.iter().map(pick).collect())
    }

    /// The complex conjugate of every slot. Spends no level.
    ///
    /// # Errors
    /// [`Error::MissingConjugationKey`](crate::Error::MissingConjugationKey).
    pub fn conjugate(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let x = self.adopt(x)?;
        Ok(self
            .apply_galois_keys(&x, &[self.keys.conjugation(&x.key_tag)?], Rounding::Uncorrected)?
            .remove(0))
    }

    pub(crate) fn rotation_keys(
        &self,
        x: &Ciphertext,
        steps: &[usize],
    ) -> Result<Vec<GaloisKey<'_>>> {
        steps.iter().map(|&k| self.keys.rotation(&x.key_tag, k)).collect()
    }

    pub(crate) fn apply_galois_keys(
        &self,
        x: &Ciphertext,
        switches: &[GaloisKey],
        rounding: Rounding,
    ) -> Result<Vec<Ciphertext>> {
        if switches.is_empty() {
            return Ok(Vec::new());
        }
        let x = self.relinearize(x)?;
        let pairs = self.backend.rotate(&x.pair(), x.limbs, switches, rounding)?;
        Ok(pairs.into_iter().map(|pair| x.with(pair.into(), x.level_scale())).collect())
    }
}
