//! Where objects are read from: a file that stays on disk, or bytes in memory.

mod memory;

use std::fmt;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) use memory::Memory;

use crate::{Error, FileProblem, Result};

/// The path of bytes, readers and writers in errors.
pub(crate) const NO_NAME: &str = "";

/// A stream is held in memory. Only evaluation keys can be this large, and they can be files.
const MAX_STREAM_GIB: usize = 16;
/// A stream is first judged at this length, and again each time that it has doubled.
const FIRST_LOOK_BYTES: u64 = 1 << 16;

/// An opened input: a file, a pipe, standard input, a reader or bytes. Cloning is cheap.
///
/// Every `load`, `from_bytes` and `read_from` goes through one. Use it directly to look at an input
/// before deciding what to read it as, since a pipe can be opened only once.
///
/// ```
/// use ferrofhe::{Context, Format, Parameters, Source};
///
/// let bytes = Parameters::new(1).build()?.to_bytes(Format::Json)?;
/// let source = Source::from_bytes(&bytes)?.named("the request");
/// assert_eq!(source.format()?, Some(Format::Json));
/// assert_eq!(Context::from_source(&source)?.depth(), 1);
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Clone)]
pub struct Source {
    name: PathBuf,
    data: Arc<Data>,
    /// The part of the data that it stands for, if not all.
    window: Option<Range<u64>>,
}

enum Data {
    /// With its state when it was opened. It stays open, so renaming another over it does no harm.
    File(File, Box<Metadata>),
    Memory(Memory),
}

impl Source {
    /// Copies the content of a file. The copy is wiped when it is dropped.
    ///
    /// # Errors
    /// If there is no memory for the copy.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (name, mut memory) = (Path::new(NO_NAME), Memory::default());
        memory.write_all(bytes).map_err(|error| Error::io(name, error))?;
        Ok(Self::in_memory(name, memory))
    }

    /// The same input, with this name in errors and warnings.
    #[must_use]
    pub fn named(self, name: impl Into<PathBuf>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The path or the name. It is empty for bytes and readers that were given none.
    pub fn name(&self) -> &Path {
        &self.name
    }

    pub(crate) fn in_memory(name: &Path, memory: Memory) -> Self {
        Self { name: name.to_owned(), data: Arc::new(Data::Memory(memory)), window: None }
    }

    /// Opens a regular file, or reads anything else as [`Self::stream`] does.
    pub(crate) fn file(path: &Path, may_go_on: fn(&Self) -> bool) -> Result<Self> {
        let failed = |error| Error::io(path, error);
        let mut file = File::open(path).map_err(failed)?;
        let opened = file.metadata().map_err(failed)?;
        if opened.is_dir() {
            return Err(failed(ErrorKind::IsADirectory.into()));
        }
        if !opened.is_file() {
            return Self::stream(path, &mut file, may_go_on);
        }
        Ok(Self {
            name: path.to_owned(),
            data: Arc::new(Data::File(file, Box::new(opened))),
            window: None,
        })
    }

    /// Reads to the end, or until `may_go_on` finds that what has come so far will be refused
    /// whatever follows. An endless stream of junk therefore takes little time and memory.
    pub(crate) fn stream(
        name: &Path,
        reader: &mut dyn Read,
        may_go_on: fn(&Self) -> bool,
    ) -> Result<Self> {
        let (mut source, mut next_look) =
            (Self::in_memory(name, Memory::default()), FIRST_LOOK_BYTES);
        loop {
            let Some(Data::Memory(memory)) = Arc::get_mut(&mut source.data) else {
                unreachable!("`may_go_on` keeps no clone");
            };
            if memory.append(reader).map_err(|error| Error::io(name, error))? == 0 {
                return Ok(source);
            }
            if source.len() > (MAX_STREAM_GIB as u64) << 30 {
                let what = "GiB from a pipe or a reader";
                return Err(source.refuse(FileProblem::PastLimit { what, limit: MAX_STREAM_GIB }));
            }
            if source.len() > next_look {
                if !may_go_on(&source) {
                    return Ok(source);
                }
                next_look *= 2;
            }
        }
    }

    /// The first `length` bytes and the rest, as inputs of their own.
    pub(crate) fn split_at(&self, length: u64) -> [Self; 2] {
        let (start, end) = (self.start(), self.start() + self.len());
        let cut = end.min(start + length);
        [start..cut, cut..end].map(|window| Self { window: Some(window), ..self.clone() })
    }

    fn start(&self) -> u64 {
        self.window.as_ref().map_or(0, |window| window.start)
    }

    pub(crate) fn len(&self) -> u64 {
        if let Some(window) = &self.window {
            return window.end - window.start;
        }
        match &*self.data {
            Data::File(_, opened) => opened.len(),
            Data::Memory(memory) => memory.len(),
        }
    }

    /// Fills `out` from `offset` on. The range lies within [`Self::len`].
    pub(crate) fn read_at(&self, offset: u64, mut out: &mut [u8]) -> Result<()> {
        let mut offset = self.start() + offset;
        while !out.is_empty() {
            let outcome: io::Result<usize> = match &*self.data {
                #[cfg(unix)]
                Data::File(file, _) => std::os::unix::fs::FileExt::read_at(file, out, offset),
                #[cfg(windows)]
                Data::File(file, _) => std::os::windows::fs::FileExt::seek_read(file, out, offset),
                Data::Memory(memory) if offset < memory.len() => memory.at(offset).read(out),
                Data::Memory(_) => Ok(0),
            };
            match outcome {
                Ok(0) => return Err(self.refuse(FileProblem::Changed)),
                Ok(count) => (offset, out) = (offset + count as u64, &mut out[count..]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::io(&self.name, error)),
            }
        }
        Ok(())
    }

    /// Up to `count` bytes from `offset` on.
    pub(crate) fn bytes_at(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.len().saturating_sub(offset).min(count as u64) as usize];
        self.read_at(offset, &mut bytes).map(|()| bytes)
    }

    pub(crate) fn starts_with(&self, magic: &[u8]) -> Result<bool> {
        Ok(self.bytes_at(0, magic.len())? == magic)
    }

    /// Refuses a file that was rewritten in place since it was opened.
    pub(crate) fn check_unchanged(&self) -> Result<()> {
        let Data::File(file, opened) = &*self.data else { return Ok(()) };
        let now = file.metadata().map_err(|error| Error::io(&self.name, error))?;
        if now.len() != opened.len() || now.modified().ok() != opened.modified().ok() {
            return Err(self.refuse(FileProblem::Changed));
        }
        Ok(())
    }

    /// Whether both are known to be one file, or one piece of memory.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        if self.window != other.window {
            return false;
        }
        #[cfg(unix)]
        if let (Data::File(_, a), Data::File(_, b)) = (&*self.data, &*other.data) {
            use std::os::unix::fs::MetadataExt;
            return (a.dev(), a.ino()) == (b.dev(), b.ino());
        }
        Arc::ptr_eq(&self.data, &other.data)
    }

    /// A message for the log, with the name in front.
    pub(crate) fn describe(&self, message: impl fmt::Display) -> String {
        if self.name.as_os_str().is_empty() {
            return message.to_string();
        }
        format!("{}: {message}", self.name.display())
    }

    pub(crate) fn refuse(&self, problem: FileProblem) -> Error {
        Error::File { path: self.name.clone(), problem }
    }

    pub(crate) fn damaged(&self, offset: u64, reason: impl Into<String>) -> Error {
        self.refuse(FileProblem::Damaged { offset, reason: reason.into() })
    }

    pub(crate) fn invalid(&self, reason: impl ToString) -> Error {
        Error::invalid_file(&self.name, reason.to_string())
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).field("bytes", &self.len()).finish()
    }
}
