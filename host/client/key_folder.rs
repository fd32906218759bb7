//! A client's whole set of key files, written together.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::files::KeyFile;
use super::{KeySet, SecretKey};
use crate::output::{Staged, check_free_space, create_folder};
use crate::{Context, Error, ExtendedBootstrap, Format, Result};

/// The files that `ferrofhe keygen` writes: a context, a new secret key and its public key, and
/// evaluation keys. All of them appear or none does, and no file is ever replaced.
///
/// ```
/// use ferrofhe::{EvalKeys, KeyFolder, KeySet, Parameters};
///
/// let folder = tempfile::tempdir().unwrap();
/// let context = Parameters::new(1).build()?;
/// let files = KeyFolder::new(folder.path(), &context, KeySet::new().multiplication());
/// assert!(files.check()? < 10 << 20);
/// assert_eq!(files.write()?.len(), 4);
/// let keys = EvalKeys::load_folder(&context, folder.path())?;
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct KeyFolder<'a> {
    folder: PathBuf,
    context: &'a Context,
    keys: KeySet,
    format: Format,
    writes_context: bool,
    secret: Option<&'a SecretKey>,
}

#[derive(Clone, Copy)]
enum Content {
    Context,
    SecretKey,
    PublicKey,
    EvalKeys(KeyFile),
    BootstrapKey(ExtendedBootstrap),
}

impl Context {
    /// Reads the context of a folder that [`KeyFolder`] wrote: `context.bin`, or else `context.json`.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn load_folder(folder: impl AsRef<Path>) -> Result<Self> {
        let [binary, json] = ["context.bin", "context.json"].map(|name| folder.as_ref().join(name));
        Self::load(if json.exists() && !binary.exists() { json } else { binary })
    }
}

impl<'a> KeyFolder<'a> {
    /// For a new secret key under `context`. The folder is made if need be.
    pub fn new(folder: impl AsRef<Path>, context: &'a Context, keys: KeySet) -> Self {
        let folder = folder.as_ref().to_owned();
        Self { folder, context, keys, format: Format::Binary, writes_context: true, secret: None }
    }

    /// For more evaluation keys of a secret key that exists. Nothing else is written.
    pub fn for_secret(folder: impl AsRef<Path>, secret: &'a SecretKey, keys: KeySet) -> Self {
        Self { secret: Some(secret), ..Self::new(folder, secret.context(), keys).without_context() }
    }

    /// Leaves out the context, for one that is in a file already.
    pub fn without_context(self) -> Self {
        Self { writes_context: false, ..self }
    }

    /// The encoding of the files, whose names end in `.bin` or `.json`. The default is binary.
    /// The key of an extended bootstrap, `bootstrap-key.bin`, is binary either way.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// About how many bytes the files will take.
    ///
    /// # Errors
    /// As [`KeySet::bytes`].
    pub fn bytes(&self) -> Result<u64> {
        let poly = (self.context.limbs() * self.context.ring_dimension() * size_of::<u64>()) as u64;
        let binary =
            self.keys.bytes(self.context)? + if self.secret.is_none() { 3 * poly } else { 0 };
        if self.format == Format::Binary {
            return Ok(binary);
        }
        let never_text =
            self.keys.extended_bootstrap.map_or(Ok(0), |key| key.bytes(self.context))?;
        // As text, a word of 8 bytes takes up to 19 digits and a comma.
        Ok((binary - never_text) / 2 * 5 + never_text)
    }

    /// Makes the refusals that [`write`](Self::write) starts with, and returns [`bytes`](Self::bytes).
    ///
    /// # Errors
    /// If one of the files exists, the disk lacks the space, or there is nothing to write; and as
    /// [`KeySet::bytes`].
    pub fn check(&self) -> Result<u64> {
        let (files, bytes) = (self.files()?, self.bytes()?);
        if files.is_empty() {
            return Err(Error::argument(
                "no key was asked for: give --for, --rotations or the like",
            ));
        }
        if let Some((path, _)) = files.iter().find(|(path, _)| path.symlink_metadata().is_ok()) {
            let reason = "the file exists, and keygen overwrites none: take another folder";
            return Err(Error::io(path, io::Error::new(ErrorKind::AlreadyExists, reason)));
        }
        check_free_space(&self.folder, bytes).map(|()| bytes)
    }

    /// Makes the keys and writes the files, holding one evaluation key at a time. Returns their paths.
    ///
    /// # Errors
    /// Those of [`check`](Self::check); if a file cannot be written; and [`Error::Cancelled`] from
    /// the key set's [watcher](KeySet::watched).
    pub fn write(&self) -> Result<Vec<PathBuf>> {
        self.check()?;
        let _removed_if_left_empty = create_folder(&self.folder)?;
        let generated;
        let secret = match self.secret {
            Some(secret) => secret,
            None => {
                generated = SecretKey::generate(self.context)?;
                &generated
            }
        };
        let (files, format) = (self.files()?, self.format);
        let stage = |(path, content): &(PathBuf, Content)| match *content {
            Content::Context => {
                let mut file = Staged::create(path)?;
                self.context.write_to(&mut file, format).map(|()| file)
            }
            Content::SecretKey => secret.stage(path, format),
            Content::PublicKey => secret.public_key()?.stage(path, format),
            Content::EvalKeys(file) => secret.stage_keys(&self.keys, file, path, format),
            Content::BootstrapKey(options) => {
                let mut file = Staged::create(path)?;
                secret.write_extended(options, &self.keys, &mut file).map(|()| file)
            }
        };
        Staged::commit_all(files.iter().map(stage).collect::<Result<_>>()?)?;
        Ok(files.into_iter().map(|(path, _)| path).collect())
    }

    fn files(&self) -> Result<Vec<(PathBuf, Content)>> {
        let has = |file| self.keys.key_kinds_in(self.context, file).map(|kinds| !kinds.is_empty());
        let (mult, rotation) = (KeyFile::Multiplication, KeyFile::Rotation);
        let all = [
            ("context", Content::Context, self.writes_context),
            ("secret-key", Content::SecretKey, self.secret.is_none()),
            ("public-key", Content::PublicKey, self.secret.is_none()),
            ("mult-key", Content::EvalKeys(mult), has(mult)?),
            ("rotation-keys", Content::EvalKeys(rotation), has(rotation)?),
        ];
        let extension = if self.format == Format::Json { "json" } else { "bin" };
        let path = |name: &str| self.folder.join(name).with_extension(extension);
        let bootstrap_key =
            |options| (self.folder.join("bootstrap-key.bin"), Content::BootstrapKey(options));
        Ok(all
            .into_iter()
            .filter(|file| file.2)
            .map(|(name, content, _)| (path(name), content))
            .chain(self.keys.extended_bootstrap.map(bootstrap_key))
            .collect())
    }
}
