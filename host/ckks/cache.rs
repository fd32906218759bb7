//! Values that are made once, however many threads ask at once, and a memory budget for them.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, TryLockError, Weak};

use crate::Result;
use crate::backend::Backend;
use crate::parallel::lock;

type Entry<K, V> = (Weak<dyn Backend>, K, Arc<Slot<V>>);

/// Values by backend and key. They last as long as the cache, unless a [`Budget`] evicts them.
pub(crate) struct Cache<K, V>(Mutex<Vec<Entry<K, V>>>);

struct Slot<V> {
    /// Locked while the value is made, so that other threads wait for it.
    value: Mutex<Option<(V, Option<Charge>)>>,
    /// Whether it was used again since the budget last looked.
    reused: AtomicBool,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: PartialEq, V: Clone + Send + 'static> Cache<K, V> {
    /// If `make` fails, the next caller tries again.
    pub fn get_or_make(
        &self,
        backend: &Arc<dyn Backend>,
        key: K,
        make: impl FnOnce() -> Result<V>,
    ) -> Result<V> {
        self.slot(backend, key).get_or_make(|| Ok((make()?, None)))
    }

    /// The same for a value that counts against `budget`. `make` also gives its size in bytes.
    pub fn get_or_make_within(
        &self,
        budget: &Budget,
        backend: &Arc<dyn Backend>,
        key: K,
        make: impl FnOnce() -> Result<(V, usize)>,
    ) -> Result<V> {
        let slot = self.slot(backend, key);
        let value = slot.get_or_make(|| {
            let (value, bytes) = make()?;
            Ok((value, Some(budget.charge(Arc::downgrade(&slot) as _, bytes))))
        });
        budget.make_room(0);
        value
    }

    pub fn forget(&self, is_stale: impl Fn(&K) -> bool) {
        lock(&self.0).retain(|(_, key, _)| !is_stale(key));
    }

    fn slot(&self, backend: &Arc<dyn Backend>, key: K) -> Arc<Slot<V>> {
        let (mut entries, home) = (lock(&self.0), Arc::downgrade(backend));
        if let Some(entry) = entries.iter().find(|entry| entry.0.ptr_eq(&home) && entry.1 == key) {
            return entry.2.clone();
        }
        // A slot that no thread has in hand is not locked for long.
        let is_wanted =
            |slot: &Arc<Slot<V>>| Arc::strong_count(slot) > 1 || lock(&slot.value).is_some();
        entries.retain(|(home, _, slot)| home.strong_count() > 0 && is_wanted(slot));
        let slot = Arc::new(Slot { value: Mutex::new(None), reused: AtomicBool::new(false) });
        entries.push((home, key, slot.clone()));
        slot
    }
}

impl<V: Clone> Slot<V> {
    fn get_or_make(&self, make: impl FnOnce() -> Result<(V, Option<Charge>)>) -> Result<V> {
        let mut held = lock(&self.value);
        if let Some((value, _)) = &*held {
            self.reused.store(true, Relaxed);
            return Ok(value.clone());
        }
        Ok(held.insert(make()?).0.clone())
    }
}

trait Evictable: Send + Sync {
    /// Drops the value, unless it is in use or was reused since the last call.
    fn try_evict(&self) -> bool;
}

impl<V: Send> Evictable for Slot<V> {
    fn try_evict(&self) -> bool {
        if self.reused.swap(false, Relaxed) {
            return false;
        }
        match self.value.try_lock() {
            Ok(mut held) => *held = None,
            Err(TryLockError::Poisoned(held)) => *held.into_inner() = None,
            Err(TryLockError::WouldBlock) => return false,
        }
        true
    }
}

/// A limit on the bytes of cached values. It evicts by the second-chance (clock) rule.
pub(crate) struct Budget {
    pub limit: usize,
    spent: Arc<AtomicUsize>,
    /// Oldest first.
    queue: Mutex<VecDeque<Weak<dyn Evictable>>>,
}

/// Bytes that go back to their budget when this is dropped.
struct Charge(Arc<AtomicUsize>, usize);

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

impl Budget {
    pub fn new(limit: usize) -> Self {
        Self { limit, spent: Arc::default(), queue: Mutex::default() }
    }

    pub fn spent(&self) -> usize {
        self.spent.load(Relaxed)
    }

    /// Evicts values until `bytes` more would fit, as far as those in use allow.
    pub fn make_room(&self, bytes: usize) {
        let mut queue = lock(&self.queue);
        for _ in 0..2 * queue.len() {
            if self.spent().saturating_add(bytes) <= self.limit {
                break;
            }
            let Some(oldest) = queue.pop_front() else { break };
            if oldest.upgrade().is_some_and(|slot| !slot.try_evict()) {
                queue.push_back(oldest);
            }
        }
    }

    fn charge(&self, slot: Weak<dyn Evictable>, bytes: usize) -> Charge {
        let mut queue = lock(&self.queue);
        if queue.len() == queue.capacity() {
            queue.retain(|slot| slot.strong_count() > 0);
            // Room for as many again keeps this sweep rare.
            let live = queue.len();
            queue.reserve(live);
        }
        queue.push_back(slot);
        self.spent.fetch_add(bytes, Relaxed);
        Charge(self.spent.clone(), bytes)
    }
}

impl Drop for Budget {
    /// A plaintext may outlive its evaluator, and should not keep that device's memory.
    fn drop(&mut self) {
        self.limit = 0;
        self.make_room(0);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;
    use crate::backend::conformance::ring_of;
    use crate::backend::dry::Dry;

    fn backend() -> Arc<dyn Backend> {
        Arc::new(Dry(ring_of(4, &[60], &[60], 1).unwrap()))
    }

    #[test]
    fn threads_that_ask_at_once_make_a_value_once() {
        let (cache, backend) = (Cache::default(), backend());
        let (made, start) = (AtomicUsize::new(0), Barrier::new(8));
        let make = || {
            std::thread::sleep(std::time::Duration::from_millis(30));
            Ok(made.fetch_add(1, Relaxed))
        };
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| {
                    start.wait();
                    assert_eq!(cache.get_or_make(&backend, 1, make).unwrap(), 0);
                });
            }
        });
        assert_eq!(made.load(Relaxed), 1);
    }

    #[test]
    fn a_budget_keeps_what_is_reused() {
        let (cache, backend, budget) = (Cache::default(), backend(), Budget::new(30));
        let made = AtomicUsize::new(0);
        let get = |key| {
            let make = || Ok((made.fetch_add(1, Relaxed), 10));
            cache.get_or_make_within(&budget, &backend, key, make).unwrap()
        };
        for other in 1..20 {
            assert_eq!((get(0), get(0), get(other)), (0, 0, other));
            assert!(budget.spent() <= 30);
        }
        drop(cache);
        assert_eq!(budget.spent(), 0);
    }
}
