//! One cell of a CSV file.

use super::rows::empty_cell;
use crate::Complex64;
use crate::text::excerpt;

/// What people, spreadsheets, R and pandas write where a value is missing.
const MISSING: [&str; 15] = [
    "nan",
    "na",
    "n/a",
    "<na>",
    "null",
    "none",
    "nil",
    "inf",
    "infinity",
    "?",
    "true",
    "false",
    "unknown",
    "undefined",
    "n.a.",
];

/// The marks seen so far in a file. A file keeps to one decimal mark.
#[derive(Default)]
pub(super) struct Marks {
    point: bool,
    /// A comma that cannot be a thousands separator.
    sure_comma: bool,
    /// The place and text of the first number with a comma.
    first_comma: Option<(u64, usize, String)>,
}

impl Marks {
    /// The number in a cell, whose marks are noted.
    pub fn read(&mut self, cell: &str, row: u64, column: usize) -> Result<Complex64, String> {
        if cell.is_empty() {
            return Err(empty_cell(row, column));
        }
        self.point |= cell.contains('.');
        if cell.contains(',') {
            self.sure_comma |= !may_group_thousands(cell);
            self.first_comma.get_or_insert_with(|| (row, column, cell.into()));
        }
        number(cell).map_err(|problem| refusal(row, column, cell, problem))
    }

    /// Refuses the first cell whose comma may not be a decimal mark.
    pub fn check(self, commas_are_usual: bool) -> Result<(), String> {
        let Some((row, column, cell)) = self.first_comma else { return Ok(()) };
        let reason = if self.point {
            "has a comma while other cells have points: keep to one decimal mark, \
             with no thousands separator"
        } else if !self.sure_comma && !commas_are_usual {
            "is ambiguous: its comma may be a decimal comma or a thousands separator; \
             use decimal points and no thousands separator"
        } else {
            return Ok(());
        };
        Err(refusal(row, column, &cell, reason))
    }
}

fn refusal(row: u64, column: usize, cell: &str, problem: &str) -> String {
    format!("row {row}, column {column}: {} {problem}", excerpt(cell))
}

/// Whether the text has the shape of `12,345`.
pub(super) fn may_group_thousands(cell: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    cell.trim_start_matches(['-', '+', '−']).split_once(',').is_some_and(|(high, low)| {
        let leads = (1..=3).contains(&high.len()) && !high.starts_with('0');
        leads && low.len() == 3 && digits(high) && digits(low)
    })
}

/// Whether a text begins as a number would.
pub(super) fn starts_like_number(text: &str) -> bool {
    let unsigned = text.trim_start_matches(['(', '-', '+', '−', '.', ',']);
    unsigned.starts_with(|first: char| first.is_ascii_digit())
}

/// Whether a cell can open a title or a header, rather than being a spoilt or missing number.
pub(super) fn is_label(cell: &str) -> bool {
    let word = cell.trim_start_matches(['-', '+']);
    let spreadsheet_error = cell.starts_with('#')
        && (cell == "#N/A" || cell.ends_with(['!', '?']) && !cell.contains(' '));
    // As in `about 0.5`, but not in `layer 1`.
    let annotated_number = cell
        .split_once(' ')
        .is_some_and(|(_, rest)| rest.contains(['.', ',']) && number(rest).is_ok());
    cell.contains(char::is_alphabetic)
        && !annotated_number
        && !starts_like_number(cell)
        && !cell.starts_with('=')
        && !spreadsheet_error
        && !MISSING.iter().any(|missing| word.eq_ignore_ascii_case(missing))
}

/// A real or complex number, with a decimal point or comma. The error says what the cell is instead.
pub(super) fn number(cell: &str) -> Result<Complex64, &'static str> {
    let value = match cell.parse::<f64>() {
        Ok(real) => real.into(),
        Err(_) => unusual_number(cell).ok_or_else(|| {
            let mark = |character: char| ",.' \u{A0}\u{202F}’".contains(character);
            let unsigned = cell.trim_start_matches('-');
            if starts_like_number(cell) && unsigned.chars().all(|c| c.is_ascii_digit() || mark(c)) {
                "is not a number: remove thousands separators"
            } else {
                "is not a number"
            }
        })?,
    };
    if value.is_finite() { Ok(value) } else { Err("is not a finite number") }
}

fn unusual_number(cell: &str) -> Option<Complex64> {
    if !starts_like_number(cell) || cell.len() > 200 || cell.ends_with(',') {
        return None;
    }
    let plain = cell.replace('−', "-").replace(',', ".");
    // numpy puts complex numbers in parentheses; accountants do so with negative ones.
    let bare = plain.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(&plain);
    if bare.ends_with(['i', 'j']) {
        bare.parse().ok()
    } else {
        plain.parse::<f64>().ok().map(Complex64::from)
    }
}
