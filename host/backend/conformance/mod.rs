//! Runs every operation of the [`Backend`] trait on two backends and compares their bits.

mod checks;
mod samples;

pub use checks::CHECKS;
#[cfg(any(test, feature = "internals"))]
pub use samples::{Pattern, SyntheticKey, random_ring};
pub use samples::{Samples, ring_of};

use super::Backend;
use crate::{Error, Result};

/// One operation, on operands that a seed picks: sizes, limb counts and residues.
pub struct Check {
    pub name: &'static str,
    /// Gives every result, downloaded.
    run: fn(&mut Samples) -> Result<Vec<Vec<u64>>>,
}

/// Why a check did not pass.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{check}, seed {seed}: {error}")]
    Refused { check: &'static str, seed: u64, error: Error },
    #[error("{check}, seed {seed}: results of {found:?} entries, not {expected:?}")]
    Shape { check: &'static str, seed: u64, found: Vec<usize>, expected: Vec<usize> },
    #[error("{check}, seed {seed}: entry {entry} of result {result} is {found}, not {expected}")]
    Bits { check: &'static str, seed: u64, result: usize, entry: usize, found: u64, expected: u64 },
}

impl Check {
    /// Compares two backends of equal rings. Seeds that are 1 modulo 4 take worst-case residues.
    pub fn compare(
        &self,
        subject: &dyn Backend,
        reference: &dyn Backend,
        seed: u64,
    ) -> Result<(), Failure> {
        self.expect(reference, seed)?.compare(subject)
    }

    /// Runs the reference once, for comparison with any number of backends.
    pub fn expect(&self, reference: &dyn Backend, seed: u64) -> Result<Expected<'_>, Failure> {
        Ok(Expected { check: self, seed, results: self.results(reference, seed)? })
    }

    fn results(&self, backend: &dyn Backend, seed: u64) -> Result<Vec<Vec<u64>>, Failure> {
        let results = (self.run)(&mut Samples::new(backend, seed));
        results.map_err(|error| Failure::Refused { check: self.name, seed, error })
    }
}

/// What a check gave on the reference.
pub struct Expected<'a> {
    check: &'a Check,
    seed: u64,
    results: Vec<Vec<u64>>,
}

impl Expected<'_> {
    pub fn compare(&self, subject: &dyn Backend) -> Result<(), Failure> {
        let (check, seed) = (self.check.name, self.seed);
        let (found, expected) = (self.check.results(subject, seed)?, &self.results);
        let sizes = |results: &[Vec<u64>]| results.iter().map(Vec::len).collect::<Vec<_>>();
        if sizes(&found) != sizes(expected) {
            let (found, expected) = (sizes(&found), sizes(expected));
            return Err(Failure::Shape { check, seed, found, expected });
        }
        for (result, (found, expected)) in found.iter().zip(expected).enumerate() {
            if let Some(entry) = found.iter().zip(expected).position(|(a, b)| a != b) {
                let (found, expected) = (found[entry], expected[entry]);
                return Err(Failure::Bits { check, seed, result, entry, found, expected });
            }
        }
        Ok(())
    }
}

/// Every check, with one seed.
#[cfg(any(test, feature = "internals"))]
pub fn compare_all(
    subject: &dyn Backend,
    reference: &dyn Backend,
    seed: u64,
) -> Result<(), Failure> {
    CHECKS.iter().try_for_each(|check| check.compare(subject, reference, seed))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::reference::Reference;

    #[test]
    fn every_check_tells_two_rings_apart() {
        let backend = |bits| Reference::new(ring_of(4, &[bits; 3], &[60], 2).unwrap());
        let (one, other) = (backend(50), backend(51));
        for check in CHECKS {
            check.compare(&one, &one, 0).unwrap();
            assert!(matches!(check.compare(&one, &other, 0), Err(Failure::Bits { .. })));
        }
    }
}
