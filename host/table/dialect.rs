//! Which character separates the cells of a CSV file.

use super::MAX_VECTOR;
use super::cell::{may_group_thousands, starts_like_number};
use crate::text::excerpt;

/// How much of a line is looked at.
const SAMPLE_CHARACTERS: usize = 256;

pub(super) struct Dialect {
    pub separator: u8,
    /// Whether `1,234` is a little over one without further evidence.
    pub decimal_commas: bool,
}

impl Dialect {
    /// Judges by the rows of numbers, since a title may hold any punctuation.
    pub fn of(text: &str) -> Result<Self, String> {
        let separated_by = |separator| Ok(Self { separator, decimal_commas: separator == b';' });
        // Excel's own way to declare it.
        if let Some(&[separator, b'\n', ..]) = text.strip_prefix("sep=").map(str::as_bytes)
            && separator.is_ascii()
        {
            return separated_by(separator);
        }
        let rows: Vec<&str> = text.lines().filter_map(sample).take(MAX_VECTOR).collect();
        let any = |mark: char| rows.iter().any(|row| row.contains(mark));
        if any(';') {
            separated_by(b';')
        } else if any('\t') && !rows.iter().any(|row| row.contains(",\t") || row.contains("\t,")) {
            separated_by(b'\t')
        } else if any('|') {
            separated_by(b'|')
        } else if any(',') {
            separated_by(if is_column_with_decimal_commas(&rows)? { b';' } else { b',' })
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
