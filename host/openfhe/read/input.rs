//! A source whose encoding is known. Nothing is mapped, so only what is asked for takes memory.

use std::ops::Deref;

use super::cursor::{Cursor, Span};
use super::{base64, json};
use crate::openfhe::Format;
use crate::{FileProblem, Result, Source};

/// How many bytes are looked at to tell the encodings apart.
const HEAD_BYTES: usize = 256;

/// One of OpenFHE's objects in a source.
pub struct Input {
    pub source: Source,
    pub format: Format,
}

impl Deref for Input {
    type Target = Source;

    fn deref(&self) -> &Source {
        &self.source
    }
}

impl Input {
    /// The first object. Base64 text is decoded into memory.
    pub fn first(source: &Source) -> Result<Self> {
        if let Some(format) = raw_format(source)? {
            return Ok(Self { source: source.clone(), format });
        }
        if let Some(format) = base64_format(source) {
            return Ok(Self { source: base64::decode(source, u64::MAX)?, format });
        }
        let is_empty = source.len() == 0;
        Err(source.refuse(if is_empty {
            FileProblem::Truncated
        } else {
            FileProblem::Unrecognized
        }))
    }

    pub fn format_of(source: &Source) -> Result<Option<Format>> {
        Ok(raw_format(source)?.or_else(|| base64_format(source)))
    }

    /// Reads one limb, and checks that its residues are below `prime`.
    pub fn residues(&self, span: Span, prime: u64, out: &mut [u64]) -> Result<()> {
        let outcome = match self.format {
            Format::Binary => self.read_at(span.start, bytemuck::cast_slice_mut(out)).map(|()| {
                out.iter_mut().for_each(|residue| *residue = u64::from_le(*residue));
            }),
            Format::Json => json::residues(Cursor::over(self, span, Format::Json), out),
        };
        // OpenFHE writes in place: new keys at the old offsets would pass every other check.
        self.check_unchanged()?;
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

/// The encoding of an object that starts with these bytes.
pub fn format_of_head(head: &[u8]) -> Option<Format> {
    let text = head.strip_prefix(json::BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start();
    match head {
        [1, ..] => Some(Format::Binary),
        _ => text.starts_with(b"{").then_some(Format::Json),
    }
}

fn raw_format(source: &Source) -> Result<Option<Format>> {
    match source.bytes_at(0, HEAD_BYTES)?[..] {
        [0, 0x40, 0, 0, 0, 0x80, ..] | [0, 0, 0, 0, 0, 0, 0, 0, 1..=255, ..] => {
            let (feature, advice) = ("a big-endian binary file", "write it as JSON");
            Err(source.refuse(FileProblem::Unsupported { feature, advice }))
        }
        ref head => Ok(format_of_head(head)),
    }
}

/// Words and numbers are valid base64 too, so more than the first byte has to fit.
fn base64_format(source: &Source) -> Option<Format> {
    let head = base64::decode(source, 64).ok()?.bytes_at(0, HEAD_BYTES).ok()?;
    format_of_head(&head).filter(|format| match format {
        Format::Binary => matches!(head[..], [1, _, _, 0, 0 | 0x40 | 0x80, _, 0, 0, 0 | 0x80, ..]),
        Format::Json => head.windows(8).any(|window| window == b"\"value0\""),
    })
}
