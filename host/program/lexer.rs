//! Splits a program into tokens, by Python's rules.

use super::code::SyntaxError;
use crate::text::excerpt;

/// Longest first. The ones that the language lacks are here so that the parser can say so.
const SYMBOLS: [&str; 19] = [
    "**", "//", "+=", "-=", "*=", "/=", "==", "+", "-", "*", "/", "@", "=", ",", ";", "(", ")",
    "[", "]",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Name(&'a str),
    Integer(i64),
    Real(f64),
    Imaginary(f64),
    Symbol(&'static str),
    LineEnd,
    FileEnd,
}

impl Token<'_> {
    /// For "found ..." in a message.
    pub fn describe(self) -> String {
        match self {
            Self::Name(text) | Self::Symbol(text) => excerpt(text),
            Self::Integer(_) | Self::Real(_) | Self::Imaginary(_) => "a number".into(),
            Self::LineEnd => "the end of the line".into(),
            Self::FileEnd => "the end of the program".into(),
        }
    }
}

pub(super) struct Lexer<'a> {
    text: &'a str,
    offset: usize,
    /// Inside brackets, a line's end is mere space.
    open_brackets: usize,
}

/// Whether a program can use this as a name: letters, digits and `_`, with no digit first.
pub fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

fn starts_name(character: char) -> bool {
    character.is_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, offset: 0, open_brackets: 0 }
    }

    /// The next token, and the byte at which it starts.
    pub fn next(&mut self) -> Result<(Token<'a>, usize), SyntaxError> {
        self.skip_space();
        let (at, rest) = (self.offset, &self.text[self.offset..]);
        let Some(first) = rest.chars().next() else { return Ok((Token::FileEnd, at)) };
        let is_digit = |character: char| character.is_ascii_digit();
        let (token, length) = if first == '\n' {
            (Token::LineEnd, 1)
        } else if rest.strip_prefix('.').unwrap_or(rest).starts_with(is_digit) {
            number(rest).map_err(|message| SyntaxError { at, message })?
        } else if starts_name(first) {
            let length = rest.find(|character| !continues_name(character)).unwrap_or(rest.len());
            (Token::Name(&rest[..length]), length)
        } else if first == '−' {
            (Token::Symbol("-"), first.len_utf8())
        } else if let Some(symbol) = SYMBOLS.iter().find(|&symbol| rest.starts_with(symbol)) {
            (Token::Symbol(symbol), symbol.len())
        } else {
            return Err(SyntaxError { at, message: format!("unexpected character `{first}`") });
        };
        match token {
            Token::Symbol("(" | "[") => self.open_brackets += 1,
            Token::Symbol(")" | "]") => self.open_brackets = self.open_brackets.saturating_sub(1),
            _ => {}
        }
        self.offset += length;
        Ok((token, at))
    }

    fn skip_space(&mut self) {
        loop {
            let rest = &self.text[self.offset..];
            self.offset += match rest.chars().next() {
                Some('\n') if self.open_brackets == 0 => return,
                Some('#') => rest.find('\n').unwrap_or(rest.len()),
                Some('\\') if rest.starts_with("\\\n") => 2,
                Some(space) if space.is_whitespace() || space == '\u{FEFF}' => space.len_utf8(),
                _ => return,
            };
        }
    }
}

/// The literal at the start of `text`, and its length. It takes in any letters that follow, so that
/// `2x` is one mistake rather than two tokens.
fn number(text: &str) -> Result<(Token<'static>, usize), String> {
    let mut previous = ' ';
    let ends = |character: char| {
        let exponent_sign = matches!((previous, character), ('e' | 'E', '+' | '-'));
        previous = character;
        !(continues_name(character) || character == '.' || exponent_sign)
    };
    let literal = &text[..text.find(ends).unwrap_or(text.len())];
    if let Ok(whole) = literal.replace('_', "").parse() {
        return Ok((Token::Integer(whole), literal.len()));
    }
    let magnitude = literal.strip_suffix(['j', 'J']).unwrap_or(literal);
    let parsed = magnitude.parse::<f64>().or_else(|_| magnitude.replace('_', "").parse());
    match parsed {
        Ok(value) if !value.is_finite() => Err(format!("{} is not finite", excerpt(literal))),
        Ok(value) if magnitude.len() < literal.len() => {
            Ok((Token::Imaginary(value), literal.len()))
        }
        Ok(value) => Ok((Token::Real(value), literal.len())),
        Err(_) => Err(format!("{} is not a decimal number", excerpt(literal))),
    }
}
