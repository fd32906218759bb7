//! Which evaluation keys to make.

use std::collections::BTreeSet;

use super::SecretKey;
use super::switching::KeyMaker;
use crate::circuits::{bootstrap, sums};
use crate::ckks::keyring::Wanted;
use crate::ckks::keys::Purpose;
use crate::math::Basis;
use crate::openfhe::{temporary_ring, widen_temporary};
use crate::{Context, Error, EvalKeys, Result, SecretDistribution};

/// A list of the evaluation keys that a computation needs. A key asked for twice is made once.
///
/// ```
/// let keys = ferrofhe::KeySet::new().multiplication().rotations([1, -2]).sums(8);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct KeySet {
    multiplication: bool,
    conjugation: bool,
    rotations: BTreeSet<i64>,
    /// The length and the stride of each.
    sums: BTreeSet<(usize, i64)>,
    bootstraps: BTreeSet<usize>,
}

impl KeySet {
    /// No keys.
    pub fn new() -> Self {
        Self::default()
    }

    /// For products of ciphertexts, and so for polynomials: OpenFHE's `EvalMultKeyGen`.
    pub fn multiplication(self) -> Self {
        Self { multiplication: true, ..self }
    }

    /// For these left rotations; negative ones go right. OpenFHE's `EvalRotateKeyGen`.
    pub fn rotations(mut self, steps: impl IntoIterator<Item = i64>) -> Self {
        self.rotations.extend(steps);
        self
    }

    /// For conjugation.
    pub fn conjugation(self) -> Self {
        Self { conjugation: true, ..self }
    }

    /// For sums and inner products over up to `slots` slots: OpenFHE's `EvalSumKeyGen`.
    pub fn sums(self, slots: usize) -> Self {
        self.strided_sums(slots, 1)
    }

    /// For [`Evaluator::sum_strided`](crate::Evaluator::sum_strided) with these arguments.
    pub fn strided_sums(mut self, terms: usize, stride: i64) -> Self {
        self.sums.insert((terms, stride));
        self
    }

    /// For bootstrapping ciphertexts of `slots` slots with the settings that the context stores:
    /// what OpenFHE 1.6.1's `EvalBootstrapKeyGen` makes, and the multiplication key.
    pub fn bootstrap(mut self, slots: usize) -> Self {
        self.bootstraps.insert(slots);
        self.multiplication().conjugation()
    }

    /// The size of the keys in memory, which is also about that of their binary files.
    ///
    /// # Errors
    /// If the context has no such slot count, or no bootstrap settings for it.
    pub fn bytes(&self, context: &Context) -> Result<u64> {
        let (ring, limbs) = (context.ring(), context.limbs());
        let words = 2 * ring.digits(limbs).len() * ring.limb_count(Basis::qp(limbs)) * ring.n();
        Ok(self.purposes(context)?.len() as u64 * words as u64 * size_of::<u64>() as u64)
    }

    pub(super) fn purposes(&self, context: &Context) -> Result<BTreeSet<Purpose>> {
        let ring = context.ring();
        let mut purposes = BTreeSet::new();
        let mut steps = self.rotations.clone();
        for &(terms, stride) in &self.sums {
            let most = ring.n() / 2;
            if !(1..=most).contains(&terms) {
                return Err(Error::argument(format!("a sum takes 1 to {most} slots, not {terms}")));
            }
            // Wrapping changes nothing modulo a slot count.
            steps.extend(sums::rotations(terms).iter().map(|step| step.wrapping_mul(stride)));
        }
        for &slots in &self.bootstraps {
            let stored = context.spec().bootstrap.get(&slots);
            let settings = stored.ok_or(Error::NoBootstrapSettings { slots })?;
            steps.extend(bootstrap::rotations(context, settings));
            if context.spec().secret == SecretDistribution::SparseEncapsulated {
                purposes.extend([Purpose::ToTemporary, Purpose::FromTemporary]);
            }
        }
        let elements = steps.iter().map(|&step| ring.rotation(step)).filter(|&galois| galois != 1);
        purposes.extend(elements.map(Purpose::Automorphism));
        purposes.extend(self.conjugation.then(|| Purpose::Automorphism(ring.conjugation())));
        purposes.extend(self.multiplication.then_some(Purpose::Multiplication));
        Ok(purposes)
    }
}

impl From<Wanted> for KeySet {
    fn from(wanted: Wanted) -> Self {
        let Wanted { multiplication, conjugation, rotations, bootstrap_slots } = wanted;
        let set = Self { multiplication, conjugation, rotations, ..Self::new() };
        bootstrap_slots.into_iter().fold(set, Self::bootstrap)
    }
}

impl SecretKey {
    /// Makes evaluation keys in memory, on all cores. [`KeySet::bytes`] tells their size beforehand.
    ///
    /// # Errors
    /// If the context has no such slot count as the set names, or no bootstrap settings for it.
    pub fn eval_keys(&self, set: &KeySet) -> Result<EvalKeys> {
        let (context, maker) = (&self.context, KeyMaker::new(self)?);
        let mut keys = EvalKeys::none(context);
        for purpose in set.purposes(context)? {
            let mut key = maker.make(purpose)?;
            if purpose == Purpose::ToTemporary {
                key = widen_temporary(context, temporary_ring(context)?, key);
            }
            keys.insert(&self.owner, purpose, key);
        }
        Ok(keys)
    }

    /// A set whose keys all read from one source, for counting work without making real keys.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn stand_in_keys(
        &self,
        set: &KeySet,
        source: std::sync::Arc<dyn crate::backend::KeySource>,
    ) -> Result<EvalKeys> {
        let mut keys = EvalKeys::none(&self.context);
        for purpose in set.purposes(&self.context)? {
            keys.insert(&self.owner, purpose, source.clone());
        }
        Ok(keys)
    }
}
