//! What the user is told when a command is refused.

use std::fmt::Display;
use std::io::Write;

use crate::Error;
use crate::text::escape;

pub(super) type Outcome<T = ()> = Result<T, Failure>;

/// A refusal, as lines of text that are escaped when they are printed.
#[derive(Debug)]
pub(super) struct Failure {
    lines: Vec<String>,
    status: u8,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self { lines: vec![format!("error: {message}")], status: 1 }
    }

    /// A mistake in the arguments themselves.
    pub fn usage(message: impl Display) -> Self {
        Self { status: 2, ..Self::new(message) }
    }

    /// Prints the refusal and returns the exit status.
    pub fn report(&self) -> u8 {
        self.lines.iter().for_each(|line| note(line));
        self.status
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let Error::Program { mistakes, note, .. } = error else { return Self::new(error) };
        let text = mistakes.iter().map(|mistake| format!("error: {mistake}"));
        let lines = text.flat_map(|text| Vec::from_iter(text.lines().map(String::from)));
        Self { lines: lines.chain(note.map(|note| format!("note: {note}"))).collect(), status: 1 }
    }
}

/// Prints a line of a command's result.
pub(super) fn say(line: impl Display) -> Outcome {
    match writeln!(std::io::stdout(), "{}", escape(&line.to_string())) {
        // The reader has seen enough, as in `ferrofhe info FILE | head -1`.
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => written.map_err(|error| Failure::new(format_args!("standard output: {error}"))),
    }
}

/// Prints a line beside the result. There is nowhere to report a failure of standard error.
pub(super) fn note(line: &str) {
    let _ = writeln!(std::io::stderr(), "{}", escape(line));
}
