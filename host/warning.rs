//! Warnings, which go to the `log` crate once for each cause.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// A service runs for good, so the record of past warnings starts again at this size.
const MOST_REMEMBERED: usize = 4096;

static REPORTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

thread_local!(static MUTED: Cell<bool> = const { Cell::new(false) });

/// Logs `message`, unless this process has logged the same one. It must name its cause.
pub(crate) fn warn_once(message: String) {
    if MUTED.get() || !log::log_enabled!(target: "ferrofhe", log::Level::Warn) {
        return;
    }
    let mut reported = REPORTED.lock().unwrap_or_else(PoisonError::into_inner);
    if reported.len() >= MOST_REMEMBERED {
        reported.clear();
    }
    let is_new = reported.insert(message.clone());
    // A logger may block, or call back into the library.
    drop(reported);
    if is_new {
        log::warn!(target: "ferrofhe", "{message}");
    }
}

/// Runs a trial whose warnings, on this thread, would be about parameters that nobody will use.
pub(crate) fn muted<T>(trial: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            MUTED.set(self.0);
        }
    }
    let _restore = Restore(MUTED.replace(true));
    trial()
}
