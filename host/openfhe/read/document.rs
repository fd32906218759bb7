//! The six kinds of file.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::archive::Fork;
use super::binary::Binary;
use super::context::OLD_RELEASE_ADVICE;
use super::input::{Cursor, Input, Span};
use super::json::Json;
use super::parser::{Limit, Parser};
use super::poly::StoredPoly;
use crate::math::ring::MAX_LIMBS;
use crate::openfhe::Format;
use crate::openfhe::layout::{BASE, CKKS_ENCODING, Class, ELEMENT, EVAL_KEY_TYPE};
use crate::openfhe::stored::Stored;
use crate::{Error, FileProblem, Result};

const KEYS: Limit = Limit(1 << 16, "keys in a file");
const OWNERS: Limit = Limit(1 << 12, "key tags in a file");
/// BV keys have a digit for every few bits, and must get far enough to be refused by name.
const DIGITS: Limit = Limit(60 * MAX_LIMBS, "digits in a key");
const PARTS: Limit = Limit(16, "parts in a ciphertext or key");

/// A file whose structure is sound. Its content has not been checked against any context.
pub struct Document {
    pub input: Arc<Input>,
    pub releases: &'static str,
    pub body: Body,
}

pub enum Body {
    Context(Arc<Stored>),
    PublicKey(Owned),
    SecretKey(Owned),
    Ciphertext(StoredCiphertext),
    Keys(Vec<StoredKey>),
}

/// Polynomials under a context and a key tag.
pub struct Owned {
    pub context: Arc<Stored>,
    pub key_tag: Arc<str>,
    pub parts: Vec<StoredPoly>,
}

pub struct StoredCiphertext {
    pub owned: Owned,
    pub slots: u32,
    /// The primes that have been dropped.
    pub level: u32,
    pub degree: u32,
    pub scale: f64,
}

pub struct StoredKey {
    pub context: Arc<Stored>,
    /// The tag that it is filed under.
    pub key_tag: Arc<str>,
    /// The tag that it carries itself.
    pub own_tag: Arc<str>,
    /// `None` for the multiplication key.
    pub index: Option<u32>,
    /// b and a, each by digit.
    pub parts: [Vec<StoredPoly>; 2],
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let input = Arc::new(Input::open(path)?);
        let cursor = Cursor::over(&input, Span { start: 0, end: input.len() });
        let (body, releases) = match input.format {
            Format::Binary => Parser::new(&mut Binary::new(cursor)?).document()?,
            Format::Json => Parser::new(&mut Json::new(cursor)?).document()?,
        };
        Ok(Self { input, releases, body })
    }
}

impl Body {
    /// The refusal for a caller that wanted something else.
    pub fn is_not(&self, expected: &'static str, input: &Input) -> Error {
        let found = match self {
            Self::Context(_) => "a context",
            Self::PublicKey(_) => "a public key",
            Self::SecretKey(_) => return input.refuse(FileProblem::SecretKey),
            Self::Ciphertext(_) => "a ciphertext",
            Self::Keys(_) => "evaluation keys",
        };
        input.refuse(FileProblem::WrongKind { expected, found })
    }
}

/// What carries over from one key of a file to the next.
#[derive(Default)]
struct KeyFile {
    keys: Vec<StoredKey>,
    count: u64,
    nested: Option<bool>,
}

impl Parser<'_> {
    /// Like OpenFHE, this ignores whatever follows the root.
    fn document(mut self) -> Result<(Body, &'static str)> {
        let body = if self.archive.takes(Fork::KeyMap)? {
            let mut file = KeyFile::default();
            self.list(BASE, OWNERS, &mut |parser| parser.keys_of_owner(&mut file))?;
            Body::Keys(file.keys)
        } else {
            self.root_object()?
        };
        self.close(1)?;
        Ok((body, self.releases))
    }

    fn root_object(&mut self) -> Result<Body> {
        self.open_pointer(BASE, None)?;
        self.unshared()?;
        self.open_first("data")?;
        let mut bases = 0;
        while bases < 2 && !self.archive.takes(Fork::NoMoreBases)? {
            self.open_first(BASE)?;
            bases += 1;
        }
        let body = if bases == 0 {
            Body::Context(self.context_members()?)
        } else {
            let (context, key_tag) = self.key_tag(bases)?;
            match bases {
                1 => Body::Ciphertext(self.ciphertext(context, key_tag)?),
                _ => self.public_or_secret_key(context, key_tag)?,
            }
        };
        self.close(3).map(|()| body)
    }

    /// The context and the key tag, which lie `bases` open base classes deep.
    fn key_tag(&mut self, bases: usize) -> Result<(Arc<Stored>, Arc<str>)> {
        let key_tag = (self.context()?, self.tag("kt")?);
        self.close(bases).map(|()| key_tag)
    }

    fn public_or_secret_key(&mut self, context: Arc<Stored>, key_tag: Arc<str>) -> Result<Body> {
        if self.archive.takes(Fork::SecretKey)? {
            return Ok(Body::SecretKey(Owned { context, key_tag, parts: vec![self.poly("s")?] }));
        }
        let parts = self.polys("h", PARTS)?;
        self.ensure(parts.len() == 2, "a public key does not have two parts")?;
        Ok(Body::PublicKey(Owned { context, key_tag, parts }))
    }

    fn ciphertext(&mut self, context: Arc<Stored>, key_tag: Arc<str>) -> Result<StoredCiphertext> {
        let owned = Owned { context, key_tag, parts: self.polys("v", PARTS)? };
        if self.archive.takes(Fork::OldCiphertext)? {
            return Err(self.unsupported("a ciphertext of OpenFHE 1.3.0", OLD_RELEASE_ADVICE));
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
        Ok(StoredCiphertext { owned, slots, level, degree, scale })
    }

    fn keys_of_owner(&mut self, file: &mut KeyFile) -> Result<()> {
        self.archive.open(ELEMENT)?;
        let key_tag = self.tag("key")?;
        if self.archive.takes(Fork::MultiplicationKeys)? {
            let powers =
                self.list("value", KEYS, &mut |parser| parser.key(ELEMENT, &key_tag, None, file))?;
            // Any others are for the third and higher powers of the secret.
            file.keys.extend(powers.into_iter().next());
            return self.close(1);
        }
        self.archive.open("value")?;
        self.unshared()?;
        let mut indices = BTreeSet::new();
        self.list("data", KEYS, &mut |parser| {
            parser.archive.open(ELEMENT)?;
            let index = parser.u32("key")?;
            parser.ensure(indices.insert(index), "a key index is repeated")?;
            let key = parser.key("value", &key_tag, Some(index), file)?;
            file.keys.push(key);
            parser.close(1)
        })?;
        self.close(3)
    }

    fn key(
        &mut self,
        name: &str,
        key_tag: &Arc<str>,
        index: Option<u32>,
        file: &mut KeyFile,
    ) -> Result<StoredKey> {
        file.count += 1;
        self.within(file.count, KEYS)?;
        self.open_pointer(name, Some(EVAL_KEY_TYPE))?;
        self.unshared()?;
        self.open("data", Class::EvalKey)?;
        for class in [Class::BaseEvalKey, Class::Key, Class::Owner] {
            self.open(BASE, class)?;
        }
        let (context, own_tag) = self.key_tag(3)?;
        if file.nested.is_none() {
            file.nested = Some(self.archive.takes(Fork::NestedKey)?);
        }
        let [a, b] = if file.nested == Some(true) {
            self.releases = "1.3";
            let parts = self.list("k", PARTS, &mut |parser| parser.polys(ELEMENT, DIGITS))?;
            parts.try_into().map_err(|_| self.damaged("a key does not have two parts"))?
        } else {
            [self.polys("ak", DIGITS)?, self.polys("bk", DIGITS)?]
        };
        self.ensure(!a.is_empty() && a.len() == b.len(), "a key's digits do not pair up")?;
        self.close(3)?;
        Ok(StoredKey { context, key_tag: key_tag.clone(), own_tag, index, parts: [b, a] })
    }
}
