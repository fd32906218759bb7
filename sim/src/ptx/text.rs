//! The lexical level of PTX: comments, numbers, operand lists and declarations.

use crate::fault::{Result, bail, violation};

pub(super) fn strip_comments(mut text: &str) -> String {
    let mut clean = String::with_capacity(text.len());
    while let Some(slash) = text.find('/') {
        clean.push_str(&text[..slash]);
        text = &text[slash..];
        let length = if text.starts_with("//") {
            text.find('\n').unwrap_or(text.len())
        } else if text.starts_with("/*") {
            text.find("*/").map_or(text.len(), |end| end + 2)
        } else {
            clean.push('/');
            1
        };
        text = &text[length..];
    }
    clean.push_str(text);
    clean
}

/// Splits at `delimiter`, which is dropped.
pub(super) fn until(text: &str, delimiter: char) -> (&str, &str) {
    text.split_once(delimiter).unwrap_or((text, ""))
}

pub(super) fn first_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}

/// An integer literal, in two's complement.
pub(super) fn integer(text: &str) -> Option<u64> {
    if let Some(magnitude) = text.strip_prefix('-') {
        return integer(magnitude.trim_start()).map(u64::wrapping_neg);
    }
    let text = text.strip_suffix('U').unwrap_or(text);
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', b'b' | b'B', ..] => (&text[2..], 2),
        [b'0', _, ..] => (&text[1..], 8),
        _ => (text, 10),
    };
    u64::from_str_radix(digits, radix).ok()
}

/// Splits at the commas that are outside braces.
pub(super) fn list(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let outer_comma = |c| {
        depth += i32::from(c == '{') - i32::from(c == '}');
        c == ',' && depth == 0
    };
    text.split(outer_comma).map(str::trim).filter(|item| !item.is_empty()).collect()
}

/// The members of `{a, b}`, or the operand itself.
pub(super) fn members(operand: &str) -> Vec<&str> {
    list(operand.trim().trim_start_matches('{').trim_end_matches('}'))
}

/// An integer or predicate type. The kernels use no floating point.
#[derive(Clone, Copy)]
pub(super) struct Type {
    pub bits: u32,
    pub signed: bool,
}

impl Type {
    pub const U32: Self = Self::unsigned(32);
    pub const U64: Self = Self::unsigned(64);
    pub const PREDICATE: Self = Self::unsigned(1);

    pub const fn unsigned(bits: u32) -> Self {
        Self { bits, signed: false }
    }

    pub fn parse(name: &str) -> Option<Self> {
        match name.split_at_checked(1)? {
            ("p", "red") => Some(Self::PREDICATE),
            (class @ ("b" | "u" | "s"), bits @ ("8" | "16" | "32" | "64")) => {
                Some(Self { bits: bits.parse().ok()?, signed: class == "s" })
            }
            _ => None,
        }
    }

    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits)
    }
}

/// A variable or parameter, such as `.extern .shared .align 8 .b8 tile[]`.
pub(super) struct Declaration<'a> {
    pub name: &'a str,
    pub space: &'a str,
    pub external: bool,
    pub align: usize,
    pub size: usize,
    pub initial: Vec<u8>,
}

impl<'a> Declaration<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let unreadable = || violation!("unsupported PTX declaration `{}`", text.trim());
        let (head, values) = until(text, '=');
        let (head, length) = until(head, '[');
        let mut words = head.split_whitespace();
        let name = words.next_back().ok_or_else(unreadable)?;
        let (mut space, mut external, mut pointer, mut align, mut element) =
            ("", false, false, None, None);
        while let Some(word) = words.next() {
            match word.trim_start_matches('.') {
                "visible" | "weak" => {}
                "extern" => external = true,
                // What follows `.ptr` describes the target, not the parameter.
                "ptr" => pointer = true,
                "align" => align = words.next().and_then(integer).filter(|_| !pointer).or(align),
                "global" | "const" | "shared" | "local" if pointer => {}
                name @ ("global" | "const" | "shared" | "local" | "param") => space = name,
                name => element = Some(Type::parse(name).ok_or_else(unreadable)?.bits as usize / 8),
            }
        }
        let element = element.ok_or_else(unreadable)?;
        let mut initial = Vec::new();
        for value in members(values) {
            initial.extend(&integer(value).ok_or_else(unreadable)?.to_le_bytes()[..element]);
        }
        let size = match length.trim() {
            "" => element,
            "]" => initial.len(),
            length => {
                element
                    * length.strip_suffix(']').and_then(integer).ok_or_else(unreadable)? as usize
            }
        };
        if initial.len() > size {
            bail!("`{name}` has more initial values than elements");
        }
        let align = align.map_or(element, |align| align as usize);
        Ok(Self { name, space, external, align, size, initial })
    }

    /// Appends the variable to a space that is `used` bytes long, and returns its offset.
    pub fn place(&self, used: &mut usize) -> usize {
        let offset = used.next_multiple_of(self.align);
        *used = offset + self.size;
        offset
    }
}
