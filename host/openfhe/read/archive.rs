//! What the two encodings have in common: a tree, read once from front to back.

use super::input::{Cursor, Span};
use crate::Result;

/// The longest key tag or type name.
pub const MAX_TEXT_BYTES: usize = 256;

/// A point at which what comes next depends on the kind of file or on the release.
///
/// Files carry neither, and class versions did not move when layouts did. JSON shows the way by
/// the next member's name, and binary by words that only one of the alternatives can have there.
#[derive(Clone, Copy)]
pub enum Fork {
    /// The root is a map of keys, and not a pointer.
    KeyMap,
    /// The member `cc`, and not another base class. Its depth in the root tells the kinds apart.
    NoMoreBases,
    /// After the key tag: a secret key, and not a public one.
    SecretKey,
    /// After a key tag: multiplication keys, and not automorphism keys.
    MultiplicationKeys,
    /// Amid the settings: those of release 1.2 or older.
    OldSettings,
    /// After a bootstrap's level budget: `BTSlotsEncoding`, from release 1.5 on.
    OrderFlag,
    /// After a ciphertext's parts: the field order of release 1.3.0.
    OldCiphertext,
    /// In a file's first key: one list of lists, as before release 1.4.
    NestedKey,
}

/// Each call reads the next member, which must be `name`. Binary files have no names.
pub trait Archive {
    fn cursor(&self) -> &Cursor<'_>;

    fn open(&mut self, name: &str) -> Result<()>;

    fn close(&mut self) -> Result<()>;

    /// Returns the length that the file claims, if it claims one.
    fn open_list(&mut self, name: &str) -> Result<Option<u64>>;

    /// Whether the innermost list has another element. If not, the list is closed.
    fn more(&mut self) -> Result<bool>;

    /// An integer that fits in `bytes` bytes.
    fn unsigned(&mut self, name: &str, bytes: usize) -> Result<u64>;

    /// A number of 4 or 8 bytes.
    fn real(&mut self, name: &str, bytes: usize) -> Result<f64>;

    fn flag(&mut self, name: &str) -> Result<bool>;

    /// `None` if it is longer than [`MAX_TEXT_BYTES`].
    fn text(&mut self, name: &str) -> Result<Option<Vec<u8>>>;

    /// Steps over a list of residues.
    fn residues(&mut self, name: &str) -> Result<Span>;

    /// Whether a span is of the size that `count` residues have.
    fn fits(&self, span: Span, count: u64) -> bool;

    /// Looks ahead without moving.
    fn takes(&mut self, fork: Fork) -> Result<bool>;
}
