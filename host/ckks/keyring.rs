//! Finding the key for an operation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use super::keys::{EvalKeys, KeyKind};
use crate::backend::{GaloisKey, Key, KeySource};
use crate::math::Ring;
use crate::{Error, Result};

/// The keys that a dry run asked for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Wanted {
    pub multiplication: bool,
    pub conjugation: bool,
    pub rotations: BTreeSet<i64>,
    pub bootstrap_slots: BTreeSet<usize>,
}

/// An evaluator's keys, by key tag.
pub(crate) struct Keyring {
    ring: Arc<Ring>,
    holding: Holding,
}

enum Holding {
    Given(BTreeMap<Arc<str>, Owned>),
    /// Every key is taken to exist, and its use is recorded.
    Assumed {
        stand_in: Key,
        wanted: Mutex<Wanted>,
    },
}

#[derive(Default)]
struct Owned {
    keys: BTreeMap<KeyKind, Key>,
    /// The left rotations that have a key, in 1..N/2.
    rotations: BTreeSet<usize>,
}

struct Absent;

impl KeySource for Absent {
    fn read(&self, _: usize, _: usize, _: usize, _: &mut [u64]) -> Result<()> {
        Err(Error::argument("a dry run has no keys"))
    }
}

/// The rotation in (−period/2, period/2] that equals `steps`.
pub(crate) fn shortest(steps: usize, period: usize) -> i64 {
    let steps = (steps % period) as i64;
    if steps > period as i64 / 2 { steps - period as i64 } else { steps }
}

impl Keyring {
    pub fn new(keys: EvalKeys) -> Self {
        let ring = keys.context.ring().clone();
        let index = |sources: BTreeMap<KeyKind, Arc<dyn KeySource>>| {
            let has = |steps: &usize| {
                sources.contains_key(&KeyKind::Galois(ring.rotation(*steps as i64)))
            };
            let rotations = (1..ring.n() / 2).filter(has).collect();
            let keys =
                sources.into_iter().map(|(key_kind, key)| (key_kind, Key::new(key))).collect();
            Owned { keys, rotations }
        };
        let clients =
            keys.clients.into_iter().map(|(tag, sources)| (tag, index(sources))).collect();
        Self { ring, holding: Holding::Given(clients) }
    }

    pub fn assumed(ring: Arc<Ring>) -> Self {
        let stand_in = Key::new(Arc::new(Absent));
        Self { ring, holding: Holding::Assumed { stand_in, wanted: Mutex::default() } }
    }

    /// Reads or adds to the record, if keys are only assumed.
    pub fn record<T>(&self, access: impl FnOnce(&mut Wanted) -> T) -> Option<T> {
        let Holding::Assumed { wanted, .. } = &self.holding else { return None };
        Some(access(&mut wanted.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    /// `None` if the client lacks this key; an error if all the keys are someone else's.
    pub fn find(&self, key_tag: &str, key_kind: KeyKind) -> Result<Option<&Key>> {
        match &self.holding {
            Holding::Assumed { stand_in, .. } => Ok(Some(stand_in)),
            Holding::Given(clients) => {
                Ok(owned(clients, key_tag)?.and_then(|o| o.keys.get(&key_kind)))
            }
        }
    }

    pub fn multiplication(&self, key_tag: &str) -> Result<&Key> {
        self.record(|wanted| wanted.multiplication = true);
        self.find(key_tag, KeyKind::Relinearization)?.ok_or(Error::MissingMultiplicationKey)
    }

    pub fn conjugation(&self, key_tag: &str) -> Result<GaloisKey<'_>> {
        self.record(|wanted| wanted.conjugation = true);
        let galois = self.ring.conjugation();
        let key = self.find(key_tag, KeyKind::Galois(galois))?;
        Ok(GaloisKey { key: key.ok_or(Error::MissingConjugationKey { index: galois })?, galois })
    }

    /// The key of exactly this rotation.
    pub fn rotation(&self, key_tag: &str, steps: usize) -> Result<GaloisKey<'_>> {
        let named = shortest(steps, self.ring.n() / 2);
        self.record(|wanted| wanted.rotations.insert(named));
        let galois = self.ring.rotation(named);
        let key = self.find(key_tag, KeyKind::Galois(galois))?;
        Ok(GaloisKey {
            key: key.ok_or(Error::MissingRotationKeys { rotations: vec![named] })?,
            galois,
        })
    }

    /// The rotations on offer for a vector that repeats every `period` slots.
    pub fn rotations(&self, key_tag: &str, period: usize) -> Result<Rotations> {
        let mut rotations = Rotations::all(period, self.ring.n() / 2);
        if let Holding::Given(clients) = &self.holding {
            let present = owned(clients, key_tag)?.map(|o| o.rotations.clone()).unwrap_or_default();
            let by_residue = present.iter().rev().map(|&steps| (steps % period, steps)).collect();
            rotations.given = Some((present, by_residue));
        }
        Ok(rotations)
    }
}

fn owned<'a>(clients: &'a BTreeMap<Arc<str>, Owned>, key_tag: &str) -> Result<Option<&'a Owned>> {
    match (clients.get(key_tag), clients.keys().next()) {
        (None, Some(other)) => {
            Err(Error::OwnerMismatch { expected: other.to_string(), found: key_tag.into() })
        }
        (found, _) => Ok(found),
    }
}

/// Which rotations have a key, for a vector that repeats every `period` slots.
pub(crate) struct Rotations {
    pub period: usize,
    /// N/2, the period of the keys themselves.
    cycle: usize,
    /// The rotations that have a key, and the smallest of them for each residue. `None`: all.
    given: Option<(BTreeSet<usize>, BTreeMap<usize, usize>)>,
}

impl Rotations {
    pub fn all(period: usize, cycle: usize) -> Self {
        Self { period, cycle, given: None }
    }

    /// As if every key were there.
    pub fn wished(&self) -> Self {
        Self::all(self.period, self.cycle)
    }

    /// A rotation in 0..N/2 that has a key, or is 0, and has the effect of `steps`.
    ///
    /// The key of `steps` itself comes first, since it gives OpenFHE's bits.
    pub fn find(&self, steps: i64) -> Option<usize> {
        let residue = steps.rem_euclid(self.period as i64) as usize;
        let exact = steps.rem_euclid(self.cycle as i64) as usize;
        match &self.given {
            Some((present, _)) if present.contains(&exact) => Some(exact),
            _ if residue == 0 => Some(0),
            Some((_, by_residue)) => by_residue.get(&residue).copied(),
            None => Some(exact),
        }
    }

    /// One rotation with a key for each effect that there is a key for.
    pub fn distinct(&self) -> impl Iterator<Item = usize> + Clone {
        self.given.iter().flat_map(|(_, by_residue)| by_residue.values().copied())
    }

    /// [`find`](Self::find) for each, or an error that names all that are missing.
    pub fn require(&self, steps: &[i64]) -> Result<Vec<usize>> {
        steps.iter().map(|&k| self.find(k)).collect::<Option<_>>().ok_or_else(|| {
            let missing: BTreeSet<i64> =
                steps.iter().copied().filter(|&k| self.find(k).is_none()).collect();
            Error::MissingRotationKeys { rotations: missing.into_iter().collect() }
        })
    }
}
