//! Loading evaluation keys from files, folders and bytes.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::ephemeral_key::widen_ephemeral_key;
use super::file_key::{FileKey, has_spare_prime};
use super::layout::{Limb, key_purpose};
use super::read::{Body, Document, Input, Kind, StoredKey, first_kind};
use crate::backend::KeySource;
use crate::ckks::keys::KeyKind;
use crate::math::Basis;
use crate::warning::warn_once;
use crate::{Context, Error, EvalKeys, FileProblem, Result, Source, own_formats};

impl EvalKeys {
    /// Indexes files from `SerializeEvalMultKey` and `SerializeEvalAutomorphismKey`, and serialized
    /// key maps such as those of `EvalSumRowsKeyGen`, in either format. The files stay open, and a
    /// key is read when an operation first uses it.
    ///
    /// A file may be several key files joined, and may hold the keys of several clients. Those made
    /// under other contexts are passed over. Of two different keys with one tag and purpose, the
    /// first is kept and a warning is logged.
    ///
    /// # Errors
    /// If a file cannot be read, is damaged, holds something else, or has keys of other contexts
    /// only. A residue out of range, or a file rewritten in place, fails the operation that reads it.
    pub fn load(
        context: &Context,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
    ) -> Result<Self> {
        Self::from_sources(
            context,
            &paths.into_iter().map(Source::open).collect::<Result<Vec<_>>>()?,
        )
    }

    /// Loads the evaluation keys in a folder, such as `ferrofhe keygen` writes.
    ///
    /// # Errors
    /// As [`sources_in`](Self::sources_in) and [`load`](Self::load).
    pub fn load_folder(context: &Context, folder: impl AsRef<Path>) -> Result<Self> {
        Self::from_sources(context, &Self::sources_in(folder)?)
    }

    /// As [`load`](Self::load), from the content of one key file or of several joined. The keys
    /// keep a copy of it.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        Self::from_sources(context, &[Source::from_bytes(bytes)?])
    }

    /// As [`from_bytes`](Self::from_bytes), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(context: &Context, reader: impl Read) -> Result<Self> {
        Self::from_sources(context, &[Source::read_from(reader)?])
    }

    /// As [`load`](Self::load), from opened inputs.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_sources(context: &Context, sources: &[Source]) -> Result<Self> {
        let mut keys = Self::none(context);
        for (index, source) in sources.iter().enumerate() {
            if sources[..index].iter().any(|earlier| earlier.is_same(source)) {
                continue;
            }
            for part in &own_formats::parts(source)? {
                if own_formats::claims(part)? {
                    own_formats::add_keys(&mut keys, part)?;
                } else {
                    keys.add_documents(Document::read_all(part)?, part)?;
                }
            }
        }
        Ok(keys)
    }

    /// The files of evaluation keys in a folder, told by their content, in the order of their names.
    ///
    /// Hidden files, subfolders and files of other kinds are passed over. So is a secret key, with
    /// a warning, since it should not be on a server.
    ///
    /// # Errors
    /// If the folder or one of its files cannot be read.
    pub fn sources_in(folder: impl AsRef<Path>) -> Result<Vec<Source>> {
        let folder = folder.as_ref();
        let listed = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let mut entries = listed.map_err(|error| Error::io(folder, error))?;
        entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        entries.sort_by_key(fs::DirEntry::file_name);
        let mut sources = Vec::new();
        for path in entries.iter().map(fs::DirEntry::path).filter(|path| path.is_file()) {
            let source = match Source::open(&path) {
                // A secret key's mode keeps other users out.
                Err(error) if is_private(&error) => {
                    warn_once(format!("{error}; the file was passed over"));
                    continue;
                }
                opened => opened?,
            };
            match first_kind(&source)? {
                Some(Kind::EvalKeys | Kind::Own) => sources.push(source),
                Some(Kind::SecretKey) => warn_once(source.describe(
                    "this secret key was not loaded, and it should not be on a server: \
                     whoever has it can decrypt everything",
                )),
                _ => {}
            }
        }
        Ok(sources)
    }

    pub(super) fn add_documents(
        &mut self,
        documents: Vec<Document>,
        source: &Source,
    ) -> Result<()> {
        let basis = Limb::all(self.context.ring());
        let (mut any_matched, mut first_problem) = (false, None::<FileProblem>);
        let mut left_out = Vec::new();
        for Document { input, body, .. } in documents {
            let Body::Keys(keys) = body else {
                return Err(body.is_not("multiplication or automorphism keys", &input));
            };
            for run in runs_of_one_context(keys) {
                if let Err(problem) = run[0].context.check_matches(&self.context) {
                    first_problem.get_or_insert(problem);
                    continue;
                }
                any_matched = true;
                for key in run {
                    let key_tag = key.key_tag.clone();
                    if let Some((key_kind, key)) = self.checked_key(key, &basis, &input)?
                        && !self.insert_unless_taken(&key_tag, key_kind, key)
                    {
                        left_out.push(key_tag);
                    }
                }
            }
        }
        if let Some(key_tag) = left_out.first() {
            warn_once(source.describe(format_args!(
                "left out {} of its keys: a different key for the same operation and tag \
                 ({key_tag:?}) was loaded before, and the first is kept",
                left_out.len()
            )));
        }
        first_problem.filter(|_| !any_matched).map_or(Ok(()), |problem| Err(source.refuse(problem)))
    }

    /// Returns false, and changes nothing, if a different key has this tag and kind.
    pub(crate) fn insert_unless_taken(
        &mut self,
        key_tag: &str,
        key_kind: KeyKind,
        key: Arc<dyn KeySource>,
    ) -> bool {
        let Some(first) = self.clients.get(key_tag).and_then(|keys| keys.get(&key_kind)) else {
            self.insert(key_tag, key_kind, key);
            return true;
        };
        let [mut a, mut b] = [(); 2].map(|()| vec![0; self.context.ring_dimension()]);
        Arc::ptr_eq(first, &key)
            || key_limbs(&self.context, key_kind).all(|(digit, part, prime)| {
                first.read(digit, part, prime, &mut a).is_ok()
                    && key.read(digit, part, prime, &mut b).is_ok()
                    && a == b
            })
    }

    /// `None` for a key that this context has no use for.
    fn checked_key(
        &self,
        key: StoredKey,
        basis: &[Limb],
        input: &Arc<Input>,
    ) -> Result<Option<(KeyKind, Arc<dyn KeySource>)>> {
        let StoredKey { key_tag, own_tag, index, parts, .. } = key;
        let Some(key_kind) = key_purpose(index, self.context.ring()) else {
            let index = index.unwrap_or_default();
            return Err(input.invalid(format!("the key index {index} is no automorphism")));
        };
        let mut key = FileKey { input: input.clone(), parts, missing_prime: None };
        if key_kind == KeyKind::ToEphemeral {
            // Only a bootstrap from a single prime can use it. Its own tag is the ephemeral secret's.
            if self.context.spec().primes_per_level > 1 {
                return Ok(None);
            }
            let ring = key.ephemeral_ring(basis[0])?;
            return Ok(Some((key_kind, widen_ephemeral_key(&self.context, ring, Arc::new(key)))));
        }
        if own_tag != key_tag {
            let reason = format!("a key tagged {own_tag:?} is filed under the tag {key_tag:?}");
            return Err(input.invalid(reason));
        }
        let stored = key.parts[0][0].basis.len();
        if stored + 1 == basis.len() && has_spare_prime(&self.context) {
            key.missing_prime = Some(basis[stored].prime);
        }
        let expected = basis.len() - usize::from(key.missing_prime.is_some());
        key.check_shape(self.context.spec().dnum, &basis[..expected])?;
        Ok(Some((key_kind, Arc::new(key))))
    }
}

fn is_private(error: &Error) -> bool {
    matches!(error, Error::Io { source, .. } if source.kind() == std::io::ErrorKind::PermissionDenied)
}

/// The digit, the part and the prime of every limb of a key.
pub(crate) fn key_limbs(
    context: &Context,
    key_kind: KeyKind,
) -> impl Iterator<Item = (usize, usize, usize)> {
    let limbs = if key_kind == KeyKind::ToEphemeral { 1 } else { context.limbs() };
    let ring = context.ring();
    (0..2 * ring.digits(limbs).len()).flat_map(move |poly| {
        ring.indices(Basis::qp(limbs)).map(move |prime| (poly / 2, poly % 2, prime))
    })
}

fn runs_of_one_context(keys: Vec<StoredKey>) -> Vec<Vec<StoredKey>> {
    let mut runs: Vec<Vec<StoredKey>> = Vec::new();
    for key in keys {
        match runs.last_mut() {
            Some(run) if Arc::ptr_eq(&run[0].context, &key.context) => run.push(key),
            _ => runs.push(vec![key]),
        }
    }
    runs
}
