//! Catches what the library logs.

use std::cell::RefCell;

thread_local!(static CAUGHT: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) });

struct Catcher;

impl log::Log for Catcher {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        CAUGHT.with_borrow_mut(|caught| caught.push(record.args().to_string()));
    }

    fn flush(&self) {}
}

/// The result of `work` and this thread's warnings meanwhile. A process gives each warning once,
/// so every test needs numbers of its own.
pub fn warnings_of<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    _ = log::set_logger(&Catcher);
    log::set_max_level(log::LevelFilter::Warn);
    CAUGHT.take();
    (work(), CAUGHT.take())
}
