//! An evaluator's keys, which clients add and remove while it runs, and finding the one for an operation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use super::extended_bootstrap::{ExtendedBootstrap, HeldBootstrapKey};
use super::keys::{EvalKeys, KeyKind};
pub(crate) use super::rotation_set::{Rotations, shortest};
use crate::backend::{GaloisKey, Key, KeySource};
use crate::math::Ring;
use crate::parallel::lock;
use crate::{Error, Result};

/// The keys that a dry run asked for.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Wanted {
    pub multiplication: bool,
    pub conjugation: bool,
    pub rotations: BTreeSet<i64>,
    pub bootstrap_slots: BTreeSet<usize>,
    pub extended_bootstrap: Option<ExtendedBootstrap>,
}

/// An evaluator's keys, by key tag.
pub(crate) struct Keyring {
    ring: Arc<Ring>,
    holding: Holding,
}

enum Holding {
    Given(Mutex<BTreeMap<Arc<str>, Arc<ClientKeys>>>),
    /// Every key is taken to exist, and its use is recorded.
    Assumed {
        stand_in: Arc<Key>,
        wanted: Mutex<Wanted>,
    },
}

#[derive(Clone, Default)]
struct ClientKeys {
    keys: BTreeMap<KeyKind, Arc<Key>>,
    /// The left rotations that have a key, in 1..N/2.
    rotations: Arc<BTreeSet<usize>>,
    bootstrap: Option<HeldBootstrapKey>,
}

/// A [`GaloisKey`] that stays usable if its client's keys are removed during the operation.
#[derive(Clone)]
pub(crate) struct HeldKey {
    pub key: Arc<Key>,
    pub galois: u32,
}

impl HeldKey {
    pub fn lend(&self) -> GaloisKey<'_> {
        GaloisKey { key: &self.key, galois: self.galois }
    }

    pub fn lend_all(keys: &[Self]) -> Vec<GaloisKey<'_>> {
        keys.iter().map(Self::lend).collect()
    }
}

struct Absent;

impl KeySource for Absent {
    fn read(&self, _: usize, _: usize, _: usize, _: &mut [u64]) -> Result<()> {
        Err(Error::argument("a dry run has no keys"))
    }
}

impl Keyring {
    pub fn new(keys: EvalKeys) -> Self {
        let ring = keys.context.ring().clone();
        let keyring = Self { ring, holding: Holding::Given(Mutex::default()) };
        keyring.add(keys);
        keyring
    }

    pub fn assumed(ring: Arc<Ring>) -> Self {
        let stand_in = Arc::new(Key::new(Arc::new(Absent)));
        Self { ring, holding: Holding::Assumed { stand_in, wanted: Mutex::default() } }
    }

    /// Adds the keys that are not held yet. Returns the tags for which some were.
    pub fn add(&self, keys: EvalKeys) -> BTreeSet<Arc<str>> {
        let (ring, mut repeated) = (&self.ring, BTreeSet::new());
        let Holding::Given(clients) = &self.holding else { return repeated };
        for (key_tag, sources) in keys.clients {
            let has = |steps: &usize| {
                sources.contains_key(&KeyKind::Galois(ring.rotation(*steps as i64)))
            };
            let rotations = Vec::from_iter((1..ring.n() / 2).filter(has));
            let mut clients = lock(clients);
            let client = Arc::make_mut(clients.entry(key_tag.clone()).or_default());
            Arc::make_mut(&mut client.rotations).extend(rotations);
            if let Some(key) = keys.bootstrap_keys.get(&key_tag)
                && client.bootstrap.get_or_insert_with(|| key.clone()).identity != key.identity
            {
                repeated.insert(key_tag.clone());
            }
            for (kind, source) in sources {
                let held =
                    client.keys.entry(kind).or_insert_with(|| Arc::new(Key::new(source.clone())));
                if !Arc::ptr_eq(&held.source, &source) {
                    repeated.insert(key_tag.clone());
                }
            }
        }
        repeated
    }

    /// Returns whether there were any keys with this tag.
    pub fn remove(&self, key_tag: &str) -> bool {
        let Holding::Given(clients) = &self.holding else { return false };
        // Freeing keys can take long, so the lock is given back first.
        let removed = lock(clients).remove(key_tag);
        removed.is_some()
    }

    /// Puts the keys that are held now into `keys`.
    pub fn list(&self, keys: &mut EvalKeys) {
        let Holding::Given(clients) = &self.holding else { return };
        for (tag, client) in lock(clients).iter() {
            let sources = client.keys.iter().map(|(&kind, key)| (kind, key.source.clone()));
            keys.clients.insert(tag.clone(), sources.collect());
            keys.bootstrap_keys.extend(client.bootstrap.clone().map(|key| (tag.clone(), key)));
        }
    }

    /// Reads or adds to the record, if keys are only assumed.
    pub fn record<T>(&self, access: impl FnOnce(&mut Wanted) -> T) -> Option<T> {
        let Holding::Assumed { wanted, .. } = &self.holding else { return None };
        Some(access(&mut lock(wanted)))
    }

    /// `None` if the client lacks this key; an error if all the keys are someone else's.
    pub fn find(&self, key_tag: &str, kind: KeyKind) -> Result<Option<Arc<Key>>> {
        match &self.holding {
            Holding::Assumed { stand_in, .. } => Ok(Some(stand_in.clone())),
            Holding::Given(clients) => Ok(client(clients, key_tag)?.keys.get(&kind).cloned()),
        }
    }

    /// The key of an extended bootstrap, as [`find`](Self::find) gives others. None is ever assumed.
    pub fn bootstrap_key(&self, key_tag: &str) -> Result<Option<HeldBootstrapKey>> {
        let Holding::Given(clients) = &self.holding else { return Ok(None) };
        Ok(client(clients, key_tag)?.bootstrap.clone())
    }

    /// The options of some client's extended bootstrap, if any has one.
    pub fn any_bootstrap_options(&self) -> Option<ExtendedBootstrap> {
        let Holding::Given(clients) = &self.holding else { return None };
        lock(clients).values().find_map(|client| Some(client.bootstrap.as_ref()?.options))
    }

    pub fn multiplication(&self, key_tag: &str) -> Result<Arc<Key>> {
        self.record(|wanted| wanted.multiplication = true);
        self.find(key_tag, KeyKind::Relinearization)?.ok_or(Error::MissingMultiplicationKey)
    }

    pub fn conjugation(&self, key_tag: &str) -> Result<HeldKey> {
        self.record(|wanted| wanted.conjugation = true);
        let galois = self.ring.conjugation();
        let key = self.find(key_tag, KeyKind::Galois(galois))?;
        Ok(HeldKey { key: key.ok_or(Error::MissingConjugationKey { index: galois })?, galois })
    }

    /// The key of exactly this rotation.
    pub fn rotation(&self, key_tag: &str, steps: usize) -> Result<HeldKey> {
        let named = shortest(steps, self.ring.n() / 2);
        self.record(|wanted| wanted.rotations.insert(named));
        let galois = self.ring.rotation(named);
        let key = self.find(key_tag, KeyKind::Galois(galois))?;
        Ok(HeldKey {
            key: key.ok_or(Error::MissingRotationKeys { rotations: vec![named] })?,
            galois,
        })
    }

    /// The rotations that have keys, for a vector that repeats every `period` slots.
    pub fn rotations(&self, key_tag: &str, period: usize) -> Result<Rotations> {
        let cycle = self.ring.n() / 2;
        Ok(match &self.holding {
            Holding::Assumed { .. } => Rotations::all(period, cycle),
            Holding::Given(clients) => {
                Rotations::given(period, cycle, client(clients, key_tag)?.rotations.clone())
            }
        })
    }
}

fn client(
    clients: &Mutex<BTreeMap<Arc<str>, Arc<ClientKeys>>>,
    key_tag: &str,
) -> Result<Arc<ClientKeys>> {
    let clients = lock(clients);
    match (clients.get(key_tag), clients.keys().next()) {
        (None, Some(other)) => {
            Err(Error::OwnerMismatch { expected: other.to_string(), found: key_tag.into() })
        }
        (found, _) => Ok(found.cloned().unwrap_or_default()),
    }
}
