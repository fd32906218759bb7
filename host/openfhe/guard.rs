//! What an output may not replace.

use std::fs;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::read::{Kind, kinds};
use super::stream::STANDARD_STREAM;
use crate::output::Staged;
use crate::{Error, Result, Source};

impl Staged {
    /// An output of a library call, which may replace anything but a secret key.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        Self::guarded(path, |path| match most_precious(path)? {
            Some(kind @ (Kind::SecretKey | Kind::UnknownKey)) => Err(refuse(
                path,
                format!(
                    "the file holds {}, which is never replaced: take another path",
                    kind.name()
                ),
            )),
            _ => Ok(()),
        })
    }

    /// Creates, writes and commits one such output.
    pub(crate) fn save(path: &Path, write: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let mut file = Self::create(path)?;
        write(&mut file)?;
        file.commit()
    }
}

/// The outputs of a command, which appear together or not at all.
///
/// None may replace a key or a context, whatever its file is called, nor an input, except that a
/// ciphertext may replace a ciphertext. The path `-` stands for standard output or input.
///
/// ```
/// use ferrofhe::{Format, Outputs, Parameters, SecretKey};
///
/// let folder = tempfile::tempdir().unwrap();
/// let (x, y) = (folder.path().join("x"), folder.path().join("y"));
/// let mut outputs = Outputs::stage(&[&x, &y], &[], &[])?;
/// let secret = SecretKey::generate(&Parameters::new(1).build()?)?;
/// secret.encrypt([1.0])?.write_to(outputs.file(0), Format::Binary)?;
/// secret.encrypt([2.0])?.write_to(outputs.file(1), Format::Binary)?;
/// assert!(!x.exists());
/// outputs.commit()?;
/// assert!(x.exists() && y.exists());
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[must_use = "nothing is written without a commit"]
pub struct Outputs(Vec<Staged>);

impl Outputs {
    /// Checks the paths before any work is done. `ciphertexts` and `others` are the outputs, and
    /// `inputs` is every file that the work reads.
    ///
    /// # Errors
    /// If an output cannot be written, would replace what it may not, or is given twice.
    pub fn stage(ciphertexts: &[&Path], others: &[&Path], inputs: &[&Path]) -> Result<Self> {
        let standard = Path::new(STANDARD_STREAM);
        // Standard input may have been redirected from a file.
        let input =
            |&path: &&Path| resolved(if path == standard { "/dev/stdin".as_ref() } else { path });
        let inputs: Vec<PathBuf> = inputs.iter().map(input).collect();
        let (mut files, mut taken) = (Vec::new(), std::collections::BTreeSet::new());
        for (index, &path) in ciphertexts.iter().chain(others).enumerate() {
            let is_ciphertext = index < ciphertexts.len();
            if path == standard {
                if !taken.insert(path.to_owned()) {
                    return Err(Error::argument("only one output can be `-`, standard output"));
                }
                if is_ciphertext && io::stdout().is_terminal() {
                    let reason = "a ciphertext is not written to a terminal: redirect or pipe `-`";
                    return Err(Error::argument(reason));
                }
                files.push(Staged::standard_output());
                continue;
            }
            files.push(Staged::guarded(path, spare_keys_and_contexts)?);
            let place = resolved(path);
            // Any number of outputs can go to a device such as /dev/null.
            if place.exists() && !place.is_file() {
                continue;
            }
            if place.is_file()
                && inputs.contains(&place)
                && !(is_ciphertext && most_precious(path)? == Some(Kind::Ciphertext))
            {
                let reason =
                    "an output may not replace an input of another kind: take another path";
                return Err(refuse(path, reason));
            }
            if !taken.insert(place) {
                return Err(refuse(path, "two outputs would go to this one file"));
            }
        }
        Ok(Self(files))
    }

    /// The writer of one output, counting the ciphertexts first.
    ///
    /// # Panics
    /// If there is no such output.
    pub fn file(&mut self, index: usize) -> &mut impl Write {
        &mut self.0[index]
    }

    /// Puts all the outputs in place.
    ///
    /// # Errors
    /// If one cannot be written. No file is replaced before all are safely on disk.
    pub fn commit(self) -> Result<()> {
        Staged::commit_all(self.0)
    }
}

impl std::fmt::Debug for Outputs {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_list().entries(self.0.iter().map(Staged::path)).finish()
    }
}

fn spare_keys_and_contexts(path: &Path) -> Result<()> {
    match most_precious(path)? {
        None | Some(Kind::Ciphertext) => Ok(()),
        Some(kind) => Err(refuse(
            path,
            format!(
                "the file holds {}, and an output may not replace a key or a context: \
                 take another path",
                kind.name()
            ),
        )),
    }
}

/// A file that cannot be read might hold anything, so that is an error.
fn most_precious(path: &Path) -> Result<Option<Kind>> {
    Ok(kinds(&Source::open(path)?)?.into_iter().max())
}

fn refuse(path: &Path, reason: impl Into<String>) -> Error {
    Error::io(path, io::Error::new(ErrorKind::AlreadyExists, reason.into()))
}

/// One spelling for each file, whether or not it exists yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = fs::canonicalize(Path::new(".").join(path.parent()?)).ok()?;
        Some(folder.join(path.file_name()?))
    };
    fs::canonicalize(path).ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}
