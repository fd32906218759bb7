//! One named column of a CSV file, whose other columns may hold anything.

use std::ops::ControlFlow;

use super::cell::{self, Marks};
use super::dialect::Dialect;
use super::headings::Skipped;
use super::{MAX_VECTOR, Table, csv, rows, too_long};
use crate::text::excerpt;

/// The header is looked for in this many rows.
const SEARCHED_ROWS: u64 = 100;
/// How many column names a refusal lists.
const LISTED_NAMES: usize = 20;

const TOTALS: [&str; 6] = ["total", "total:", "totals", "grand total", "sum", "average"];

struct Header {
    row: u64,
    /// From 0.
    column: usize,
    cells: usize,
}

pub(super) fn parse(text: &str, name: &str, slots: usize) -> Result<(Table, Skipped), String> {
    let name = name.trim();
    // The rows may start with words, so the separator is the one that sets the name apart.
    let dialects = match Dialect::declared(text) {
        Some(declared) => vec![declared],
        None => b";\t|, ".map(Dialect::with).into(),
    };
    let (mut names, mut alone, mut best) = (Vec::new(), false, None::<(Header, &Dialect)>);
    for dialect in &dialects {
        // A title or a longer name may hold the name as one of its words.
        if dialect.separator == b' ' && (alone || best.is_some() || names.len() > 1) {
            break;
        }
        match find_header(text, name, dialect.separator, &mut names)? {
            Some(header) if header.cells == 1 => alone = true,
            Some(header) if best.as_ref().is_none_or(|(best, _)| header.row < best.row) => {
                best = Some((header, dialect));
            }
            _ => {}
        }
    }
    if let Some((header, dialect)) = best {
        return read(text, &header, dialect);
    }
    if alone {
        return match csv::parse(text, slots)? {
            (Table::Matrix(_), _) => Err(format!("{} heads several columns", excerpt(name))),
            column => Ok(column),
        };
    }
    let found = match names.is_empty() {
        true => "the file has no header".into(),
        false => format!("the header has {}", names.join(", ")),
    };
    Err(format!("no column is named {}: {found}", excerpt(name)))
}

/// The first row with the name among several cells, or else one with the name alone. `names`
/// keeps the widest row of words that was met, for a refusal.
fn find_header(
    text: &str,
    name: &str,
    separator: u8,
    names: &mut Vec<String>,
) -> Result<Option<Header>, String> {
    let (mut found, mut seen_numbers) = (None, false);
    rows::for_each(text, separator, |row| {
        // numpy's `savetxt` writes the header as a comment.
        let mut cells = row.cells.to_vec();
        cells[0] = cells[0].strip_prefix("# ").unwrap_or(cells[0]);
        if cells[0] == "#" && separator == b' ' {
            cells.remove(0);
        }
        let is_exact = cells.contains(&name);
        let is_named = |cell: &str| cell == name || (!is_exact && cell.eq_ignore_ascii_case(name));
        let mut places = (0..cells.len()).filter(|&column| is_named(cells[column]));
        if let Some(column) = places.next() {
            if places.next().is_some() {
                return Err(format!("row {}: two columns are named {}", row.number, excerpt(name)));
            }
            found = Some(Header { row: row.number, column, cells: cells.len() });
            if cells.len() > 1 {
                return Ok(ControlFlow::Break(()));
            }
        }
        seen_numbers |= cells.iter().any(|cell| cell::starts_like_number(cell));
        if !seen_numbers && separator != b' ' && cells.len().min(LISTED_NAMES) > names.len() {
            *names = cells.iter().take(LISTED_NAMES).map(|cell| excerpt(cell)).collect();
        }
        Ok(if row.number < SEARCHED_ROWS {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        })
    })?;
    Ok(found)
}

fn read(text: &str, header: &Header, dialect: &Dialect) -> Result<(Table, Skipped), String> {
    let (mut values, mut marks, mut skipped) = (Vec::new(), Marks::default(), Skipped::default());
    rows::for_each(text, dialect.separator, |row| {
        let is_aligned = row.cells.len() <= header.cells && row.width >= header.cells;
        if row.number <= header.row || (row.is_comment() && !is_aligned) {
            skipped.add(row);
        } else if !is_aligned {
            return Err(format!(
                "row {}: {} has {} cells, and the header has {}, so its columns may have shifted",
                row.number,
                excerpt(row.line()),
                row.cells.len(),
                header.cells
            ));
        } else if values.len() == MAX_VECTOR {
            return Err(too_long());
        } else {
            // Only the last row is suspected of being a spreadsheet's sum.
            let is_total = |cell: &&str| TOTALS.iter().any(|word| cell.eq_ignore_ascii_case(word));
            skipped.doubt = row.cells.iter().any(is_total).then(|| {
                format!("the last, row {} {}, looks like a total", row.number, excerpt(row.line()))
            });
            let cell = row.cells.get(header.column).unwrap_or(&"");
            values.push(marks.read(cell, row.number, header.column + 1)?);
        }
        Ok(ControlFlow::Continue(()))
    })?;
    marks.check(dialect.decimal_commas)?;
    if values.is_empty() {
        return Err("the column holds no numbers".into());
    }
    Ok((Table::Vector(values), skipped))
}
