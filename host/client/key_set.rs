//! Which evaluation keys to make.

use std::collections::BTreeSet;

use super::SecretKey;
use super::switching::KeyMaker;
use crate::circuits::{bootstrap, sums};
use crate::ckks::keyring::Wanted;
use crate::ckks::keys::KeyKind;
use crate::math::Basis;
use crate::openfhe::{ephemeral_ring, widen_ephemeral_key};
use crate::progress::Task;
use crate::{Context, Error, EvalKeys, ExtendedBootstrap, Result, SecretDistribution, Watcher};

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
    pub(super) extended_bootstrap: Option<ExtendedBootstrap>,
    watcher: Option<Watcher>,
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

    /// For an extended bootstrap, which needs no settings in the context and no other key.
    pub fn extended_bootstrap(self, options: ExtendedBootstrap) -> Self {
        Self { extended_bootstrap: Some(options), ..self }
    }

    /// Has `watcher` hear of each key as it is made. It can cancel the work.
    pub fn watched(self, watcher: Watcher) -> Self {
        Self { watcher: Some(watcher), ..self }
    }

    pub(super) fn task(&self, keys: usize) -> Task<'_> {
        Task::new(self.watcher.as_ref(), "making keys", keys)
    }

    /// The size of the keys in memory, which is also about that of their binary files. The key
    /// of an extended bootstrap counts as its file, which is under half of what it takes in use.
    ///
    /// # Errors
    /// If the context has no such slot count, or no bootstrap settings for it; and those of
    /// [`ExtendedBootstrap::bytes`].
    pub fn bytes(&self, context: &Context) -> Result<u64> {
        let (ring, limbs) = (context.ring(), context.limbs());
        let words = 2 * ring.digits(limbs).len() * ring.limb_count(Basis::qp(limbs)) * ring.n();
        let extended = self.extended_bootstrap.map_or(Ok(0), |options| options.bytes(context))?;
        Ok(extended
            + self.key_kinds(context)?.len() as u64 * words as u64 * size_of::<u64>() as u64)
    }

    pub(super) fn key_kinds(&self, context: &Context) -> Result<BTreeSet<KeyKind>> {
        let ring = context.ring();
        let mut key_kinds = BTreeSet::new();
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
                key_kinds.extend([KeyKind::ToEphemeral, KeyKind::FromEphemeral]);
            }
        }
        let elements = steps.iter().map(|&step| ring.rotation(step)).filter(|&galois| galois != 1);
        key_kinds.extend(elements.map(KeyKind::Galois));
        key_kinds.extend(self.conjugation.then(|| KeyKind::Galois(ring.conjugation())));
        key_kinds.extend(self.multiplication.then_some(KeyKind::Relinearization));
        Ok(key_kinds)
    }
}

impl From<Wanted> for KeySet {
    fn from(wanted: Wanted) -> Self {
        let Wanted { multiplication, conjugation, rotations, bootstrap_slots, extended_bootstrap } =
            wanted;
        let set =
            Self { multiplication, conjugation, rotations, extended_bootstrap, ..Self::new() };
        bootstrap_slots.into_iter().fold(set, Self::bootstrap)
    }
}

impl SecretKey {
    /// Makes evaluation keys in memory, on all cores. [`KeySet::bytes`] tells their size beforehand.
    ///
    /// # Errors
    /// If the context has no such slot count as the set names, or no bootstrap settings for it; and
    /// those of [`ExtendedBootstrap::bytes`].
    pub fn eval_keys(&self, set: &KeySet) -> Result<EvalKeys> {
        let (context, maker) = (&self.context, KeyMaker::new(self)?);
        let mut keys = EvalKeys::none(context);
        let key_kinds = set.key_kinds(context)?;
        if let Some(options) = set.extended_bootstrap {
            self.add_bootstrap_key(options, set, &mut keys)?;
        }
        let mut task = set.task(key_kinds.len());
        for key_kind in key_kinds {
            task.step()?;
            let mut key = maker.make(key_kind)?;
            if key_kind == KeyKind::ToEphemeral {
                key = widen_ephemeral_key(context, ephemeral_ring(context)?, key);
            }
            keys.insert(&self.key_tag, key_kind, key);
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
        for key_kind in set.key_kinds(&self.context)? {
            keys.insert(&self.key_tag, key_kind, source.clone());
        }
        Ok(keys)
    }
}
