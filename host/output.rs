//! Files that appear whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::{Error, Result};

const BUFFER_BYTES: usize = 1 << 16;

/// An output that is written beside its target and renamed on commit. Dropping it leaves nothing.
pub(crate) struct Staged {
    path: PathBuf,
    target: Target,
    /// Made by the first write, so that a kill during a long computation leaves no litter.
    file: Option<BufWriter<NamedTempFile>>,
}

enum Target {
    /// Where the path leads, and the permissions of the file that is there now.
    Replace(PathBuf, Option<Permissions>),
    /// For its owner's eyes only, and never over another file.
    Secret,
    /// A pipe or a device, which a rename would destroy: the content is copied to it.
    Stream,
}

impl Staged {
    /// Refuses at once a path that cannot be written.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        Self::probed(path, Target::of(path))
    }

    /// The same with mode 0600 and no buffer, for a path at which nothing exists.
    pub(crate) fn secret(path: &Path) -> Result<Self> {
        let target = if path.symlink_metadata().is_ok() {
            let reason = "the file exists, and a secret key is never written over one";
            Err(io::Error::new(ErrorKind::AlreadyExists, reason))
        } else {
            Target::of(path).map(|_| Target::Secret)
        };
        Self::probed(path, target)
    }

    fn probed(path: &Path, target: io::Result<Target>) -> Result<Self> {
        let staged = target.and_then(|target| {
            let staged = Self { path: path.to_owned(), target, file: None };
            staged.temporary()?;
            Ok(staged)
        });
        staged.map_err(|source| Error::Io { path: path.to_owned(), source })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Names the target in an error from writing.
    pub(crate) fn error(&self, source: io::Error) -> Error {
        Error::Io { path: self.path().to_owned(), source }
    }

    pub(crate) fn commit(self) -> Result<()> {
        Self::commit_all(vec![self])
    }

    /// Replaces no file before every output is safely on disk.
    pub(crate) fn commit_all(mut outputs: Vec<Self>) -> Result<()> {
        for output in &mut outputs {
            output.settle().map_err(|source| output.error(source))?;
        }
        // Those that can still fail go first.
        outputs.sort_by_key(|output| matches!(output.target, Target::Replace(..)));
        for mut output in outputs {
            output.publish().map_err(|source| output.error(source))?;
        }
        Ok(())
    }

    fn temporary(&self) -> io::Result<NamedTempFile> {
        let folder = match &self.target {
            Target::Replace(path, _) => path.with_file_name(""),
            Target::Secret => self.path.with_file_name(""),
            Target::Stream => std::env::temp_dir(),
        };
        let mut options = File::options();
        options.read(true).write(true).create_new(true);
        #[cfg(unix)]
        if !matches!(self.target, Target::Replace(_, None)) {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        tempfile::Builder::new().prefix(".ferrofhe-").make_in(folder, |path| options.open(path))
    }

    fn file(&mut self) -> io::Result<&mut BufWriter<NamedTempFile>> {
        let capacity = if matches!(self.target, Target::Secret) { 0 } else { BUFFER_BYTES };
        let file = match self.file.take() {
            Some(file) => file,
            None => BufWriter::with_capacity(capacity, self.temporary()?),
        };
        Ok(self.file.insert(file))
    }

    /// A full disk may show only when the data is synchronized.
    fn settle(&mut self) -> io::Result<()> {
        let file = self.file()?;
        file.flush()?;
        file.get_ref().as_file().sync_data()
    }

    fn publish(&mut self) -> io::Result<()> {
        let mut file = self.file.take().expect("it was settled").into_inner()?;
        match &self.target {
            Target::Replace(path, permissions) => {
                if let Some(permissions) = permissions {
                    file.as_file().set_permissions(permissions.clone())?;
                }
                file.persist(path)?;
            }
            Target::Secret => drop(file.persist_noclobber(&self.path)?),
            Target::Stream => {
                file.rewind()?;
                io::copy(&mut file, &mut File::options().write(true).open(&self.path)?)?;
            }
        }
        Ok(())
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
            Ok(found) => Ok(Self::Replace(fs::canonicalize(path)?, Some(found.permissions()))),
            Err(error) if error.kind() == ErrorKind::NotFound && ends_in_name => {
                Ok(Self::Replace(path.to_owned(), None))
            }
            Err(error) => Err(error),
        }
    }
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file()?.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn staged(path: &Path, content: &str) -> Staged {
        let mut output = Staged::create(path).unwrap();
        output.write_all(content.as_bytes()).unwrap();
        output.flush().unwrap();
        output
    }

    #[test]
    fn only_a_commit_changes_the_target() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("z");
        let files = || fs::read_dir(folder.path()).unwrap().count();
        let idle = Staged::create(&path).unwrap();
        assert_eq!(files(), 0);
        drop(idle);
        staged(&path, "old").commit().unwrap();
        drop(staged(&path, "dropped"));
        let pending = staged(&path, "new");
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        pending.commit().unwrap();
        assert_eq!((fs::read_to_string(&path).unwrap().as_str(), files()), ("new", 1));
    }

    #[test]
    fn unwritable_paths_are_refused_up_front() {
        let folder = tempfile::tempdir().unwrap();
        let locked = File::create(folder.path().join("locked")).unwrap();
        let mut permissions = locked.metadata().unwrap().permissions();
        permissions.set_readonly(true);
        locked.set_permissions(permissions).unwrap();
        for name in ["", "absent/z", "absent/", "locked", "locked/z", &"n".repeat(300)] {
            assert!(Staged::create(&folder.path().join(name)).is_err(), "{name}");
        }
    }

    #[test]
    fn a_secret_replaces_nothing_and_holds_back_its_companions() {
        let folder = tempfile::tempdir().unwrap();
        let (secret, public) = (folder.path().join("secret"), folder.path().join("public"));
        let outputs = vec![staged(&public, "public"), Staged::secret(&secret).unwrap()];
        fs::write(&secret, "came first").unwrap();
        assert!(Staged::secret(&secret).is_err() && Staged::commit_all(outputs).is_err());
        assert_eq!(fs::read_to_string(&secret).unwrap(), "came first");
        assert!(!public.exists());
    }

    #[cfg(unix)]
    #[test]
    fn links_and_modes_are_kept() {
        use std::os::unix::fs::{PermissionsExt, symlink};
        let folder = tempfile::tempdir().unwrap();
        let [real, link, secret] = ["real", "link", "secret"].map(|name| folder.path().join(name));
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        fs::write(&real, "old").unwrap();
        fs::set_permissions(&real, Permissions::from_mode(0o640)).unwrap();
        symlink(&real, &link).unwrap();
        Staged::commit_all(vec![staged(&link, "new"), Staged::secret(&secret).unwrap()]).unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read_to_string(&real).unwrap(), "new");
        assert_eq!((mode(&real), mode(&secret)), (0o640, 0o600));
    }

    #[cfg(unix)]
    #[test]
    fn a_pipe_is_written_to_and_not_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| fs::read_to_string(&pipe).unwrap());
            staged(&pipe, "through").commit().unwrap();
            assert_eq!(reader.join().unwrap(), "through");
        });
        assert!(!pipe.is_file());
    }
}
