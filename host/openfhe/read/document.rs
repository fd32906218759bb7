//! A file's objects: which kind each is, and where it ends.

use std::sync::Arc;

use super::archive::{Archive, Fork, Root};
use super::binary::Binary;
use super::cursor::{Cursor, Span};
use super::eval_keys::{KEY_TAGS, KEYS, StoredKey};
use super::input::{Input, format_of_head};
use super::json::Json;
use super::objects::{Owned, PARTS, StoredCiphertext};
use super::parser::{Kind, Limit, Parser};
use crate::openfhe::Format;
use crate::openfhe::layout::{BASE, Class, ELEMENT};
use crate::openfhe::stored::Stored;
use crate::{Error, FileProblem, Result, Source, own_formats};

const OBJECTS: Limit = Limit(KEY_TAGS.0, "objects in a file");
/// Up to this much white space may follow an object, as editors and shells add a line ending.
const MAX_GAP_BYTES: usize = 1 << 12;

/// An object whose structure is sound. Its content has not been checked against any context.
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

impl Document {
    /// The one object of a file, or the first of several maps of keys.
    pub fn read(source: &Source) -> Result<Self> {
        Ok(Self::read_all(source)?.swap_remove(0))
    }

    /// At least one object. Only maps of evaluation keys may follow one another.
    pub fn read_all(source: &Source) -> Result<Vec<Self>> {
        if own_formats::claims(source)? {
            let (expected, found) = ("one of OpenFHE's objects", Kind::Own.name());
            return Err(source.refuse(FileProblem::WrongKind { expected, found }));
        }
        let (mut documents, mut keys) = (Vec::new(), 0);
        let mut next = Some((Input::first(source)?, 0));
        while let Some((input, start)) = next {
            let mut kind = None;
            let outcome = Self::parse(input, start, &mut kind);
            if start > 0 && kind != Some(Kind::EvalKeys) {
                // The kind is unknown if the object is cut short or is none.
                let is_cut =
                    matches!(&outcome, Err(Error::File { problem: FileProblem::Truncated, .. }));
                if kind.is_some() || !is_cut {
                    return Err(source.refuse(trailing(start, kind)));
                }
            }
            let (document, end) = outcome?;
            next = following(&document.input, end)?;
            match (&document.body, next.take()) {
                (Body::Keys(found), following) => (keys, next) = (keys + found.len(), following),
                (_, None) => {}
                (_, Some((input, start))) => {
                    drop(Self::parse(input, start, &mut kind));
                    return Err(source.refuse(trailing(start, kind)));
                }
            }
            documents.push(document);
            for (count, Limit(limit, what)) in [(documents.len(), OBJECTS), (keys, KEYS)] {
                if count > limit {
                    return Err(source.refuse(FileProblem::PastLimit { what, limit }));
                }
            }
        }
        Ok(documents)
    }

    /// Reads the object at `start`, and returns where it ends. Sets `kind` even if it fails.
    fn parse(input: Input, start: u64, kind: &mut Option<Kind>) -> Result<(Self, u64)> {
        *kind = None;
        let cursor = Cursor::over(&input, Span { start, end: input.len() }, input.format);
        let mut run = |archive: &mut dyn Archive| {
            let mut parser = Parser::new(archive);
            let body = parser.document();
            *kind = parser.kind;
            body.map(|body| (body, parser.releases, parser.archive.cursor().position))
        };
        let (body, releases, end) = match input.format {
            Format::Binary => run(&mut Binary::new(cursor)?),
            Format::Json => run(&mut Json::new(cursor)?),
        }?;
        Ok((Self { input: Arc::new(input), releases, body }, end))
    }
}

/// The object after the one that ends at `end`, and where it starts.
fn following(source: &Source, end: u64) -> Result<Option<(Input, u64)>> {
    let bytes = source.bytes_at(end, MAX_GAP_BYTES)?;
    let head = bytes.trim_ascii_start();
    let start = end + (bytes.len() - head.len()) as u64;
    match format_of_head(head) {
        Some(format) => Ok(Some((Input { source: source.clone(), format }, start))),
        None if start == source.len() => Ok(None),
        None => Err(source.refuse(trailing(start, None))),
    }
}

fn trailing(offset: u64, kind: Option<Kind>) -> FileProblem {
    FileProblem::Trailing { offset, found: kind.map_or("unknown data", Kind::name) }
}

/// The kinds of the objects in a file, as far as they can be told even of a damaged, an old or an
/// unsupported one. Empty for what is neither OpenFHE's nor ours.
pub fn kinds(source: &Source) -> Result<Vec<Kind>> {
    if own_formats::claims(source)? {
        return Ok(vec![Kind::Own]);
    }
    let mut kinds = Vec::new();
    let mut next = unless_refused(Input::first(source))?.map(|input| (input, 0));
    while let Some((input, start)) = next.take().filter(|_| kinds.len() < OBJECTS.0) {
        let mut kind = None;
        if let Some((document, end)) = unless_refused(Document::parse(input, start, &mut kind))? {
            next = unless_refused(following(&document.input, end))?.flatten();
        }
        kinds.extend(kind);
    }
    Ok(kinds)
}

/// The kind of the first object, without reading through gigabytes of keys.
pub fn first_kind(source: &Source) -> Result<Option<Kind>> {
    if own_formats::claims(source)? {
        return Ok(Some(Kind::Own));
    }
    let Some(input) = unless_refused(Input::first(source))? else { return Ok(None) };
    let cursor = Cursor::over(&input, Span { start: 0, end: input.len() }, input.format);
    let root = match input.format {
        Format::Binary => Binary::new(cursor).and_then(|mut archive| archive.root()),
        Format::Json => Json::new(cursor).and_then(|mut archive| archive.root()),
    };
    let mut kind = None;
    match unless_refused(root)? {
        Some(Root::Pointer) => drop(unless_refused(Document::parse(input, 0, &mut kind))?),
        Some(Root::Vector { .. }) | None => {}
        Some(_) => kind = Some(Kind::EvalKeys),
    }
    Ok(kind)
}

fn unless_refused<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::File { .. }) => Ok(None),
        other => other.map(Some),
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

impl Parser<'_> {
    fn document(&mut self) -> Result<Body> {
        let root = self.archive.root()?;
        if !matches!(root, Root::Pointer | Root::Vector { .. }) {
            self.kind = Some(Kind::EvalKeys);
        }
        let body = match root {
            Root::Pointer => self.root_object()?,
            Root::KeysByTag => Body::Keys(self.keys_by_tag()?),
            Root::KeysByIndex { shared } => Body::Keys(self.keys_by_index(shared)?),
            Root::Vector { depth } => return Err(self.refuse_vector(depth)?),
            Root::VectorOfKeys => {
                let advice = "write them with SerializeEvalMultKey or SerializeEvalAutomorphismKey";
                return Err(self.unsupported("a serialized std::vector of evaluation keys", advice));
            }
        };
        self.close(1).map(|()| body)
    }

    fn refuse_vector(&mut self, depth: usize) -> Result<Error> {
        for name in &[BASE, ELEMENT][..depth] {
            self.archive.open_list(name)?;
        }
        let feature = match self.open_root(ELEMENT)? {
            0 => "a serialized std::vector of contexts",
            1 => "a serialized std::vector of ciphertexts",
            _ => "a serialized std::vector of keys",
        };
        Ok(self.unsupported(feature, "serialize each element to a file of its own"))
    }

    /// Opens an object and its base classes. Their number, which it returns, tells the kind.
    fn open_root(&mut self, name: &str) -> Result<usize> {
        // Of all roots, only a key-switching key has a named type.
        self.open_pointer(name, None).inspect_err(|error| {
            if let Error::File { problem: FileProblem::Unsupported { .. }, .. } = error {
                self.kind = Some(Kind::EvalKeys);
            }
        })?;
        self.unshared()?;
        self.open_first("data")?;
        let mut bases = 0;
        while bases < 2 && !self.archive.takes(Fork::NoMoreBases)? {
            self.open_first(BASE)?;
            bases += 1;
        }
        let (kind, classes): (_, &[Class]) = match bases {
            0 => (Kind::Context, &[Class::Context]),
            1 => (Kind::Ciphertext, &[Class::Ciphertext, Class::Owner]),
            _ => (Kind::UnknownKey, &[Class::PublicOrSecretKey, Class::Key, Class::Owner]),
        };
        self.kind = Some(kind);
        for &class in classes {
            self.seen.is_first(class);
        }
        Ok(bases)
    }

    fn root_object(&mut self) -> Result<Body> {
        let bases = self.open_root(BASE)?;
        if bases == 0 {
            let context = self.context_members()?;
            return self.close(3).map(|()| Body::Context(context));
        }
        let (context, key_tag) = self.key_tag(bases)?;
        let body = if bases == 1 {
            let owned = Owned { context, key_tag, parts: self.polys("v", PARTS)? };
            Body::Ciphertext(StoredCiphertext { owned, bookkeeping: self.bookkeeping()? })
        } else if self.archive.takes(Fork::SecretKey)? {
            self.kind = Some(Kind::SecretKey);
            Body::SecretKey(Owned { context, key_tag, parts: vec![self.poly("s")?] })
        } else {
            let parts = self.polys("h", PARTS)?;
            self.ensure(parts.len() == 2, "a public key does not have two parts")?;
            self.kind = Some(Kind::PublicKey);
            Body::PublicKey(Owned { context, key_tag, parts })
        };
        self.close(3).map(|()| body)
    }
}
