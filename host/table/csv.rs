//! CSV files as people save them.

use std::io::Read;

use super::cell::{self, Marks};
use super::dialect::Dialect;
use super::{MAX_MATRIX, MAX_VECTOR, Table};
use crate::Complex64;
use crate::text::excerpt;

const MAX_ROW_BYTES: u64 = 4 << 20;

pub(super) fn parse(text: &str, slots: usize) -> Result<Table, String> {
    let dialect = Dialect::of(text)?;
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(dialect.separator)
        .terminator(csv::Terminator::Any(b'\n'))
        .from_reader(text.as_bytes().take(0));
    let (mut record, mut grid) = (csv::StringRecord::new(), Grid::default());
    loop {
        let start = reader.position().clone();
        let rest = text.get(start.byte() as usize..).unwrap_or_default();
        // The reader passes over empty lines without counting them as rows.
        let blank = (rest.len() - rest.trim_start_matches('\n').len()) as u64;
        let row = start.line() + blank;
        reader.get_mut().set_limit(blank + MAX_ROW_BYTES);
        let more = reader.read_record(&mut record);
        if reader.get_ref().limit() == 0 {
            return Err(format!("row {row} is over the limit of {} MiB", MAX_ROW_BYTES >> 20));
        }
        if !more.map_err(|error| format!("row {row}: {error}"))? {
            break;
        }
        let mut cells: Vec<&str> = record.iter().map(unpadded).collect();
        if dialect.separator == b' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        while cells.pop_if(|last| last.is_empty()).is_some() {}
        match cells.first() {
            None => {}
            Some(first) if is_comment(first) => grid.pass_over(row, 0),
            Some(_) if grid.is_heading(&cells) => grid.pass_over(row, cells.len()),
            // Under a column's name, a trailing separator closes an empty cell.
            Some(_)
                if cells.len() < grid.named_columns
                    && dialect.separator != b' '
                    && cells.len() < record.len() =>
            {
                return Err(empty_cell(row, cells.len() + 1));
            }
            Some(_) => grid.push(row, &cells, rest)?,
        }
    }
    if let Some((row, column, cell, reason)) =
        std::mem::take(&mut grid.marks).doubt(dialect.decimal_commas)
    {
        return Err(format!("row {row}, column {column}: {} {reason}", excerpt(&cell)));
    }
    grid.finish(slots)
}

/// The reader keeps quotes that follow padding, and a second byte-order mark.
fn unpadded(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
    cell.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).map_or(cell, str::trim)
}

fn is_comment(first: &str) -> bool {
    first == "#" || first.starts_with("# ")
}

/// The rows of numbers read so far.
#[derive(Default)]
struct Grid {
    rows: Vec<Vec<Complex64>>,
    /// Where the first of them is in the file, from 1.
    first_row: u64,
    /// The last row that was not empty.
    last_row: u64,
    /// The first of each run of empty rows that a row of numbers follows.
    gaps: Vec<u64>,
    /// The width of the header.
    named_columns: usize,
    marks: Marks,
}

impl Grid {
    /// Whether a row is a title or a header: words, above all the numbers.
    fn is_heading(&self, cells: &[&str]) -> bool {
        self.rows.is_empty()
            && cells.iter().find(|cell| !cell.is_empty()).is_some_and(|first| cell::is_label(first))
            && cells.iter().all(|cell| cell::number(cell).is_err())
    }

    /// Notes a row that is neither empty nor numbers.
    fn pass_over(&mut self, row: u64, named_columns: usize) {
        self.last_row = row;
        if named_columns > 0 {
            self.named_columns = named_columns;
        }
    }

    /// Adds a row. `rest` is the file from that row on.
    fn push(&mut self, row: u64, cells: &[&str], rest: &str) -> Result<(), String> {
        self.check_size(cells.len(), rest)?;
        let mut values = Vec::with_capacity(cells.len());
        for (column, &cell) in (1..).zip(cells) {
            if cell.is_empty() {
                return Err(empty_cell(row, column));
            }
            let named =
                |problem| format!("row {row}, column {column}: {} {problem}", excerpt(cell));
            values.push(cell::number(cell).map_err(named)?);
            self.marks.see(cell, row, column);
        }
        match self.rows.first().map(Vec::len) {
            Some(width) if width > values.len() => return Err(empty_cell(row, values.len() + 1)),
            Some(width) if width < values.len() => {
                let empty = empty_cell(self.first_row, width + 1);
                return Err(format!("{empty}, though row {row} has {} cells", values.len()));
            }
            Some(_) => {}
            None => self.first_row = row,
        }
        self.gaps.extend((row > self.last_row + 1).then_some(self.last_row + 1));
        self.last_row = row;
        self.rows.push(values);
        Ok(())
    }

    fn check_size(&self, width: usize, rest: &str) -> Result<(), String> {
        let height = self.rows.len() + 1;
        if width.max(height) > MAX_VECTOR {
            return Err(format!("a vector is limited to {MAX_VECTOR} values, the most slots"));
        }
        // Looks ahead once, so that a matrix of too many rows is refused before it fills memory.
        let too_tall = || {
            let numeric = |line: &&str| !is_comment(line) && line.contains(char::is_numeric);
            rest.lines().filter(numeric).nth(MAX_MATRIX - 1).is_some()
        };
        if height == 2 && width > 1 && (width > MAX_MATRIX || too_tall()) {
            return Err(format!("a matrix is limited to {MAX_MATRIX} rows and columns"));
        }
        Ok(())
    }

    fn finish(mut self, slots: usize) -> Result<Table, String> {
        match self.rows.as_slice() {
            [] => Err("the file holds no numbers".into()),
            [_] => Ok(Table::Vector(self.rows.remove(0))),
            [first, ..] if first.len() > 1 => Ok(Table::Matrix(self.rows)),
            column => {
                // In one column, an empty row may be an empty cell: to skip it would shift the rest.
                let double_spaced = column.len() > 2
                    && self.gaps.len() + 1 >= column.len()
                    && self.last_row - self.first_row == 2 * (column.len() as u64 - 1);
                match self.gaps.first() {
                    Some(&row) if !double_spaced && column.len() != slots => {
                        Err(format!("{}: fill it in or delete the row", empty_cell(row, 1)))
                    }
                    _ => Ok(Table::Vector(column.concat())),
                }
            }
        }
    }
}

fn empty_cell(row: u64, column: usize) -> String {
    format!("row {row}, column {column} is empty")
}
