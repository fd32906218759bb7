//! Backends that were opened with one `Device` or its clones. They share its memory budget, and give
//! up memory for each other: an evaluator with an extended bootstrap has a backend for each of three rings.

use std::sync::{Arc, Mutex, Weak};

use super::memory::Pool;
use crate::Result;
use crate::parallel::lock;

/// What a backend keeps only to save time.
pub trait Reclaim: Send {
    /// Frees some of it between operations, and says whether there was any.
    fn reclaim(&mut self, pool: &Pool) -> Result<bool>;
}

type Member = (Weak<Pool>, Weak<Mutex<dyn Reclaim>>);

static MEMBERS: Mutex<Vec<Member>> = Mutex::new(Vec::new());

pub fn join(pool: &Arc<Pool>, state: Weak<Mutex<dyn Reclaim>>) {
    let mut members = lock(&MEMBERS);
    members.retain(|(_, state)| state.strong_count() > 0);
    members.push((Arc::downgrade(pool), state));
}

/// Has another backend of the group free some memory, and says whether one did.
/// The device's context must be current.
pub fn reclaim_for(needy: &Pool) -> Result<bool> {
    let members = lock(&MEMBERS).clone();
    for (pool, state) in members {
        let Some(pool) = pool.upgrade().filter(|pool| pool.shares_budget_with(needy)) else {
            continue;
        };
        let Some(state) = state.upgrade() else { continue };
        // A backend in mid-operation, as the needy one is, is passed over: waiting could deadlock.
        let Ok(mut state) = state.try_lock() else { continue };
        if state.reclaim(&pool)? {
            return pool.release_to_device().map(|()| true);
        }
    }
    Ok(false)
}
