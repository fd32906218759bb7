//! OpenFHE's objects as base64 text, which is how they travel in JSON requests and in mail.

use std::io::Write;

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use zeroize::Zeroizing;

use super::json::BYTE_ORDER_MARK;
use crate::source::Memory;
use crate::{Error, Result, Source};

const PIECE_BYTES: usize = 1 << 16;

/// A text that was cut short must decode, so that it is called truncated.
const ENGINE: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// Decodes the first `length` bytes, in the standard or the URL alphabet. Line breaks, padding,
/// quotes and the `b'` of Python's `repr` are passed over.
pub fn decode(source: &Source, length: u64) -> Result<Source> {
    let head = source.bytes_at(0, 3)?;
    let marks = [BYTE_ORDER_MARK, b"b'"];
    let mut offset =
        marks.iter().find(|mark| head.starts_with(mark)).map_or(0, |mark| mark.len()) as u64;
    let buffer = || Zeroizing::new(vec![0; PIECE_BYTES + 4]);
    let (mut text, mut symbols, mut bytes) = (buffer(), buffer(), buffer());
    let (mut memory, mut held, mut ignored, end) =
        (Memory::default(), 0, 0, length.min(source.len()));
    while offset < end {
        let text = &mut text[..(end - offset).min(PIECE_BYTES as u64) as usize];
        source.read_at(offset, text)?;
        for &byte in text.iter() {
            offset += 1;
            symbols[held] = match byte {
                b'A'..=b'Z' | b'a'..=b'z' | b'0'..=b'9' | b'+' | b'/' => byte,
                b'-' => b'+',
                b'_' => b'/',
                b' ' | b'\t' | b'\r' | b'\n' | b'"' | b'\'' | b'=' if ignored < PIECE_BYTES => {
                    ignored += 1;
                    // Padding closes a group early. Another text may follow it.
                    if byte == b'=' && held % 4 > 1 {
                        flush(&symbols[..held], &mut bytes, &mut memory, source)?;
                        held = 0;
                    }
                    continue;
                }
                _ => {
                    return Err(source.damaged(offset - 1, "the base64 text has a stray character"));
                }
            };
            (held, ignored) = (held + 1, 0);
        }
        let whole = held - held % 4;
        flush(&symbols[..whole], &mut bytes, &mut memory, source)?;
        symbols.copy_within(whole..held, 0);
        held -= whole;
    }
    if held > 1 {
        flush(&symbols[..held], &mut bytes, &mut memory, source)?;
    }
    Ok(Source::in_memory(source.name(), memory))
}

fn flush(symbols: &[u8], bytes: &mut [u8], memory: &mut Memory, source: &Source) -> Result<()> {
    let count = ENGINE.decode_slice(symbols, bytes).map_err(|error| source.invalid(error))?;
    memory.write_all(&bytes[..count]).map_err(|error| Error::io(source.name(), error))
}
