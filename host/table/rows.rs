//! The rows of a CSV text, split into cells.

use std::io::Read;
use std::ops::ControlFlow;

const MAX_ROW_BYTES: u64 = 4 << 20;

/// A row with at least one cell that is not empty.
pub(super) struct Row<'a> {
    /// Its line, from 1.
    pub number: u64,
    /// Without padding, and without the empty cells at the end.
    pub cells: &'a [&'a str],
    /// How many cells it has with those at the end.
    pub width: usize,
    /// The text from this row on.
    pub rest: &'a str,
}

impl Row<'_> {
    pub fn line(&self) -> &str {
        self.rest.lines().next().unwrap_or_default().trim()
    }

    pub fn is_comment(&self) -> bool {
        is_comment(self.cells[0])
    }
}

pub(super) fn is_comment(start: &str) -> bool {
    start == "#" || start.starts_with("# ")
}

/// Visits the rows in order, until `visit` breaks or refuses.
pub(super) fn for_each(
    text: &str,
    separator: u8,
    mut visit: impl FnMut(&Row) -> Result<ControlFlow<()>, String>,
) -> Result<(), String> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .terminator(csv::Terminator::Any(b'\n'))
        .from_reader(text.as_bytes().take(0));
    let mut record = csv::StringRecord::new();
    loop {
        let start = reader.position().clone();
        let before = text.get(start.byte() as usize..).unwrap_or_default();
        // The reader passes over empty lines without counting them as rows.
        let rest = before.trim_start_matches('\n');
        let blank = (before.len() - rest.len()) as u64;
        let number = start.line() + blank;
        reader.get_mut().set_limit(blank + MAX_ROW_BYTES);
        let more = reader.read_record(&mut record);
        if reader.get_ref().limit() == 0 {
            return Err(format!("row {number} is over the limit of {} MiB", MAX_ROW_BYTES >> 20));
        }
        if !more.map_err(|error| format!("row {number}: {error}"))? {
            return Ok(());
        }
        let mut cells: Vec<&str> = record.iter().map(unpadded).collect();
        if separator == b' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        let width = cells.len();
        while cells.pop_if(|last| last.is_empty()).is_some() {}
        if !cells.is_empty() && visit(&Row { number, cells: &cells, width, rest })?.is_break() {
            return Ok(());
        }
    }
}

/// The reader keeps quotes that follow padding, and a second byte-order mark.
fn unpadded(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    cell.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).map_or(cell, str::trim)
}

pub(super) fn empty_cell(row: u64, column: usize) -> String {
    format!("row {row}, column {column} is empty")
}
