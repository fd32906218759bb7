//! Which character separates the cells of a CSV file.

use super::MAX_VECTOR;
use super::cell::{is_label, may_group_thousands, starts_like_number};
use crate::text::excerpt;

/// How much of a line is looked at.
const SAMPLE_CHARACTERS: usize = 256;

pub(super) struct Dialect {
    pub separator: u8,
    /// Whether `1,234` is a little over one without further evidence.
    pub decimal_commas: bool,
    /// Whether the first line declares the separator.
    pub is_declared: bool,
}

impl Dialect {
    pub fn with(separator: u8) -> Self {
        Self { separator, decimal_commas: separator == b';', is_declared: false }
    }

    /// Excel's way to declare the separator: a first line such as `sep=;`.
    pub fn declared(text: &str) -> Option<Self> {
        match text.strip_prefix("sep=")?.as_bytes() {
            &[separator, b'\n', ..] => Some(Self { is_declared: true, ..Self::with(separator) }),
            _ => None,
        }
    }

    /// Judges by the rows of numbers, since a title may hold any punctuation.
    pub fn of(text: &str) -> Result<Self, String> {
        if let Some(declared) = Self::declared(text) {
            return Ok(declared);
        }
        let separated_by = |separator| Ok(Self::with(separator));
        let rows: Vec<&str> = text.lines().filter_map(sample).take(MAX_VECTOR).collect();
        let any = |mark: char| rows.iter().any(|row| row.contains(mark));
        if any(';') {
            separated_by(b';')
        } else if any('\t') && !rows.iter().any(|row| row.contains(",\t") || row.contains("\t,")) {
            separated_by(b'\t')
        } else if any('|') {
            separated_by(b'|')
        } else if any(',') {
            let is_column = !names_two_columns(text) && is_column_with_decimal_commas(&rows)?;
            separated_by(if is_column { b';' } else { b',' })
        } else if rows.iter().any(|row| splits_at_spaces(row)) {
            separated_by(b' ')
        } else {
            separated_by(b',')
        }
    }
}

/// The start of a line that holds numbers.
fn sample(line: &str) -> Option<&str> {
    let line = line.trim();
    let end = line.char_indices().nth(SAMPLE_CHARACTERS).map_or(line.len(), |(end, _)| end);
    let mut cells = line[..end].split([';', '\t', '|', ',']);
    let numeric = cells.any(|cell| starts_like_number(cell.trim_start_matches(['"', ' '])));
    let titled = line.trim_start_matches('"').starts_with(|c: char| c.is_alphabetic() || c == '#');
    (numeric && !titled).then_some(&line[..end])
}

/// Whether the line above the numbers is like `age,income`. `Weight, kg` may name one column.
fn names_two_columns(text: &str) -> bool {
    let above = text.lines().take_while(|line| sample(line).is_none()).last().unwrap_or_default();
    let is_name = |name: &str| is_label(name.trim_matches('"')) && !name.starts_with([' ', '#']);
    above.split_once(',').is_some_and(|(first, second)| {
        let is_one_quoted_cell = first.matches('"').count() % 2 == 1;
        // pandas leaves the index column unnamed.
        (first.is_empty() || is_name(first)) && is_name(second) && !is_one_quoted_cell
    })
}

/// Tells `1 2` from `1 + 2j` and from `1 000`.
fn splits_at_spaces(row: &str) -> bool {
    row.contains(' ')
        && row.split_whitespace().take(2).all(starts_like_number)
        && !may_group_thousands(&row.replacen(' ', ",", 1))
}

/// Whether lines such as `0,25` hold one number each. A lone column has no semicolon to show it.
fn is_column_with_decimal_commas(rows: &[&str]) -> Result<bool, String> {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let (mut sure, mut padded, mut with_comma) = (false, false, 0);
    for row in rows {
        let (whole, fraction) = row.split_once(',').unwrap_or((row, "0"));
        let mantissa = |text| str::split(text, ['e', 'E']).next().unwrap_or_default();
        if !digits(mantissa(whole).trim_start_matches(['-', '−'])) || !digits(mantissa(fraction))
        {
            return Ok(false);
        }
        // Nobody writes an integer as -0 or as 05.
        let zero_first = mantissa(fraction).len() > 1 && fraction.starts_with('0');
        padded |= zero_first;
        sure |= whole == "-0" || (zero_first && !may_group_thousands(row));
        with_comma += usize::from(row.contains(','));
    }
    let vector_or_square = rows.len() <= 2 && with_comma == rows.len() && !padded;
    if sure || vector_or_square {
        return Ok(sure);
    }
    let example = rows.iter().find(|row| row.contains(',')).unwrap_or(&"");
    Err(format!(
        "{} is ambiguous: its comma may be a decimal comma or may separate cells or thousands; \
         put `sep=;` on the first line for decimal commas, or `sep=,` for two columns",
        excerpt(example)
    ))
}
