//! Rotations and conjugation.

use std::collections::{BTreeMap, BTreeSet};

use super::keyring::HeldKey;
use super::{Ciphertext, Evaluator};
use crate::Result;
use crate::backend::Rounding;

impl Evaluator {
    /// Rotates the slots left by `steps`, or right if it is negative. Spends no level.
    ///
    /// `steps` counts modulo the slots, and any key with the same effect serves. 0 needs no key.
    /// A rotation with no such key is composed from up to log₂(slots) that have one, and takes as
    /// long as they do together.
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`](crate::Error::MissingRotationKeys).
    pub fn rotate(&self, x: &Ciphertext, steps: i64) -> Result<Ciphertext> {
        Ok(self.rotate_many(x, &[steps])?.remove(0))
    }

    /// Several rotations of one ciphertext. Spends no level.
    ///
    /// They share one ModUp, which is about half of their work: the hoisting of Halevi and Shoup,
    /// "Faster Homomorphic Linear Transformations in HElib" (2018).
    ///
    /// # Errors
    /// [`Error::MissingRotationKeys`](crate::Error::MissingRotationKeys), naming all that are missing.
    pub fn rotate_many(&self, x: &Ciphertext, steps: &[i64]) -> Result<Vec<Ciphertext>> {
        let x = self.adopt(x)?;
        if steps.iter().all(|&k| k == 0) {
            return Ok(vec![x; steps.len()]);
        }
        let paths = self.keys.rotations(&x.key_tag, x.slots)?.compose(steps)?;
        // The paths form a tree. A prefix sorts before what extends it, so parents come first.
        let mut branches: BTreeMap<&[usize], BTreeSet<usize>> = BTreeMap::new();
        for path in &paths {
            for (length, &next) in path.iter().enumerate() {
                branches.entry(&path[..length]).or_default().insert(next);
            }
        }
        let mut reached = BTreeMap::from([(Vec::new(), x)]);
        for (prefix, next) in branches {
            let (parent, next) = (&reached[prefix], Vec::from_iter(next));
            // A rotation with a key of its own gives OpenFHE's bits; later steps can be less noisy.
            let rounding =
                if prefix.is_empty() { Rounding::Uncorrected } else { Rounding::Nearest };
            let rotated =
                self.apply_galois_keys(parent, &self.rotation_keys(parent, &next)?, rounding)?;
            reached.extend(next.iter().map(|&last| [prefix, &[last]].concat()).zip(rotated));
        }
        Ok(paths.iter().map(|path| reached[path].clone()).collect())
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

    pub(crate) fn rotation_keys(&self, x: &Ciphertext, steps: &[usize]) -> Result<Vec<HeldKey>> {
        steps.iter().map(|&k| self.keys.rotation(&x.key_tag, k)).collect()
    }

    pub(crate) fn apply_galois_keys(
        &self,
        x: &Ciphertext,
        keys: &[HeldKey],
        rounding: Rounding,
    ) -> Result<Vec<Ciphertext>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let x = self.relinearize(x)?;
        let pairs = self.backend.rotate(&x.pair(), x.limbs, &HeldKey::lend_all(keys), rounding)?;
        Ok(pairs.into_iter().map(|pair| x.with(pair.into(), x.level_scale())).collect())
    }
}
