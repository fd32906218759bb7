//! Where an output's content waits until it is whole.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, SpooledTempFile};

use super::litter::Litter;
use crate::source::Memory;

const BUFFER_BYTES: usize = 1 << 16;
/// More than this waits for its pipe in a file with no name. Decrypted values are always less.
const SPOOL_BYTES: usize = 64 << 20;

pub(super) enum Draft {
    /// A file with no name in the target's folder. The system frees it however the process ends.
    Unnamed(BufWriter<File>),
    /// A hidden file beside the target, where the system has no unnamed ones.
    Hidden(BufWriter<File>, HiddenName),
    /// A secret key, which is never on disk under another name than its own.
    Secret(Memory),
    /// For a pipe or a device.
    Spooled(SpooledTempFile),
}

/// Removes its file when it is dropped, or on a signal.
pub(super) struct HiddenName(PathBuf);

impl Drop for HiddenName {
    fn drop(&mut self) {
        let mut litter = Litter::lock();
        drop(fs::remove_file(&self.0));
        litter.forget(&self.0);
    }
}

impl Draft {
    /// A file in `folder`. Only its owner can read a private one.
    pub fn file(folder: &Path, private: bool) -> io::Result<Self> {
        match unnamed::create(folder, private) {
            Some(file) => Ok(Self::Unnamed(BufWriter::with_capacity(BUFFER_BYTES, file))),
            None => Self::hidden(folder, private),
        }
    }

    pub fn hidden(folder: &Path, private: bool) -> io::Result<Self> {
        let mut litter = Litter::lock();
        let (file, path) = with_hidden_name(folder, |path| create_new(path, private))?.keep()?;
        litter.add(&path);
        Ok(Self::Hidden(BufWriter::with_capacity(BUFFER_BYTES, file), HiddenName(path)))
    }

    pub fn spooled() -> Self {
        Self::Spooled(SpooledTempFile::new(SPOOL_BYTES))
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Unnamed(file) | Self::Hidden(file, _) => file,
            Self::Secret(memory) => memory,
            Self::Spooled(spool) => spool,
        }
    }

    /// A full disk may show only when the data is synchronized.
    pub fn settle(&mut self, permissions: Option<&Permissions>) -> io::Result<()> {
        let (Self::Unnamed(file) | Self::Hidden(file, _)) = self else { return Ok(()) };
        file.flush()?;
        if let Some(permissions) = permissions {
            file.get_ref().set_permissions(permissions.clone())?;
        }
        file.get_ref().sync_data()
    }

    pub fn copy_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Self::Unnamed(file) | Self::Hidden(file, _) => {
                file.rewind()?;
                io::copy(file.get_mut(), out)?;
            }
            Self::Secret(memory) => memory.copy_to(out)?,
            Self::Spooled(spool) => {
                spool.rewind()?;
                io::copy(spool, out)?;
            }
        }
        out.flush()
    }

    /// Puts the content at a path where nothing exists.
    pub fn create_at(&mut self, path: &Path) -> io::Result<()> {
        let mut permissions = None;
        match self {
            Self::Unnamed(file) => match unnamed::link(file.get_ref(), path) {
                // A file system may lack links.
                Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                    permissions = Some(file.get_ref().metadata()?.permissions());
                }
                linked => return linked,
            },
            // Through an unnamed file, even a kill cannot leave half a key.
            Self::Secret(memory) => {
                if let Some(mut file) = unnamed::create(folder_of(path), true) {
                    memory.copy_to(&mut file)?;
                    file.sync_data()?;
                    if unnamed::link(&file, path).is_ok() {
                        return Ok(());
                    }
                }
            }
            Self::Hidden(..) | Self::Spooled(_) => {}
        }
        let mut file = create_new(path, true)?;
        let filled = self.copy_to(&mut file).and_then(|()| file.sync_data());
        filled
            .and_then(|()| permissions.map_or(Ok(()), |wanted| file.set_permissions(wanted)))
            .inspect_err(|_| drop(fs::remove_file(path)))
    }

    /// Puts the content at a path, in one step, whatever is there.
    pub fn replace(&mut self, path: &Path) -> io::Result<()> {
        if let Self::Hidden(_, name) = self {
            return fs::rename(&name.0, path);
        }
        if path.symlink_metadata().is_err() {
            return self.create_at(path);
        }
        // No call links over a file, so for an instant the content has a hidden name.
        Ok(with_hidden_name(folder_of(path), |hidden| self.create_at(hidden))?.persist(path)?)
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn with_hidden_name<T>(
    folder: &Path,
    make: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<NamedTempFile<T>> {
    tempfile::Builder::new().prefix(".ferrofhe-").make_in(folder, make)
}

fn create_new(path: &Path, private: bool) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).create_new(true);
    if private {
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    options.open(path)
}

/// Linux's `O_TMPFILE`.
#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, PathBuf, io};

    /// Linking needs a path to the file, and only /proc has one.
    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub fn create(folder: &Path, private: bool) -> Option<File> {
        let mode = Mode::from_raw_mode(if private { 0o600 } else { 0o666 });
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, mode).ok()?);
        handle(&file).exists().then_some(file)
    }

    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, handle(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{ErrorKind, File, Path, io};

    pub fn create(_: &Path, _: bool) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}
