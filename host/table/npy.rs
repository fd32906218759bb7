//! numpy's `.npy` format, versions 1 to 3.
//!
//! The header is a Python literal. Only the flat one that numpy writes for an array of numbers is
//! parsed, so no header can cost more than one pass, and nothing is ever unpickled.

use std::io::{self, Write};

use super::{MAX_MATRIX, MAX_VECTOR, Table, too_large, too_long};
use crate::text::excerpt;
use crate::{Complex64, FileProblem, Result, Source};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";
/// numpy's own limit when it reads.
const MAX_HEADER_BYTES: usize = 10_000;
/// The largest matrix of the widest type.
pub(super) const MAX_BYTES: u64 = (32 * MAX_MATRIX * MAX_MATRIX + MAX_HEADER_BYTES + 12) as u64;

/// The type of an array's elements.
struct Element {
    big_endian: bool,
    /// numpy's letter: `b`, `i`, `u`, `f` or `c`.
    kind: u8,
    bytes: usize,
}

/// What a header says, and where the data after it starts.
struct Header {
    element: Element,
    /// Whether the order is Fortran's, in which the first index runs fastest.
    by_columns: bool,
    sides: Vec<usize>,
    start: u64,
}

fn read_header(source: &Source) -> Result<Header> {
    let truncated = || source.refuse(FileProblem::Truncated);
    let (start, length) = match source.bytes_at(MAGIC.len() as u64, 6)?[..] {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        [0 | 4..=255, ..] => {
            return Err(source.invalid("this version of the .npy format is unknown"));
        }
        _ => return Err(truncated()),
    };
    if length > MAX_HEADER_BYTES {
        let what = "bytes in a .npy header";
        return Err(source.refuse(FileProblem::PastLimit { what, limit: MAX_HEADER_BYTES }));
    }
    let header = source.bytes_at(start, length)?;
    if header.len() < length {
        return Err(truncated());
    }
    let (element, by_columns, sides) = parse_header(&String::from_utf8_lossy(&header))
        .map_err(|problem| source.invalid(problem))?;
    if sides.contains(&0) {
        return Err(source.invalid("the file holds no numbers"));
    }
    Ok(Header { element, by_columns, sides, start: start + length as u64 })
}

/// Refuses a file that does not end after `bytes` bytes of data.
fn check_length(source: &Source, start: u64, bytes: usize) -> Result<()> {
    let end = start + bytes as u64;
    if source.len() < end {
        return Err(source.refuse(FileProblem::Truncated));
    }
    if source.len() > end {
        return Err(source.refuse(FileProblem::Trailing { offset: end, found: "more data" }));
    }
    Ok(())
}

/// The sides and the values, with the last index running fastest, of up to `limit` real numbers.
pub(crate) fn read_real(source: &Source, limit: usize) -> Result<(Vec<usize>, Vec<f64>)> {
    let Header { element, by_columns, sides, start } = read_header(source)?;
    if element.kind == b'c' {
        return Err(source.invalid("the array is complex, and real numbers are needed"));
    }
    let count = sides.iter().fold(1, |count: usize, &side| count.saturating_mul(side));
    if count > limit {
        return Err(source.refuse(FileProblem::PastLimit { what: "numbers in an array", limit }));
    }
    check_length(source, start, count * element.bytes)?;
    let bytes = source.bytes_at(start, count * element.bytes)?;
    let long_sides = Vec::from_iter(sides.iter().copied().filter(|&side| side > 1));
    let value = |index: usize| {
        let reversed = |(place, rest), &side: &usize| (place * side + rest % side, rest / side);
        let place =
            if by_columns { long_sides.iter().rfold((0, index), reversed).0 } else { index };
        element.real(&bytes[place * element.bytes..][..element.bytes])
    };
    Ok((sides, (0..count).map(value).collect()))
}

pub(super) fn read(source: &Source) -> Result<Table> {
    let Header { element, by_columns, sides, start } = read_header(source)?;
    let [height, width] = rows_and_columns(sides).map_err(|problem| source.invalid(problem))?;
    let (by_columns, count) = (by_columns && height > 1, height * width);
    check_length(source, start, count * element.bytes)?;
    let mut rows = vec![vec![Complex64::ZERO; width]; height];
    let run = if by_columns { height } else { width };
    for outer in 0..count / run {
        let bytes =
            source.bytes_at(start + (outer * run * element.bytes) as u64, run * element.bytes)?;
        for (inner, bytes) in bytes.chunks(element.bytes).enumerate() {
            let (row, column) = if by_columns { (inner, outer) } else { (outer, inner) };
            rows[row][column] = element.value(bytes);
            if !rows[row][column].is_finite() {
                let index =
                    if height == 1 { format!("{column}") } else { format!("{row}, {column}") };
                return Err(
                    source.invalid(format!("the value at [{index}] is not a finite number"))
                );
            }
        }
    }
    Ok(if height == 1 { Table::Vector(rows.remove(0)) } else { Table::Matrix(rows) })
}

/// The element type, whether the order is Fortran's, and the sides.
fn parse_header(header: &str) -> Result<(Element, bool, Vec<usize>), String> {
    let damaged = || format!("the .npy header is damaged: {}", excerpt(header.trim()));
    let compact = header.replace(char::is_whitespace, "").replace('"', "'");
    let mut rest =
        compact.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).ok_or_else(damaged)?;
    let (mut descr, mut order, mut shape) = (None, None, None);
    while !rest.is_empty() {
        let (key, value) = rest.split_once(':').ok_or_else(damaged)?;
        if key == "'descr'" && value.starts_with('[') {
            return Err("the array has named fields: save one field, or a plain array".into());
        }
        let end = if value.starts_with('(') {
            value.find(')').map(|end| end + 1)
        } else {
            value.find(',')
        };
        let (value, after) = value.split_at(end.unwrap_or(value.len()));
        let slot = match key {
            "'descr'" => &mut descr,
            "'fortran_order'" => &mut order,
            "'shape'" => &mut shape,
            _ => return Err(damaged()),
        };
        if slot.replace(value).is_some() {
            return Err(damaged());
        }
        rest = after.strip_prefix(',').unwrap_or(after);
    }
    let (Some(descr), Some(order @ ("True" | "False")), Some(shape)) = (descr, order, shape) else {
        return Err(damaged());
    };
    let descr = descr.trim_matches('\'');
    let element = Element::of(descr)
        .ok_or_else(|| format!("the array's type {} is not a type of number", excerpt(descr)))?;
    let shape =
        shape.strip_prefix('(').and_then(|shape| shape.strip_suffix(')')).ok_or_else(damaged)?;
    // Python 2 wrote an L after long integers.
    let sides = shape.split_terminator(',').map(|side| side.trim_end_matches('L').parse().ok());
    Ok((element, order == "True", sides.collect::<Option<_>>().ok_or_else(damaged)?))
}

/// A vector is one row.
fn rows_and_columns(mut sides: Vec<usize>) -> Result<[usize; 2], String> {
    sides.retain(|&side| side != 1);
    Ok(match sides[..] {
        [] => [1, 1],
        [length] if length > MAX_VECTOR => return Err(too_long()),
        [length] => [1, length],
        [height, width] if height.max(width) > MAX_MATRIX => return Err(too_large()),
        [height, width] => [height, width],
        _ => {
            return Err(format!(
                "the array has {} dimensions, not 1 or 2: reshape it",
                sides.len()
            ));
        }
    })
}

impl Element {
    /// From a description such as `<f8`.
    fn of(descr: &str) -> Option<Self> {
        let &[order @ (b'<' | b'>' | b'|' | b'='), kind, ..] = descr.as_bytes() else {
            return None;
        };
        let bytes = descr.get(2..)?.parse().ok()?;
        let is_known = matches!(
            (kind, bytes),
            (b'b', 1) | (b'i' | b'u', 1 | 2 | 4 | 8) | (b'f', 2 | 4 | 8 | 16) | (b'c', 8 | 16 | 32)
        );
        let big_endian = order == b'>' || (order != b'<' && cfg!(target_endian = "big"));
        is_known.then_some(Self { big_endian, kind, bytes })
    }

    fn value(&self, bytes: &[u8]) -> Complex64 {
        if self.kind != b'c' {
            return self.real(bytes).into();
        }
        let (re, im) = bytes.split_at(bytes.len() / 2);
        Complex64::new(self.real(re), self.real(im))
    }

    fn real(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        let bits = if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        };
        let unused = 64 - 8 * bytes.len().min(8);
        match (self.kind, bytes.len()) {
            (b'b', _) => f64::from(bits != 0),
            (b'u', _) => bits as u64 as f64,
            (b'i', _) => ((bits as i64) << unused >> unused) as f64,
            (_, 2) => ieee_float(bits, 5, 10),
            (_, 4) => f32::from_bits(bits as u32).into(),
            (_, 8) => f64::from_bits(bits as u64),
            // A file does not say which `long double` it has. Like numpy, take this machine's.
            _ if !cfg!(target_arch = "x86_64") => ieee_float(bits, 15, 112),
            // x87's format has 80 bits, and spells out the leading 1 of a normal number.
            _ => match (bits >> 64 & 0xFFFF, bits >> 63 & 1) {
                (high, 0) if high & 0x7FFF != 0 => f64::NAN,
                (high, _) => ieee_float(high << 63 | bits & ((1 << 63) - 1), 15, 63),
            },
        }
    }
}

/// A number with a sign bit, then an exponent and a fraction of these widths.
pub(crate) fn ieee_float(bits: u128, exponent_bits: u32, fraction_bits: u32) -> f64 {
    let top = (1 << exponent_bits) - 1;
    let exponent = (bits >> fraction_bits) as i32 & top;
    let fraction = (bits & ((1 << fraction_bits) - 1)) as f64 / f64::from(fraction_bits).exp2();
    let size = match exponent {
        0 => fraction * f64::from(1 - top / 2).exp2(),
        _ if exponent == top => f64::NAN,
        _ => (1.0 + fraction) * f64::from(exponent - top / 2).exp2(),
    };
    if bits >> (exponent_bits + fraction_bits) & 1 == 1 { -size } else { size }
}

fn write_header(out: &mut dyn Write, descr: &str, shape: &[usize]) -> io::Result<()> {
    let shape: String = shape.iter().map(|side| format!("{side},")).collect();
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");
    // numpy aligns the data to 64 bytes. Ten come before the header, and a line end after it.
    let width = (header.len() + 11).next_multiple_of(64).max(128) - 11;
    out.write_all(&[MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes()].concat())?;
    writeln!(out, "{header:width$}")
}

pub(crate) fn write_real(out: &mut dyn Write, values: &[f64], shape: &[usize]) -> io::Result<()> {
    write_header(out, "<f8", shape)?;
    values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}

pub(super) fn write(
    out: &mut dyn Write,
    rows: &[&[Complex64]],
    shape: &[usize],
    complex: bool,
) -> io::Result<()> {
    write_header(out, if complex { "<c16" } else { "<f8" }, shape)?;
    for value in rows.iter().copied().flatten() {
        let parts = [value.re, value.im].map(f64::to_le_bytes);
        out.write_all(parts[..1 + usize::from(complex)].as_flattened())?;
    }
    Ok(())
}
