//! Contexts, ciphertexts, and public and secret keys from files.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use zeroize::Zeroizing;

use super::layout::Limb;
use super::read::{Body, Bookkeeping, Document, Input, Owned, StoredCiphertext};
use super::stored::{Origin, Stored};
use crate::backend::{Backend, Form, Shape};
use crate::math::Basis;
use crate::{Ciphertext, Context, Evaluator, FileProblem, Result, Source};

impl Context {
    /// Reads a context that OpenFHE serialized, in either format, with its bootstrap settings.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, holds something else, or uses what ferrofhe does
    /// not support, such as BFV, BGV or BV key switching.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(&Source::open(path)?)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_source(&Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(reader: impl Read) -> Result<Self> {
        Self::from_source(&Source::read_from(reader)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(source: &Source) -> Result<Self> {
        let Document { input, body, .. } = Document::read(source)?;
        match body {
            Body::Context(stored) => context_of(&stored, &input, None),
            other => Err(other.is_not("a context", &input)),
        }
    }
}

impl Ciphertext {
    /// Reads a ciphertext into main memory. A server uses [`Evaluator::load`], which reads straight
    /// to its device.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, holds something else, or belongs to another context.
    pub fn load(context: &Context, path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(context, &Source::open(path)?)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        Self::from_source(context, &Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(context: &Context, reader: impl Read) -> Result<Self> {
        Self::from_source(context, &Source::read_from(reader)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(context: &Context, source: &Source) -> Result<Self> {
        read_ciphertext(source, context, context.host()?.clone())
    }
}

impl Evaluator {
    /// Reads a ciphertext, in either format, to this evaluator's device.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, holds something else, or belongs to another context.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Ciphertext> {
        self.load_source(&Source::open(path)?)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn load_bytes(&self, bytes: &[u8]) -> Result<Ciphertext> {
        self.load_source(&Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(&self, reader: impl Read) -> Result<Ciphertext> {
        self.load_source(&Source::read_from(reader)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn load_source(&self, source: &Source) -> Result<Ciphertext> {
        read_ciphertext(source, &self.context, self.backend.clone())
    }
}

/// The `given` context if the file agrees with it; without one, the file's own.
pub(super) fn context_of(
    stored: &Stored,
    input: &Input,
    given: Option<&Context>,
) -> Result<Context> {
    let context = match given {
        Some(context) => stored.check_matches(context).map(|()| context.clone()),
        None => stored.context(input.format),
    };
    context.map_err(|problem| input.refuse(problem))
}

fn read_ciphertext(
    source: &Source,
    context: &Context,
    home: Arc<dyn Backend>,
) -> Result<Ciphertext> {
    let Document { input, body, .. } = Document::read(source)?;
    let Body::Ciphertext(stored) = body else {
        return Err(body.is_not("a ciphertext", &input));
    };
    let context = context_of(&stored.owned.context, &input, Some(context))?;
    if let Some(origin) = context.origin::<Origin>() {
        origin.read_a_ciphertext.store(true, Ordering::Relaxed);
    }
    upload_ciphertext(stored, &input, context, home)
}

pub(super) fn upload_ciphertext(
    stored: StoredCiphertext,
    input: &Input,
    context: Context,
    home: Arc<dyn Backend>,
) -> Result<Ciphertext> {
    let Owned { key_tag, parts, .. } = stored.owned;
    let Bookkeeping { level, degree, scale, slots } = stored.bookkeeping;
    if !(2..=3).contains(&parts.len()) {
        let count = parts.len();
        return Err(input.invalid(format!(
            "the ciphertext has {count} parts, not 2 or 3: relinearize it first"
        )));
    }
    let limbs = context.limbs().saturating_sub(level as usize);
    let basis = &Limb::all(context.ring())[..limbs];
    if parts.iter().any(|part| *part.basis != *basis) {
        return Err(
            input.invalid(format!("the ciphertext's primes are not those of level {level}"))
        );
    }
    let shape = Shape { basis: Basis::q(limbs), log_len: context.ring().log_n() };
    let parts = parts
        .iter()
        .map(|part| home.upload(shape, Form::Evaluations, &|limb, out| part.read(input, limb, out)))
        .collect::<Result<_>>()?;
    Ciphertext { context, home, parts, limbs, degree, scale, slots: slots as usize, key_tag }
        .checked()
        .map_err(|error| input.invalid(error))
}

/// A public key (b, a) or a secret key (s): evaluations over Q, limb after limb.
pub(crate) struct KeyPolys {
    pub context: Context,
    pub key_tag: Arc<str>,
    pub parts: Vec<Zeroizing<Vec<u64>>>,
}

/// Without a context, takes the one in the file.
pub(crate) fn read_public_key(source: &Source, context: Option<&Context>) -> Result<KeyPolys> {
    let Document { input, body, .. } = Document::read(source)?;
    let expected = "a public key";
    match body {
        Body::PublicKey(key) => key_polys(key, &input, context),
        Body::SecretKey(_) => {
            Err(input.refuse(FileProblem::WrongKind { expected, found: "a secret key" }))
        }
        other => Err(other.is_not(expected, &input)),
    }
}

/// Without a context, takes the one in the file.
pub(crate) fn read_secret_key(source: &Source, context: Option<&Context>) -> Result<KeyPolys> {
    let Document { input, body, .. } = Document::read(source)?;
    let Body::SecretKey(key) = body else {
        return Err(body.is_not("a secret key", &input));
    };
    key.context.check_decryptable().map_err(|problem| input.refuse(problem))?;
    key_polys(key, &input, context)
}

pub(super) fn key_polys(key: Owned, input: &Input, given: Option<&Context>) -> Result<KeyPolys> {
    let context = context_of(&key.context, input, given)?;
    let (qp, n) = (Limb::all(context.ring()), context.ring_dimension());
    let q = &qp[..context.limbs()];
    let mut parts = Vec::new();
    for part in &key.parts {
        // A public key that allows re-encryption, the default up to release 1.4, spans P as well.
        if part.basis.len() < q.len() || !qp.starts_with(&part.basis) {
            return Err(input.invalid("the key's primes are not those of its context"));
        }
        let mut residues = Zeroizing::new(vec![0; q.len() * n]);
        for (limb, out) in residues.chunks_mut(n).enumerate() {
            part.read(input, limb, out)?;
        }
        parts.push(residues);
    }
    Ok(KeyPolys { context, key_tag: key.key_tag, parts })
}
