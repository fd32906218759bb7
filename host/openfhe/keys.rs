//! Evaluation keys, served from their files limb by limb.

use std::path::Path;
use std::sync::Arc;

use num_bigint::BigUint;

use super::layout::{Limb, key_purpose};
use super::read::{Body, Document, Input, StoredKey, StoredPoly};
use super::temporary::widen_temporary;
use crate::backend::KeySource;
use crate::ckks::keys::KeyKind;
use crate::math::{Prime, Ring, Shoup};
use crate::{Context, EvalKeys, Result};

/// Release 1.5 has one special prime for the key to the temporary secret, and 1.6.1 has two.
const MAX_TEMPORARY_PRIMES: usize = 4;

impl EvalKeys {
    /// Indexes files from `SerializeEvalMultKey` and `SerializeEvalAutomorphismKey`, in either
    /// format. The files stay open, and a key is read when an operation first uses it.
    ///
    /// A file may hold the keys of several clients. Those made under other contexts are passed over.
    ///
    /// # Errors
    /// If a file cannot be read, is damaged, holds something else, or has keys of other contexts
    /// only. A residue out of range, or a file rewritten in place, fails the operation that reads it.
    pub fn load(
        context: &Context,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<Self> {
        let mut keys = Self::none(context);
        paths.into_iter().try_for_each(|path| keys.add_file(path.as_ref()))?;
        Ok(keys)
    }

    fn add_file(&mut self, path: &Path) -> Result<()> {
        let Document { input, body, .. } = Document::read(path)?;
        match body {
            Body::Keys(keys) => self.add_stored(keys, &input),
            other => Err(other.is_not("multiplication or automorphism keys", &input)),
        }
    }

    pub(super) fn add_stored(&mut self, keys: Vec<StoredKey>, input: &Arc<Input>) -> Result<()> {
        let basis = Limb::all(self.context.ring());
        let (mut any_matched, mut first_problem) = (false, None);
        for run in runs_of_one_context(keys) {
            match run[0].context.check_matches(&self.context) {
                Ok(()) => {
                    any_matched = true;
                    run.into_iter().try_for_each(|key| self.add_key(key, &basis, input))?;
                }
                Err(problem) => drop(first_problem.get_or_insert(problem)),
            }
        }
        first_problem.filter(|_| !any_matched).map_or(Ok(()), |problem| Err(input.refuse(problem)))
    }

    fn add_key(&mut self, key: StoredKey, basis: &[Limb], input: &Arc<Input>) -> Result<()> {
        let StoredKey { key_tag, own_tag, index, parts, .. } = key;
        let Some(key_kind) = key_purpose(index, self.context.ring()) else {
            let index = index.unwrap_or_default();
            return Err(input.invalid(format!("the key index {index} is no automorphism")));
        };
        let mut key = FileKey { input: input.clone(), parts, missing_prime: None };
        let source: Arc<dyn KeySource> = if key_kind == KeyKind::ToEphemeral {
            // Only a bootstrap from a single prime can use it. Its own tag is the temporary secret's.
            if self.context.spec().primes_per_level > 1 {
                return Ok(());
            }
            let ring = key.temporary_ring(basis[0])?;
            widen_temporary(&self.context, ring, Arc::new(key))
        } else {
            if own_tag != key_tag {
                let reason = format!("a key tagged {own_tag:?} is filed under the tag {key_tag:?}");
                return Err(input.invalid(reason));
            }
            let stored = key.parts[0][0].basis.len();
            if stored + 1 == basis.len() && has_spare_prime(&self.context) {
                key.missing_prime = Some(basis[stored].prime);
            }
            let expected = basis.len() - usize::from(key.missing_prime.is_some());
            key.check_shape(self.context.spec().dnum, &basis[..expected])?;
            Arc::new(key)
        };
        self.insert(&key_tag, key_kind, source);
        Ok(())
    }
}

fn runs_of_one_context(keys: Vec<StoredKey>) -> Vec<Vec<StoredKey>> {
    let mut runs: Vec<Vec<StoredKey>> = Vec::new();
    for key in keys {
        match runs.last_mut() {
            Some(run) if Arc::ptr_eq(&run[0].context, &key.context) => run.push(key),
            _ => runs.push(vec![key]),
        }
    }
    runs
}

/// Whether P has one prime more than before release 1.6, which wants a margin over every digit.
fn has_spare_prime(context: &Context) -> bool {
    let ring = context.ring();
    let bits = |digit: &[Prime]| digit.iter().map(Prime::value).product::<BigUint>().bits();
    let covered = (ring.special().len() as u64 - 1) * u64::from(context.spec().special_bits);
    ring.primes()[..ring.q_count()].chunks(ring.digit_size()).all(|digit| bits(digit) <= covered)
}

struct FileKey {
    input: Arc<Input>,
    parts: [Vec<StoredPoly>; 2],
    /// The last special prime, if an older release made the key without it. The key times that
    /// prime is one over all of P, and dividing by P then gives the same bits as the original.
    missing_prime: Option<u64>,
}

impl FileKey {
    fn check_shape(&self, digits: usize, basis: &[Limb]) -> Result<()> {
        let mut polys = self.parts.iter().flatten();
        if self.parts[0].len() == digits && polys.all(|poly| *poly.basis == *basis) {
            return Ok(());
        }
        Err(self.input.invalid("a key's digits, primes or roots are not those of its context"))
    }

    /// The ring of the key to the temporary secret: q₀, and special primes of its own.
    fn temporary_ring(&self, first: Limb) -> Result<Arc<Ring>> {
        let special = self.parts[0][0].basis[1..].iter().take(MAX_TEMPORARY_PRIMES);
        let special = special.map(|&limb| Limb { log_n: first.log_n, ..limb });
        let basis: Vec<Limb> = [first].into_iter().chain(special).collect();
        self.check_shape(1, &basis)?;
        let primes = basis.iter().map(|limb| Prime::new(limb.prime, Some(limb.root), limb.log_n));
        let ring = primes.collect::<Result<Vec<_>>>().and_then(|primes| {
            Ring::new(first.log_n, primes[..1].to_vec(), primes[1..].to_vec(), 1)
        });
        ring.map(Arc::new).map_err(|error| self.input.invalid(error))
    }
}

impl KeySource for FileKey {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        let poly = &self.parts[part][digit];
        let Some(limb) = poly.basis.get(prime) else {
            out.fill(0);
            return Ok(());
        };
        poly.read(&self.input, prime, out)?;
        if let Some(missing) = self.missing_prime {
            let factor = Shoup::new(missing % limb.prime, limb.prime);
            out.iter_mut().for_each(|residue| *residue = factor.mul(*residue, limb.prime));
        }
        Ok(())
    }
}
