//! What a search for parameters may read of them, and change.

use super::{Depth, Parameters};
use crate::ExtendedBootstrap;

impl Parameters {
    pub(crate) fn is_depth_open(&self) -> bool {
        matches!(self.depth, Depth::Open)
    }

    pub(crate) fn has_own_bootstrap(&self) -> bool {
        self.own_bootstrap.is_some()
    }

    /// It may be insecure if the context may.
    pub(crate) fn asked_extended_bootstrap(&self) -> Option<ExtendedBootstrap> {
        self.extended_bootstrap
            .map(|options| if self.insecure { options.allow_insecure() } else { options })
    }

    pub(crate) fn asked_max_value(&self) -> Option<f64> {
        self.max_value
    }

    pub(crate) fn asked_digits(&self) -> Option<usize> {
        self.digits
    }

    pub(crate) fn has_slots(&self) -> bool {
        self.slots.is_some()
    }

    pub(crate) fn are_slots_open(&self) -> bool {
        self.slots.is_none() && self.ring_dimension.is_none()
    }

    pub(crate) fn with_own_bootstrap(self) -> Self {
        Self {
            own_bootstrap: self.own_bootstrap.or(Some((Self::DEFAULT_LEVEL_BUDGET, [0, 0]))),
            ..self
        }
    }

    /// Exactly this many levels for a computation: in all, or between its bootstraps.
    pub(crate) fn with_levels(&self, levels: usize) -> Self {
        let depth =
            if self.bootstraps() { Depth::AfterBootstrap(levels) } else { Depth::Total(levels) };
        Self { depth, max_value: None, ..self.clone() }
    }

    /// A shallow trial may have too few primes for the digits that were asked for.
    pub(crate) fn with_any_digits(self) -> Self {
        Self { digits: None, ..self }
    }
}
