//! Opening files, pipes and readers. Knowing the formats, this stops early on a hopeless stream.

use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Format;
use super::read::{Document, Input};
use crate::source::NO_NAME;
use crate::{Error, FileProblem, Result, Source, own_formats, table};

/// On a command line, standard input or standard output.
pub(super) const STANDARD_STREAM: &str = "-";

impl Source {
    /// Opens a file, which is then read piece by piece. A pipe is read to its end, into memory.
    ///
    /// # Errors
    /// If the path cannot be read.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::file(path.as_ref(), may_go_on)
    }

    /// As [`open`](Self::open), for a path from a command line, where `-` is standard input.
    ///
    /// # Errors
    /// If the path cannot be read, or standard input is empty or has been read before.
    pub fn from_argument(path: impl AsRef<Path>) -> Result<Self> {
        static TAKEN: AtomicBool = AtomicBool::new(false);
        if path.as_ref() != Path::new(STANDARD_STREAM) {
            return Self::open(path);
        }
        if TAKEN.swap(true, Ordering::Relaxed) {
            return Err(Error::argument("only one input can be `-`, standard input"));
        }
        if io::stdin().is_terminal() {
            log::info!(target: "ferrofhe", "reading from the keyboard: end with Ctrl-D");
        }
        let source = Self::stream("standard input".as_ref(), &mut io::stdin().lock(), may_go_on)?;
        // Usually the command before this one in a pipeline has failed.
        if source.len() == 0 { Err(Error::argument("standard input is empty")) } else { Ok(source) }
    }

    /// Reads to the reader's end, into memory that is wiped when it is dropped. It stops early
    /// once the content is sure to be refused.
    ///
    /// # Errors
    /// If the reader fails, or gives more than 16 GiB.
    pub fn read_from(mut reader: impl Read) -> Result<Self> {
        Self::stream(NO_NAME.as_ref(), &mut reader, may_go_on)
    }

    /// The format, if the content starts like one of OpenFHE's objects, also under base64.
    /// `None` for anything else, such as a [`Table`](crate::Table).
    ///
    /// # Errors
    /// If the file cannot be read, or is OpenFHE's but big-endian.
    pub fn format(&self) -> Result<Option<Format>> {
        Input::format_of(self)
    }
}

/// Whether some continuation of these first bytes could be accepted.
fn may_go_on(start: &Source) -> bool {
    if start.starts_with(own_formats::MAGIC).unwrap_or(false) {
        return true;
    }
    match Document::read_all(start) {
        Ok(_) | Err(Error::File { problem: FileProblem::Truncated, .. }) => true,
        Err(Error::File { problem: FileProblem::Unrecognized, .. }) => {
            matches!(start.format(), Ok(None)) && table::may_go_on(start)
        }
        Err(_) => false,
    }
}
