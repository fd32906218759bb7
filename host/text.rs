//! Text files, in the encodings and line endings that editors and spreadsheets save.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Result, Source};

/// The same from an opened input. `limit` is at most 128 MiB, where a stream of text is cut off.
pub(crate) fn from_source(source: &Source, limit: usize, what: &str) -> Result<String> {
    if source.len() > limit as u64 {
        return Err(source.invalid(format!("{what} is limited to {} MiB", limit >> 20)));
    }
    to_utf8(source.bytes_at(0, limit)?)
        .map_err(|problem| source.invalid(format!("not {what}: {problem}")))
}

fn to_utf8(mut bytes: Vec<u8>) -> Result<String, &'static str> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(
            "this is a workbook or an archive, such as .xlsx or .npz; save it as CSV or plain text",
        );
    }
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err("it is in UTF-32; save it as UTF-8");
    }
    let utf16 = match (Encoding::for_bom(&bytes), &bytes[..]) {
        (Some((encoding, mark)), _) => {
            bytes.drain(..mark);
            Some(encoding).filter(|&encoding| encoding == UTF_16LE || encoding == UTF_16BE)
        }
        (None, [1..=255, 0, ..]) => Some(UTF_16LE),
        (None, [0, 1..=255, ..]) => Some(UTF_16BE),
        _ => None,
    };
    if let Some(encoding) = utf16 {
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes);
        bytes = text.ok_or("it is neither UTF-8 nor UTF-16 text")?.into_owned().into_bytes();
    }
    if bytes.contains(&0) {
        return Err("it holds binary data");
    }
    // Tools from the DOS era close a file with Ctrl-Z.
    bytes.pop_if(|last| *last == 0x1A);
    unify_line_ends(&mut bytes);
    // Numbers and syntax are ASCII, so a wrong guess of the code page can only garble a heading.
    Ok(String::from_utf8(bytes).unwrap_or_else(|error| {
        WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
    }))
}

fn unify_line_ends(bytes: &mut Vec<u8>) {
    if !bytes.contains(&b'\r') {
        return;
    }
    let mut after_return = false;
    bytes.retain_mut(|byte| {
        let keep = !(after_return && *byte == b'\n');
        after_return = *byte == b'\r';
        if after_return {
            *byte = b'\n';
        }
        keep
    });
}

/// Spells out what a terminal would act on: control characters and direction overrides.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\\' | '"' | '\'' => escaped.push(character),
            _ => escaped.extend(character.escape_debug()),
        }
    }
    escaped
}

/// The start of a text from a file, safe to print and short enough to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("`{}...`", escape(&text[..end])),
        None => format!("`{}`", escape(text)),
    }
}
