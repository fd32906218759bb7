//! Ciphertexts, and public and secret keys.

use std::sync::Arc;

use super::archive::Fork;
use super::parser::{Limit, Parser};
use super::poly::StoredPoly;
use crate::Result;
use crate::openfhe::layout::CKKS_ENCODING;
use crate::openfhe::stored::Stored;

pub const PARTS: Limit = Limit(16, "parts in a ciphertext or key");

/// Polynomials under a context and a key tag.
pub struct Owned {
    pub context: Arc<Stored>,
    pub key_tag: Arc<str>,
    pub parts: Vec<StoredPoly>,
}

pub struct StoredCiphertext {
    pub owned: Owned,
    pub bookkeeping: Bookkeeping,
}

/// What a ciphertext stores after its parts.
pub struct Bookkeeping {
    pub slots: u32,
    /// The primes that have been dropped.
    pub level: u32,
    pub degree: u32,
    pub scale: f64,
}

impl Parser<'_> {
    /// The context and the key tag, which lie `bases` open base classes deep.
    pub fn key_tag(&mut self, bases: usize) -> Result<(Arc<Stored>, Arc<str>)> {
        let key_tag = (self.context()?, self.tag("kt")?);
        self.close(bases).map(|()| key_tag)
    }

    pub fn bookkeeping(&mut self) -> Result<Bookkeeping> {
        if self.archive.takes(Fork::OldCiphertext)? {
            return Err(self.too_old("a ciphertext of OpenFHE 1.3.0"));
        }
        let (slots, level, _hops) = (self.u32("sl")?, self.u32("l")?, self.u32("t")?);
        let (degree, scale) = (self.u32("d")?, self.archive.real("s", 8)?);
        self.ensure(scale >= 1.0, "the scale is below 1, or not a number")?;
        let (_integer_scale, encoding) = (self.integer("si")?, self.u32("e")?);
        self.ensure(encoding == CKKS_ENCODING, "the encoding is not CKKS")?;
        self.archive.open("m")?;
        self.unshared()?;
        self.archive.open_list("data")?;
        if self.archive.more()? {
            return Err(
                self.unsupported("ciphertext metadata", "send it apart from the ciphertext")
            );
        }
        self.close(2)?;
        Ok(Bookkeeping { slots, level, degree, scale })
    }
}
