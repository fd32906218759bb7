//! Positioned reads from an open file. Nothing is mapped, so only what is asked for takes memory.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::json;
use crate::openfhe::Format;
use crate::{Error, FileProblem, Result};

/// The bytes of one limb's residues.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: u64,
    pub end: u64,
}

/// An OpenFHE file. It stays open, so renaming another file over it does no harm.
pub struct Input {
    path: PathBuf,
    file: File,
    opened: Metadata,
    pub format: Format,
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let failed = |source| Error::Io { path: path.to_owned(), source };
        // Opening a pipe would wait for its writer.
        let found = fs::metadata(path).map_err(failed)?;
        if found.is_dir() {
            return Err(failed(ErrorKind::IsADirectory.into()));
        }
        if !found.is_file() {
            return Err(Error::File { path: path.to_owned(), problem: FileProblem::NotRegular });
        }
        let file = File::open(path).map_err(failed)?;
        let opened = file.metadata().map_err(failed)?;
        let mut input = Self { path: path.to_owned(), file, opened, format: Format::Binary };
        input.format = input.recognize()?;
        Ok(input)
    }

    fn recognize(&self) -> Result<Format> {
        let mut head = vec![0; self.len().min(64) as usize];
        self.read(0, &mut head)?;
        let text = head.strip_prefix(json::BYTE_ORDER_MARK).unwrap_or(&head).trim_ascii_start();
        Err(self.refuse(match head[..] {
            [] => FileProblem::Truncated,
            [1, ..] => return Ok(Format::Binary),
            _ if text.starts_with(b"{") => return Ok(Format::Json),
            [0, 0x40, 0, 0, 0, 0x80, ..] | [0, 0, 0, 0, 0, 0, 0, 0, 1..=255, ..] => {
                let advice = "write it as JSON";
                FileProblem::Unsupported { feature: "a big-endian binary file", advice }
            }
            _ => FileProblem::Unrecognized,
        }))
    }

    pub fn len(&self) -> u64 {
        self.opened.len()
    }

    pub fn refuse(&self, problem: FileProblem) -> Error {
        Error::File { path: self.path.clone(), problem }
    }

    pub fn damaged(&self, offset: u64, reason: impl Into<String>) -> Error {
        self.refuse(FileProblem::Damaged { offset, reason: reason.into() })
    }

    pub fn invalid(&self, reason: impl ToString) -> Error {
        self.refuse(FileProblem::Invalid { reason: reason.to_string() })
    }

    fn failed(&self, source: io::Error) -> Error {
        Error::Io { path: self.path.clone(), source }
    }

    /// The range lies within the length that the file had when it was opened.
    fn read(&self, mut offset: u64, mut out: &mut [u8]) -> Result<()> {
        while !out.is_empty() {
            #[cfg(unix)]
            let outcome = std::os::unix::fs::FileExt::read_at(&self.file, out, offset);
            #[cfg(windows)]
            let outcome = std::os::windows::fs::FileExt::seek_read(&self.file, out, offset);
            match outcome {
                Ok(0) => return Err(self.refuse(FileProblem::Changed)),
                Ok(count) => (offset, out) = (offset + count as u64, &mut out[count..]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(self.failed(error)),
            }
        }
        Ok(())
    }

    /// Reads one limb, and checks that its residues are below `prime`.
    pub fn residues(&self, span: Span, prime: u64, out: &mut [u64]) -> Result<()> {
        let outcome = match self.format {
            Format::Binary => self.read(span.start, bytemuck::cast_slice_mut(out)).map(|()| {
                out.iter_mut().for_each(|residue| *residue = u64::from_le(*residue));
            }),
            Format::Json => json::residues(Cursor::over(self, span), out),
        };
        // OpenFHE writes in place: new keys at the old offsets would pass every other check.
        let now = self.file.metadata().map_err(|error| self.failed(error))?;
        if now.len() != self.len() || now.modified().ok() != self.opened.modified().ok() {
            return Err(self.refuse(FileProblem::Changed));
        }
        outcome?;
        // With a prime under 2^63, x or prime − 1 − x has its top bit set just when x ≥ prime.
        // Unlike a comparison, this vectorizes on every target and does not branch on a secret.
        let bits = out.iter().fold(0, |bits, &x| bits | x | (prime - 1).wrapping_sub(x));
        if bits >> 63 == 1 {
            return Err(self.damaged(span.start, format!("a residue is not below {prime}")));
        }
        Ok(())
    }
}

/// A buffered position in a range of a file.
pub struct Cursor<'a> {
    pub input: &'a Input,
    pub position: u64,
    end: u64,
    /// Wiped, as it may have held part of a secret key.
    buffer: Zeroizing<Vec<u8>>,
    buffered: Span,
}

impl<'a> Cursor<'a> {
    pub fn over(input: &'a Input, span: Span) -> Self {
        // In a binary file only some hundred bytes lie between one limb's residues and the next's.
        let capacity = if input.format == Format::Binary { 1 << 12 } else { 1 << 16 };
        let buffer = Zeroizing::new(vec![0; (span.end - span.start).min(capacity) as usize]);
        let buffered = Span { start: 0, end: 0 };
        Self { input, position: span.start, end: span.end, buffer, buffered }
    }

    pub fn remaining(&self) -> u64 {
        self.end - self.position
    }

    pub fn damaged(&self, reason: impl Into<String>) -> Error {
        self.input.damaged(self.position, reason)
    }

    /// What is buffered from the position on, at least `wanted` bytes (up to 4 KiB).
    #[inline]
    pub fn ahead(&mut self, wanted: usize) -> Result<&[u8]> {
        if self.position < self.buffered.start || self.position + wanted as u64 > self.buffered.end
        {
            self.refill(wanted)?;
        }
        let index = |offset: u64| (offset - self.buffered.start) as usize;
        Ok(&self.buffer[index(self.position)..index(self.buffered.end)])
    }

    #[cold]
    fn refill(&mut self, wanted: usize) -> Result<()> {
        let count = self.remaining().min(self.buffer.len() as u64);
        if count < wanted as u64 {
            return Err(self.input.refuse(FileProblem::Truncated));
        }
        self.buffered = Span { start: self.position, end: self.position + count };
        self.input.read(self.position, &mut self.buffer[..count as usize])
    }

    pub fn take(&mut self, count: usize) -> Result<&[u8]> {
        self.ahead(count)?;
        let start = (self.position - self.buffered.start) as usize;
        self.position += count as u64;
        Ok(&self.buffer[start..start + count])
    }

    pub fn skip(&mut self, count: u64) -> Result<()> {
        if count > self.remaining() {
            return Err(self.input.refuse(FileProblem::Truncated));
        }
        self.position += count;
        Ok(())
    }
}
