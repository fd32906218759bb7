//! cereal's JSON encoding, with members in the order that OpenFHE writes them.
//!
//! A general parser would hold or visit every residue of a file of many gigabytes. This one notes
//! where each list of residues lies. It follows the grammar alone, so nesting cannot run away.

use std::io::BufRead;

use super::archive::{Archive, Fork, MAX_RESIDUES, MAX_TEXT_BYTES, Root};
use super::cursor::{Cursor, Span};
use crate::openfhe::layout::DECLARED_TYPE;
use crate::{Error, FileProblem, Result};

pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The longest number or keyword. cereal prints a double with up to 324 decimals.
const MAX_TOKEN_BYTES: usize = 400;

/// White space, and a list of residues with its indentation, end within this many bytes.
const MAX_STRETCH_BYTES: usize = MAX_RESIDUES << 10;

pub struct Json<'a> {
    cursor: Cursor<'a>,
    /// Whether the next member is its object's or list's first, and so has no comma before it.
    first: bool,
}

impl<'a> Json<'a> {
    pub fn new(mut cursor: Cursor<'a>) -> Result<Self> {
        if cursor.ahead(1)?.starts_with(BYTE_ORDER_MARK) {
            cursor.skip(BYTE_ORDER_MARK.len() as u64)?;
        }
        let mut json = Self { cursor, first: true };
        json.expect(b'{')?;
        match json.next_is("value0")? {
            true => Ok(json),
            false => Err(json.cursor.source.refuse(FileProblem::Unrecognized)),
        }
    }

    /// Moves to the next byte that is not white space.
    fn peek(&mut self) -> Result<u8> {
        let start = self.cursor.position;
        loop {
            let bytes = self.cursor.ahead(1)?;
            let blank = blank_prefix(bytes);
            let next = bytes.get(blank).copied();
            self.cursor.position += blank as u64;
            if let Some(byte) = next {
                return Ok(byte);
            }
            self.check_stretch(start)?;
        }
    }

    fn check_stretch(&self, start: u64) -> Result<()> {
        if self.cursor.position - start <= MAX_STRETCH_BYTES as u64 {
            return Ok(());
        }
        let what = "bytes of white space or of one limb";
        Err(self.cursor.source.refuse(FileProblem::PastLimit { what, limit: MAX_STRETCH_BYTES }))
    }

    fn eat(&mut self, byte: u8) -> Result<bool> {
        let found = self.peek()? == byte;
        self.cursor.position += u64::from(found);
        Ok(found)
    }

    fn expect(&mut self, byte: u8) -> Result<()> {
        if self.eat(byte)? { Ok(()) } else { Err(self.expected(&char::from(byte).to_string())) }
    }

    fn expected(&self, what: &str) -> Error {
        self.cursor.damaged(format!("expected `{what}`"))
    }

    /// Moves past the comma and the name, if they are there.
    fn eat_name(&mut self, name: &str) -> Result<bool> {
        if !self.first && !self.eat(b',')? {
            return Ok(false);
        }
        Ok(name.is_empty()
            || (self.eat(b'"')?
                && self.cursor.take(name.len() + 1)?.strip_suffix(b"\"") == Some(name.as_bytes())
                && self.eat(b':')?))
    }

    fn member(&mut self, name: &str) -> Result<()> {
        if !self.eat_name(name)? {
            return Err(self.expected(if name.is_empty() { "," } else { name }));
        }
        self.first = false;
        Ok(())
    }

    /// The first byte of the next member's value, if it has this name.
    fn next_value(&mut self, name: &str) -> Result<Option<u8>> {
        let position = self.cursor.position;
        let byte = if self.eat_name(name)? { Some(self.peek()?) } else { None };
        self.cursor.position = position;
        Ok(byte)
    }

    fn next_is(&mut self, name: &str) -> Result<bool> {
        Ok(self.next_value(name)?.is_some())
    }

    fn begin(&mut self, name: &str, bracket: u8) -> Result<()> {
        self.member(name)?;
        self.first = true;
        self.expect(bracket)
    }

    /// Moves into the outermost value as far as it takes to tell what it is.
    fn enter_root(&mut self) -> Result<Root> {
        self.member("value0")?;
        let mut depth = 0;
        while depth < 2 && self.eat(b'[')? {
            depth += 1;
        }
        if !self.eat(b'{')? {
            let is_empty_map = depth == 1 && self.peek()? == b']';
            return if is_empty_map { Ok(Root::KeysByTag) } else { Err(self.expected("{")) };
        }
        self.first = true;
        Ok(match (depth, self.next_is("ptr_wrapper")?, self.next_value("key")?) {
            (0, true, _) => Root::KeysByIndex { shared: true },
            (0, ..) => Root::Pointer,
            (_, true, _) => Root::VectorOfKeys,
            (1, _, Some(b'0'..=b'9')) => Root::KeysByIndex { shared: false },
            _ if !self.next_is("polymorphic_id")? => Root::KeysByTag,
            _ if self.token::<u32>("polymorphic_id")? == DECLARED_TYPE => Root::Vector { depth },
            _ => Root::VectorOfKeys,
        })
    }

    /// A number or a keyword.
    fn token<T: std::str::FromStr>(&mut self, name: &str) -> Result<T> {
        self.member(name)?;
        self.peek()?;
        let window = self.cursor.remaining().min(MAX_TOKEN_BYTES as u64) as usize;
        let bytes = &self.cursor.ahead(window)?[..window];
        let is_inside = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let length = bytes.iter().take_while(is_inside).count();
        // A whole file never ends in a token.
        self.cursor.ahead(length + 1)?;
        let value = str::from_utf8(self.cursor.take(length)?).ok().and_then(|s| s.parse().ok());
        value.ok_or_else(|| self.wrong_value(name))
    }

    fn wrong_value(&self, name: &str) -> Error {
        self.cursor.damaged(format!("`{name}` has a value of the wrong type or size"))
    }
}

impl Archive for Json<'_> {
    fn cursor(&self) -> &Cursor<'_> {
        &self.cursor
    }

    fn open(&mut self, name: &str) -> Result<()> {
        self.begin(name, b'{')
    }

    fn close(&mut self) -> Result<()> {
        self.first = false;
        self.expect(b'}')
    }

    fn open_list(&mut self, name: &str) -> Result<Option<u64>> {
        self.begin(name, b'[').map(|()| None)
    }

    fn more(&mut self) -> Result<bool> {
        let closed = self.eat(b']')?;
        self.first &= !closed;
        Ok(!closed)
    }

    fn unsigned(&mut self, name: &str, bytes: usize) -> Result<u64> {
        let value: u64 = self.token(name)?;
        if value <= u64::MAX >> (64 - 8 * bytes) { Ok(value) } else { Err(self.wrong_value(name)) }
    }

    fn real(&mut self, name: &str, bytes: usize) -> Result<f64> {
        let value: f64 = self.token(name)?;
        Ok(if bytes == 4 { (value as f32).into() } else { value })
    }

    fn flag(&mut self, name: &str) -> Result<bool> {
        self.token(name)
    }

    fn text(&mut self, name: &str) -> Result<Option<Vec<u8>>> {
        self.member(name)?;
        self.expect(b'"')?;
        let (mut quoted, mut escaped) = (vec![b'"'], false);
        // An escape spends up to six bytes on one.
        while quoted.len() <= 6 * MAX_TEXT_BYTES + 1 {
            let byte = self.cursor.take(1)?[0];
            quoted.push(byte);
            if byte == b'"' && !escaped {
                let text: String =
                    serde_json::from_slice(&quoted).map_err(|_| self.wrong_value(name))?;
                return Ok(Some(text.into_bytes()).filter(|text| text.len() <= MAX_TEXT_BYTES));
            }
            escaped = byte == b'\\' && !escaped;
        }
        Ok(None)
    }

    fn residues(&mut self, name: &str) -> Result<Span> {
        self.member(name)?;
        self.expect(b'[')?;
        let start = self.cursor.position;
        loop {
            let bytes = self.cursor.ahead(1)?;
            let passed = { bytes }.skip_until(b']').expect("reading a slice cannot fail");
            let closed = bytes[passed - 1] == b']';
            self.cursor.position += passed as u64;
            if closed {
                return Ok(Span { start, end: self.cursor.position });
            }
            self.check_stretch(start)?;
        }
    }

    fn fits(&self, span: Span, count: u64) -> bool {
        span.end - span.start >= 2 * count
    }

    fn root(&mut self) -> Result<Root> {
        let (position, first) = (self.cursor.position, self.first);
        let root = self.enter_root();
        (self.cursor.position, self.first) = (position, first);
        root
    }

    fn takes(&mut self, fork: Fork) -> Result<bool> {
        match fork {
            Fork::OldRing => self.next_is("2n"),
            Fork::OldBasis => self.next_is("m"),
            Fork::NoMoreBases => self.next_is("cc"),
            Fork::SecretKey => self.next_is("s"),
            Fork::MultiplicationKeys => Ok(self.next_value("value")? == Some(b'[')),
            Fork::OldSettings => self.next_is("md"),
            Fork::OrderFlag => self.next_is("BTSlotsEncoding"),
            Fork::OldCiphertext => self.next_is("d"),
            Fork::NestedKey => self.next_is("k"),
        }
    }
}

/// Parses exactly `out.len()` integers and the closing bracket.
pub fn residues(cursor: Cursor, out: &mut [u64]) -> Result<()> {
    let count = out.len();
    let mut json = Json { cursor, first: true };
    for (index, residue) in out.iter_mut().enumerate() {
        json.peek()?;
        // Nineteen digits cannot overflow, and no residue has more.
        let window = json.cursor.remaining().min(19) as usize;
        let digits = json.cursor.ahead(window)?[..window].iter().take_while(|b| b.is_ascii_digit());
        let (value, length) = digits.fold((0, 0), |(value, length), digit| {
            (10 * value + u64::from(digit - b'0'), length + 1)
        });
        json.cursor.position += length;
        if length == 0 || !json.eat(if index + 1 < count { b',' } else { b']' })? {
            return Err(json.cursor.damaged(format!("expected a list of {count} residues")));
        }
        *residue = value;
    }
    Ok(())
}

/// Most of a file from OpenFHE is indentation, so spaces go eight at a time.
#[inline]
fn blank_prefix(bytes: &[u8]) -> usize {
    let mut length = 0;
    while matches!(bytes.get(length), Some(b' ' | b'\n' | b'\r' | b'\t')) {
        length += 1;
        while bytes[length..].first_chunk() == Some(&[b' '; 8]) {
            length += 8;
        }
    }
    length
}
