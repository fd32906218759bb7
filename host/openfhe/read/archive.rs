//! What the two encodings have in common: a tree, read once from front to back.

use super::cursor::{Cursor, Span};
use crate::Result;
use crate::math::ring::LOG_N_RANGE;

/// The longest key tag or type name.
pub const MAX_TEXT_BYTES: usize = 256;

/// The most residues in a limb: the largest ring dimension.
pub const MAX_RESIDUES: usize = 1 << *LOG_N_RANGE.end();

/// A point at which what comes next depends on the kind of file or on the release.
///
/// Files carry neither, and class versions did not move when layouts did. JSON shows the way by
/// the next member's name, and binary by words that only one of the alternatives can have there.
#[derive(Clone, Copy)]
pub enum Fork {
    /// After the first ring dimension: the flag that release 1.0 and older have there.
    OldRing,
    /// After the first list of primes: the modulus that release 1.1 has there.
    OldBasis,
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
    /// In a key: one list of lists, as before release 1.4.
    NestedKey,
}

/// What the outermost value of an object is.
#[derive(Clone, Copy)]
pub enum Root {
    /// A context, a ciphertext, or a public or secret key.
    Pointer,
    /// What `SerializeEvalMultKey` and `SerializeEvalAutomorphismKey` write.
    KeysByTag,
    /// A map from Galois elements to keys, such as `EvalSumRowsKeyGen` returns, and whether it is
    /// behind a shared pointer.
    KeysByIndex { shared: bool },
    /// `std::vector`s of pointers, nested this deep.
    Vector { depth: usize },
    /// A `std::vector` of evaluation keys or of their maps.
    VectorOfKeys,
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

    /// Looks at the start of an object without moving.
    fn root(&mut self) -> Result<Root>;

    /// Looks ahead without moving.
    fn takes(&mut self, fork: Fork) -> Result<bool>;
}
