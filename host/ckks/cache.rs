//! Encodings that are made once and kept for as long as both their source and their backend live.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use crate::Result;
use crate::backend::Backend;

type Entry<K, V> = (Weak<dyn Backend>, K, V);

pub(crate) struct Cache<K, V>(Mutex<Vec<Entry<K, V>>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: PartialEq, V: Clone> Cache<K, V> {
    pub fn get_or_make(
        &self,
        backend: &Arc<dyn Backend>,
        key: K,
        make: impl FnOnce() -> Result<V>,
    ) -> Result<V> {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let home = Arc::downgrade(backend);
        let is_it = |entry: &&Entry<K, V>| entry.0.ptr_eq(&home) && entry.1 == key;
        if let Some(entry) = lock().iter().find(is_it) {
            return Ok(entry.2.clone());
        }
        // Unlocked: `make` runs parallel work, during which this thread may steal a task that
        // asks for the same entry.
        let value = make()?;
        let mut entries = lock();
        entries.retain(|entry| entry.0.strong_count() > 0 && !is_it(&entry));
        entries.push((home, key, value.clone()));
        Ok(value)
    }
}
