//! Prints what the library logs on standard error.

use log::{Level, LevelFilter, Log, Metadata, Record};

use super::failure::note;

struct Logger;

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= Level::Info && metadata.target().starts_with("ferrofhe")
    }

    fn log(&self, record: &Record) {
        if self.enabled(record.metadata()) {
            let label = if record.level() == Level::Info { "note" } else { "warning" };
            note(&format!("{label}: {}", record.args()));
        }
    }

    fn flush(&self) {}
}

/// A program that embeds the command line keeps its own logger, if it has one.
pub(super) fn install() {
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(LevelFilter::Info);
    }
}
