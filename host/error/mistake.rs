//! An error with its place in a program.

use std::fmt;

use super::Error;
use crate::text::escape;

/// The characters shown on each side of a mistake.
const SHOWN: usize = 50;

/// Why one step of a program was refused, and where it is. Its text takes three lines.
#[derive(Debug)]
#[non_exhaustive]
pub struct Mistake {
    /// The line, from 1.
    pub line: usize,
    /// The character of that line, from 1.
    pub column: usize,
    /// What the step was refused with. A syntax error is [`Error::InvalidArgument`].
    pub cause: Error,
    origin: String,
    /// The text before the mistake and from it on.
    shown: [String; 2],
}

impl Mistake {
    /// `at` is a byte of `text`.
    pub(crate) fn new(origin: &str, text: &str, at: usize, cause: Error) -> Self {
        let (before, after) = text.split_at(at);
        let line = before.bytes().filter(|&byte| byte == b'\n').count() + 1;
        let before = before.rsplit('\n').next().unwrap_or_default();
        let column = before.chars().count() + 1;
        let shown = |character: char| if character.is_whitespace() { ' ' } else { character };
        let left = before.chars().skip(column.saturating_sub(SHOWN)).map(shown).collect();
        let right = after.chars().take(SHOWN).take_while(|&c| c != '\n').map(shown).collect();
        Self { line, column, cause, origin: origin.into(), shown: [left, right] }
    }
}

impl fmt::Display for Mistake {
    /// Text from the program is escaped, so the only line breaks are this message's own.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { line, column, cause, origin, shown } = self;
        let comma = if origin.is_empty() { "" } else { ", " };
        let flag = match cause {
            Error::NoBootstrapSettings { .. } => " (--level-budget E,D)",
            _ => "",
        };
        let head = escape(&format!("{origin}{comma}line {line}, column {column}: {cause}{flag}"));
        let [left, right] = shown.each_ref().map(|text| escape(text));
        write!(f, "{head}\n    {left}{right}\n    {:indent$}^", "", indent = left.chars().count())
    }
}

pub(super) fn describe(mistakes: &[Mistake], note: &Option<String>) -> String {
    let notes = note.iter().map(|note| format!("note: {}", escape(note)));
    Vec::from_iter(mistakes.iter().map(Mistake::to_string).chain(notes)).join("\n")
}
