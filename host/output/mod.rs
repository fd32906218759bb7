//! Files that appear whole or not at all.

mod draft;
mod litter;
mod space;
#[cfg(test)]
mod tests;

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use draft::{Draft, folder_of};
use litter::Litter;
pub use litter::clean_up_on_signals;
pub(crate) use litter::create_folder;
pub(crate) use space::check_free_space;

use crate::source::Memory;
use crate::{Error, Result};

/// Refuses to let an output replace the regular file at a path.
pub(crate) type Guard = fn(&Path) -> Result<()>;

/// An output that takes its name on commit. Dropping it leaves nothing.
pub(crate) struct Staged {
    path: PathBuf,
    target: Target,
    guard: Guard,
    /// Made by the first write, so that it does not wait through a long computation.
    draft: Option<Draft>,
}

enum Target {
    /// Where the path leads, and the permissions of the file that is there now.
    File(PathBuf, Option<Permissions>),
    /// Readable by its owner alone, and never over another file.
    Secret,
    /// A pipe or a device, which a rename would destroy: the content is copied to it.
    Stream,
    StandardOutput,
}

impl Staged {
    /// Refuses at once a path that cannot be written. `guard` judges a file that is already there,
    /// now and again on commit. [`Staged::create`] has the library's usual guard.
    pub(crate) fn guarded(path: &Path, guard: Guard) -> Result<Self> {
        let target = Target::of(path).map_err(|error| Error::io(path, error))?;
        Self { path: path.to_owned(), target, guard, draft: None }.probed()
    }

    /// A secret key's file: mode 0600, at a path where nothing exists.
    pub(crate) fn secret(path: &Path) -> Result<Self> {
        if path.symlink_metadata().is_ok() {
            let reason = "the file exists, and a secret key is never written over one";
            return Err(Error::io(path, io::Error::new(ErrorKind::AlreadyExists, reason)));
        }
        Ok(Self { target: Target::Secret, ..Self::guarded(path, |_| Ok(()))? })
    }

    pub(crate) fn standard_output() -> Self {
        let (path, target) = ("standard output".into(), Target::StandardOutput);
        Self { path, target, guard: |_| Ok(()), draft: None }
    }

    fn probed(mut self) -> Result<Self> {
        self.check_guard()?;
        self.draft().map(drop).map_err(|error| self.error(error))?;
        self.draft = None;
        Ok(self)
    }

    fn check_guard(&self) -> Result<()> {
        let replaces = matches!(&self.target, Target::File(path, _) if path.is_file());
        if replaces { (self.guard)(&self.path) } else { Ok(()) }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Names the target in an error from writing.
    pub(crate) fn error(&self, source: io::Error) -> Error {
        Error::io(&self.path, source)
    }

    pub(crate) fn commit(self) -> Result<()> {
        Self::commit_all(vec![self])
    }

    /// Replaces no file before every output is safely on disk.
    pub(crate) fn commit_all(mut outputs: Vec<Self>) -> Result<()> {
        for output in &mut outputs {
            output.settle().map_err(|error| output.error(error))?;
        }
        outputs.iter().try_for_each(Self::check_guard)?;
        let (mut streams, mut files): (Vec<_>, Vec<_>) = outputs
            .iter_mut()
            .partition(|output| matches!(output.target, Target::Stream | Target::StandardOutput));
        // A pipe can block for ever, so it is written while signals still get through.
        for stream in &mut streams {
            stream.publish().map_err(|error| stream.error(error))?;
        }
        // New files go first, since they can be taken back if a later one fails.
        files.sort_by_key(|file| file.replaces());
        let _signals_wait = Litter::lock();
        for index in 0..files.len() {
            if let Err(error) = files[index].publish() {
                for file in files[..index].iter().filter(|file| !file.replaces()) {
                    drop(fs::remove_file(&file.path));
                }
                return Err(files[index].error(error));
            }
        }
        Ok(())
    }

    fn replaces(&self) -> bool {
        matches!(self.target, Target::File(_, Some(_)))
    }

    fn draft(&mut self) -> io::Result<&mut Draft> {
        let draft = match (self.draft.take(), &self.target) {
            (Some(draft), _) => draft,
            (None, Target::File(path, old)) => Draft::file(folder_of(path), old.is_some())?,
            (None, Target::Secret) => Draft::Secret(Memory::default()),
            (None, Target::Stream | Target::StandardOutput) => Draft::spooled(),
        };
        Ok(self.draft.insert(draft))
    }

    fn settle(&mut self) -> io::Result<()> {
        let permissions = match &self.target {
            Target::File(_, permissions) => permissions.clone(),
            _ => None,
        };
        self.draft()?.settle(permissions.as_ref())
    }

    fn publish(&mut self) -> io::Result<()> {
        let draft = self.draft.as_mut().expect("it was settled");
        match &self.target {
            Target::File(path, _) => draft.replace(path),
            Target::Secret => draft.create_at(&self.path),
            Target::Stream => draft.copy_to(&mut fs::File::options().write(true).open(&self.path)?),
            Target::StandardOutput => draft.copy_to(&mut io::stdout().lock()),
        }
    }

    /// Carries the path through code that sees only a writer. `Error::io` unpacks it.
    fn named(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), self.error(error))
    }
}

impl Target {
    fn of(path: &Path) -> io::Result<Self> {
        let ends_in_name = path.file_name().is_some_and(|name| {
            path.as_os_str().as_encoded_bytes().ends_with(name.as_encoded_bytes())
        });
        match fs::metadata(path) {
            Ok(found) if found.is_dir() => Err(ErrorKind::IsADirectory.into()),
            Ok(found) if !found.is_file() => Ok(Self::Stream),
            Ok(found) if found.permissions().readonly() => {
                Err(io::Error::new(ErrorKind::PermissionDenied, "the file is read-only"))
            }
            Ok(found) => Ok(Self::File(fs::canonicalize(path)?, Some(found.permissions()))),
            Err(error) if error.kind() == ErrorKind::NotFound && ends_in_name => {
                Ok(Self::File(path.to_owned(), None))
            }
            Err(error) => Err(error),
        }
    }
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.draft()
            .and_then(|draft| draft.writer().write(bytes))
            .map_err(|error| self.named(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.draft().and_then(|draft| draft.writer().flush()).map_err(|error| self.named(error))
    }
}
