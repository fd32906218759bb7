//! CSV files as people save them.

use std::io::{self, Write};
use std::ops::ControlFlow;

use super::cell::{self, Marks};
use super::dialect::Dialect;
use super::headings::{Headings, Skipped};
use super::rows::{self, Row, empty_cell, is_comment};
use super::{MAX_MATRIX, MAX_VECTOR, Table, too_large, too_long};
use crate::Complex64;

/// Reads a whole table. A column of exactly `slots` numbers is known to have none missing.
pub(super) fn parse(text: &str, slots: usize) -> Result<(Table, Skipped), String> {
    let dialect = Dialect::of(text)?;
    let (mut grid, mut headings, mut skipped) =
        (Grid::default(), Headings::default(), Skipped::default());
    // Set by the first row, and cleared by any row whose cells must be separate numbers.
    let mut split_number = None;
    rows::for_each(text, dialect.separator, |row| {
        let named_columns = headings.header.as_ref().map_or(0, |header| header.cells);
        if dialect.is_declared && row.number == 1 {
            grid.last_row = row.number;
        } else if row.is_comment() || grid.is_heading(row.cells) {
            if !row.is_comment() {
                headings.add(row);
            }
            skipped.add(row);
            grid.last_row = row.number;
        } else if row.cells.len() < named_columns.min(row.width) {
            // Under a column's name, a trailing separator closes an empty cell.
            return Err(empty_cell(row.number, row.cells.len() + 1));
        } else {
            if !dialect.is_declared && (grid.rows.is_empty() || split_number.is_some()) {
                let doubt = headings.split_number(row, dialect.separator);
                split_number = doubt.map(|doubt| split_number.take().unwrap_or(doubt));
            }
            grid.push(row)?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    split_number.map_or(Ok(()), Err)?;
    std::mem::take(&mut grid.marks).check(dialect.decimal_commas)?;
    if let Some(first) = grid.rows.first() {
        skipped.doubt =
            headings.check(first.len(), first.len() == 1 && grid.rows.len() == slots)?;
    }
    Ok((grid.finish(slots)?, skipped))
}

pub(super) fn write(out: &mut dyn Write, rows: &[&[Complex64]], complex: bool) -> io::Result<()> {
    for row in rows {
        for (index, Complex64 { re, im }) in row.iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            // `Debug` gives the shortest digits that read back exactly.
            match complex {
                true => write!(out, "{comma}{re:?}{im:+?}j")?,
                false => write!(out, "{comma}{re:?}")?,
            }
        }
        writeln!(out)?;
    }
    Ok(())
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
    marks: Marks,
}

impl Grid {
    /// Whether a row is a title or a header: words, above all the numbers.
    fn is_heading(&self, cells: &[&str]) -> bool {
        self.rows.is_empty()
            && cells.iter().find(|cell| !cell.is_empty()).is_some_and(|first| cell::is_label(first))
            && cells.iter().all(|cell| cell::number(cell).is_err())
    }

    fn push(&mut self, &Row { number: row, cells, rest, .. }: &Row) -> Result<(), String> {
        self.check_size(cells.len(), rest)?;
        let values = (1..).zip(cells).map(|(column, cell)| self.marks.read(cell, row, column));
        let values = values.collect::<Result<Vec<_>, _>>()?;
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
            return Err(too_long());
        }
        // Looks ahead once, so that a matrix of too many rows is refused before it fills memory.
        let too_tall = || {
            let numeric = |line: &&str| !is_comment(line) && line.contains(char::is_numeric);
            rest.lines().filter(numeric).nth(MAX_MATRIX - 1).is_some()
        };
        if height == 2 && width > 1 && (width > MAX_MATRIX || too_tall()) {
            return Err(too_large());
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
