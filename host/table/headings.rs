//! The rows of a CSV file that hold no numbers: titles, headers and comments.

use std::fmt;

use super::cell::may_group_thousands;
use super::rows::Row;
use crate::text::excerpt;

/// How many skipped rows a message quotes.
const QUOTED: usize = 4;

/// The rows that were passed over. `Display` continues a sentence such as "read 2 values".
#[derive(Default)]
pub(super) struct Skipped {
    quoted: Vec<String>,
    count: u64,
    /// Why the values may not be the ones that were meant.
    pub doubt: Option<String>,
}

impl Skipped {
    pub fn add(&mut self, row: &Row) {
        self.count += 1;
        if self.quoted.len() < QUOTED {
            self.quoted.push(format!("row {} {}", row.number, excerpt(row.line())));
        }
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.count > 0 {
            write!(f, "; skipped {}", self.quoted.join(", "))?;
        }
        match self.count - self.quoted.len() as u64 {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    }
}

/// A row of words above the numbers.
pub(super) struct Heading {
    row: u64,
    pub cells: usize,
    quoted: String,
}

/// The last two headings. The lower one is taken for the header.
#[derive(Default)]
pub(super) struct Headings {
    upper: Option<Heading>,
    pub header: Option<Heading>,
}

impl Headings {
    pub fn add(&mut self, row: &Row) {
        let heading =
            Heading { row: row.number, cells: row.cells.len(), quoted: excerpt(row.line()) };
        self.upper = self.header.replace(heading);
    }

    /// Refuses headings that may have swallowed a row of values, and returns any lesser doubt.
    /// `is_full` says that there are as many numbers as slots, so that none can be missing.
    pub fn check(&self, width: usize, is_full: bool) -> Result<Option<String>, String> {
        let Some(header) = &self.header else { return Ok(None) };
        let Heading { row, cells, quoted } = header;
        match &self.upper {
            // Both have the shape of the table, so the upper one may be its header.
            Some(upper) if upper.cells == width && *cells == width && !is_full => {
                let doubt = format!(
                    "row {row}: {quoted} may be a header under the title {}, or a missing value",
                    upper.quoted
                );
                if upper.row + 1 < *row {
                    return Ok(Some(doubt));
                }
                Err(format!(
                    "{doubt}, which is ambiguous: put a number in its place, or start the title \
                     with `# `"
                ))
            }
            _ if *cells > 1 && width > 1 && *cells != width => {
                Ok(Some(format!("the header has {cells} cells, and the rows have {width}")))
            }
            _ => Ok(None),
        }
    }

    /// The refusal for a row that has more cells than the header, and would not if some of its
    /// separators were decimal commas or grouped thousands.
    pub fn split_number(&self, row: &Row, separator: u8) -> Option<String> {
        let header = self.header.as_ref().filter(|header| header.cells < row.cells.len())?;
        let may_join = matches!(separator, b',' | b' ') && !row.line().contains(", ");
        (may_join && fewest_numbers(row.cells, separator == b',') <= header.cells).then(|| {
            format!(
                "row {}: {} is ambiguous: it has {} cells under the {} of {}; put `sep=;` on the \
                 first line for decimal commas, or `sep=,` for separate values, and remove \
                 thousands separators",
                row.number,
                excerpt(row.line()),
                row.cells.len(),
                header.cells,
                header.quoted
            )
        })
    }
}

/// How many numbers the cells make if every separator that can be inside a number is.
fn fewest_numbers(mut cells: &[&str], decimal_commas: bool) -> usize {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let before =
        |cell: &str, marks: &[char]| cell.split(marks).next().unwrap_or_default().to_owned();
    let mut count = 0;
    while let [first, rest @ ..] = cells {
        let mut joined = 0;
        while let Some(next) = rest.get(joined)
            && may_group_thousands(&format!("{first},{}", before(next, &['.'])))
        {
            joined += 1;
            if next.contains('.') {
                break;
            }
        }
        let has_fraction = |next: &&str| digits(&before(next, &['e', 'E']));
        // As in `0,5` and in `1.234,5`.
        let is_whole = digits(first.trim_start_matches(['-', '+', '−']))
            || may_group_thousands(&first.replacen('.', ",", 1));
        if joined == 0 && decimal_commas && is_whole && rest.first().is_some_and(has_fraction) {
            joined = 1;
        }
        (cells, count) = (&rest[joined..], count + 1);
    }
    count
}
