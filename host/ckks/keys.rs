//! The keys that a server holds.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::Context;
use crate::backend::KeySource;

/// What a switching key is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Purpose {
    /// From s² to s.
    Multiplication,
    /// From s to σ⁻¹(s), for an odd Galois element.
    Automorphism(u32),
    /// From s to a bootstrap's temporary secret. It has digit 0 alone, over q₀ and P.
    ToTemporary,
    /// From the temporary secret back to s.
    FromTemporary,
}

/// Multiplication, rotation and conjugation keys, of one client or of several.
///
/// Keys stay in their files until an operation uses them. Cloning is cheap.
#[derive(Clone)]
pub struct EvalKeys {
    pub(crate) context: Context,
    /// By OpenFHE's key tag.
    pub(crate) owners: BTreeMap<Arc<str>, BTreeMap<Purpose, Arc<dyn KeySource>>>,
}

impl EvalKeys {
    /// No keys: enough for additions, and for products with plain values.
    pub fn none(context: &Context) -> Self {
        Self { context: context.clone(), owners: BTreeMap::new() }
    }

    pub(crate) fn insert(&mut self, owner: &str, purpose: Purpose, key: Arc<dyn KeySource>) {
        self.owners.entry(owner.into()).or_default().insert(purpose, key);
    }
}

impl fmt::Debug for EvalKeys {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.owners.iter().map(|(tag, keys)| (tag, keys.len()))).finish()
    }
}
