//! Buffered reading of a range of a file.

use zeroize::Zeroizing;

use crate::openfhe::Format;
use crate::{Error, FileProblem, Result, Source};

/// A range of bytes, such as one limb's residues.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: u64,
    pub end: u64,
}

/// A buffered position in a range of a file.
pub struct Cursor<'a> {
    pub source: &'a Source,
    pub position: u64,
    end: u64,
    /// Wiped, as it may have held part of a secret key.
    buffer: Zeroizing<Vec<u8>>,
    buffered: Span,
}

impl<'a> Cursor<'a> {
    pub fn over(source: &'a Source, span: Span, format: Format) -> Self {
        // In a binary file only some hundred bytes lie between one limb's residues and the next's.
        let capacity = if format == Format::Binary { 1 << 12 } else { 1 << 16 };
        let buffer = Zeroizing::new(vec![0; (span.end - span.start).min(capacity) as usize]);
        let buffered = Span { start: 0, end: 0 };
        Self { source, position: span.start, end: span.end, buffer, buffered }
    }

    pub fn remaining(&self) -> u64 {
        self.end - self.position
    }

    pub fn damaged(&self, reason: impl Into<String>) -> Error {
        self.source.damaged(self.position, reason)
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
            return Err(self.source.refuse(FileProblem::Truncated));
        }
        self.buffered = Span { start: self.position, end: self.position + count };
        self.source.read_at(self.position, &mut self.buffer[..count as usize])
    }

    pub fn take(&mut self, count: usize) -> Result<&[u8]> {
        self.ahead(count)?;
        let start = (self.position - self.buffered.start) as usize;
        self.position += count as u64;
        Ok(&self.buffer[start..start + count])
    }

    pub fn skip(&mut self, count: u64) -> Result<()> {
        if count > self.remaining() {
            return Err(self.source.refuse(FileProblem::Truncated));
        }
        self.position += count;
        Ok(())
    }
}
