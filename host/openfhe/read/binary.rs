//! cereal's portable binary encoding, little-endian.

use super::archive::{Archive, Fork, MAX_RESIDUES, MAX_TEXT_BYTES, Root};
use super::cursor::{Cursor, Span};
use crate::openfhe::layout::{CKKS_ENCODING, DECLARED_TYPE, NEW, NEWEST_VERSION};
use crate::{FileProblem, Result};

/// The settings from `nest` on take this many bytes, and took 88 or fewer before release 1.3.
const LATER_SETTINGS_BYTES: usize = 124;

pub struct Binary<'a> {
    cursor: Cursor<'a>,
    /// The elements left in each open list.
    lists: Vec<u64>,
}

impl<'a> Binary<'a> {
    pub fn new(mut cursor: Cursor<'a>) -> Result<Self> {
        cursor.skip(1)?;
        Ok(Self { cursor, lists: Vec::new() })
    }

    /// The 32-bit word `index` words ahead.
    fn word(&mut self, index: usize) -> Result<u32> {
        Ok(u32::from_le_bytes(self.cursor.ahead(4 * index + 4)?.as_chunks().0[index]))
    }
}

impl Archive for Binary<'_> {
    fn cursor(&self) -> &Cursor<'_> {
        &self.cursor
    }

    fn open(&mut self, _: &str) -> Result<()> {
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        Ok(())
    }

    fn open_list(&mut self, name: &str) -> Result<Option<u64>> {
        let count = self.unsigned(name, 8)?;
        self.lists.push(count);
        Ok(Some(count))
    }

    fn more(&mut self) -> Result<bool> {
        let left = self.lists.pop().and_then(|left| left.checked_sub(1));
        self.lists.extend(left);
        Ok(left.is_some())
    }

    fn unsigned(&mut self, _: &str, bytes: usize) -> Result<u64> {
        let mut word = [0; 8];
        word[..bytes].copy_from_slice(self.cursor.take(bytes)?);
        Ok(u64::from_le_bytes(word))
    }

    fn real(&mut self, name: &str, bytes: usize) -> Result<f64> {
        let bits = self.unsigned(name, bytes)?;
        Ok(if bytes == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) })
    }

    fn flag(&mut self, name: &str) -> Result<bool> {
        match self.unsigned(name, 1)? {
            byte @ (0 | 1) => Ok(byte == 1),
            byte => Err(self.cursor.damaged(format!("`{name}` is {byte}, not 0 or 1"))),
        }
    }

    fn text(&mut self, name: &str) -> Result<Option<Vec<u8>>> {
        let length = self.unsigned(name, 8)?;
        if length > MAX_TEXT_BYTES as u64 {
            return Ok(None);
        }
        Ok(Some(self.cursor.take(length as usize)?.to_vec()))
    }

    fn residues(&mut self, name: &str) -> Result<Span> {
        let count = self.unsigned(name, 8)?;
        if count > MAX_RESIDUES as u64 {
            let past = FileProblem::PastLimit { what: "residues in a limb", limit: MAX_RESIDUES };
            return Err(self.cursor.source.refuse(past));
        }
        let start = self.cursor.position;
        self.cursor.skip(8 * count)?;
        Ok(Span { start, end: self.cursor.position })
    }

    fn fits(&self, span: Span, count: u64) -> bool {
        span.end - span.start == 8 * count
    }

    fn root(&mut self) -> Result<Root> {
        const FIRST: u32 = NEW | 1;
        Ok(match self.word(0)? {
            // The id of a shared map and its count, or else a type tag and its name.
            FIRST if self.word(1)? == 0 || self.word(3)?.to_le_bytes() != *b"lbcr" => {
                Root::KeysByIndex { shared: true }
            }
            DECLARED_TYPE.. => Root::Pointer,
            // The rest start with a count, and differ in their first element.
            0 => Root::KeysByTag,
            _ => match [self.word(2)?, self.word(3)?, self.word(4)?, self.word(5)?] {
                [DECLARED_TYPE, FIRST, ..] => Root::Vector { depth: 1 },
                [_, 0, DECLARED_TYPE, FIRST] => Root::Vector { depth: 2 },
                [FIRST, ..] => Root::VectorOfKeys,
                [_, FIRST, ..] => Root::KeysByIndex { shared: false },
                [_, 0, ..] => Root::KeysByTag,
                _ => return Err(self.cursor.source.refuse(FileProblem::Unrecognized)),
            },
        })
    }

    fn takes(&mut self, fork: Fork) -> Result<bool> {
        Ok(match fork {
            // The flag byte pushes a class version and a small count out of place.
            Fork::OldRing => {
                matches!(self.cursor.ahead(9)?, [1, 0 | 1, 0, 0, 0, 1..=255, 0, 0, 0, ..])
            }
            // A count of words, or else a type tag.
            Fork::OldBasis => (1..256).contains(&self.word(0)?) && self.word(1)? == 0,
            // A type tag, or else a class version.
            Fork::NoMoreBases => self.word(0)? >= DECLARED_TYPE,
            // A polynomial, or else a list of two. The first polynomial of a file starts with its
            // class version, and a later one with a count and then a type tag.
            Fork::SecretKey => self.word(0)? <= NEWEST_VERSION || self.word(2)? == DECLARED_TYPE,
            // A count, or else a new object's id.
            Fork::MultiplicationKeys => self.word(0)? < NEW,
            // The scheme's type name, which follows the settings, comes too early.
            Fork::OldSettings => {
                let settings = &self.cursor.ahead(LATER_SETTINGS_BYTES)?[..LATER_SETTINGS_BYTES];
                settings.windows(8).any(|window| window == b"lbcrypto")
            }
            // Without the flag byte, one word is followed by a type tag, or by a null pointer and
            // the feature bits. The byte shifts the tag's high byte, or the bits, out of place.
            Fork::OrderFlag => match self.word(1)? {
                0 => !(1..256).contains(&self.word(2)?),
                word => word < DECLARED_TYPE,
            },
            // The encoding, where the high half of the integer scale 1 now lies.
            Fork::OldCiphertext => self.word(7)? == CKKS_ENCODING,
            // Two counts before a polynomial, or else one.
            Fork::NestedKey => self.word(3)? == 0 && self.word(4)? != DECLARED_TYPE,
        })
    }
}
