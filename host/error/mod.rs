//! The one error type.

mod file;
mod mistake;

use std::path::PathBuf;

pub use file::FileProblem;
pub use mistake::Mistake;

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused. A refused call changes nothing and writes nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum Error {
    /// The operating system could not read or write a file.
    ///
    /// `path` is empty for bytes, readers and writers.
    #[error("{}", file::describe(path, source))]
    #[non_exhaustive]
    Io { path: PathBuf, source: std::io::Error },

    /// A file is damaged, of the wrong kind, or not meant for this context.
    ///
    /// `path` is empty for bytes, readers and writers.
    #[error("{}", file::describe(path, problem))]
    #[non_exhaustive]
    File { path: PathBuf, problem: FileProblem },

    /// OpenFHE offers this and ferrofhe does not.
    #[error("{feature} is not supported: {advice}")]
    #[non_exhaustive]
    Unsupported { feature: String, advice: &'static str },

    /// No context has these parameters.
    #[error("invalid parameters: {reason}")]
    #[non_exhaustive]
    InvalidParameters { reason: String },

    /// The parameters fall short of 128-bit security, and the caller did not opt in.
    #[error("insecure parameters: {reason}")]
    #[non_exhaustive]
    Insecure { reason: String },

    /// An argument is outside what the operation is defined for.
    #[error("{reason}")]
    #[non_exhaustive]
    InvalidArgument { reason: String },

    /// A program was refused. There are several mistakes where several kinds of key are missing.
    #[error("{}", mistake::describe(mistakes, note))]
    #[non_exhaustive]
    Program { mistakes: Vec<Mistake>, note: Option<String> },

    /// A product of ciphertexts needs the multiplication key.
    #[error(
        "no multiplication key was given: make it with EvalMultKeyGen, \
         or with `ferrofhe keygen --multiplication`"
    )]
    MissingMultiplicationKey,

    /// No key gives these left rotations.
    #[error(
        "no rotation key for {rotations:?}: pass that list to EvalRotateKeyGen, \
         or use `ferrofhe keygen --rotations {}`",
        comma_separated(rotations)
    )]
    #[non_exhaustive]
    MissingRotationKeys { rotations: Vec<i64> },

    /// Conjugation needs the automorphism key of index 2N − 1.
    #[error(
        "no conjugation key was given: make it with EvalAutomorphismKeyGen(secret, [{index}]), \
         or with `ferrofhe keygen --conjugation`"
    )]
    #[non_exhaustive]
    MissingConjugationKey { index: u32 },

    /// The keys do not suffice for a bootstrap.
    #[error(
        "bootstrapping {slots} slots lacks {missing}: make the keys with EvalBootstrapKeyGen, \
         or with `ferrofhe keygen --bootstrap`"
    )]
    #[non_exhaustive]
    MissingBootstrapKeys { slots: usize, rotations: Vec<i64>, missing: String },

    /// The context stores no bootstrap settings for this slot count.
    #[error(
        "the context has no bootstrap settings for {slots} slots: give the key from \
         `ferrofhe keygen --extended-bootstrap`, which needs none; or save the context after \
         EvalBootstrapSetup, or supply the level budget that the keys were made for"
    )]
    #[non_exhaustive]
    NoBootstrapSettings { slots: usize },

    /// An operand was made under other parameters.
    #[error("the operand belongs to another context: its parameters differ")]
    ContextMismatch,

    /// Two things that must share a secret key do not.
    #[error("the ciphertext is under the secret key tagged {found:?}, not {expected:?}")]
    #[non_exhaustive]
    OwnerMismatch { expected: String, found: String },

    /// The ciphertext cannot afford the operation.
    #[error(
        "out of levels: {operation} needs {needed} and {left} are left; \
         use a context of greater depth, or bootstrap earlier"
    )]
    #[non_exhaustive]
    OutOfLevels { operation: &'static str, needed: usize, left: usize },

    /// Under manual scaling, the terms of a sum have different scales.
    #[error(
        "the operands have unequal scales (degrees {left} and {right}): \
         rescale the one of higher degree first"
    )]
    #[non_exhaustive]
    ScaleMismatch { left: u32, right: u32 },

    /// A constant is NaN or infinite.
    #[error("the constant {value} is not finite")]
    #[non_exhaustive]
    NotFinite { value: f64 },

    /// A constant, once scaled, would wrap around the modulus.
    #[error(
        "the constant {value:e} does not fit: scaled, it takes {bits} bits, \
         and the modulus at this level has {modulus_bits}"
    )]
    #[non_exhaustive]
    DoesNotFit { value: f64, bits: u32, modulus_bits: u32 },

    /// A REAL context cannot hold an imaginary part.
    #[error("a complex number was used in a REAL context: make the context with data type COMPLEX")]
    ComplexInRealContext,

    /// A vector is longer than the ciphertext's slots.
    #[error("{values} values do not fit in {slots} slots")]
    #[non_exhaustive]
    TooManyValues { values: usize, slots: usize },

    /// Decryption gave noise: the key is wrong, or the computation overflowed.
    #[error("decryption failed: {reason}")]
    #[non_exhaustive]
    Undecryptable { reason: String },

    /// The requested device is absent, or this build cannot drive it.
    #[error("device unavailable: {reason}")]
    #[non_exhaustive]
    NoDevice { reason: String },

    /// An allocation failed. The evaluator stays usable.
    #[error("out of memory for {bytes} more bytes: drop some values, or use smaller parameters")]
    #[non_exhaustive]
    OutOfMemory { bytes: usize },

    /// The device's driver reported a fault.
    #[error("the device failed in {call}: {reason}")]
    #[non_exhaustive]
    Device { call: &'static str, reason: String },

    /// The caller cancelled the work. The evaluator stays usable.
    #[error("the computation was cancelled")]
    Cancelled,
}

/// A list as the command line takes it.
fn comma_separated(steps: &[i64]) -> String {
    Vec::from_iter(steps.iter().map(i64::to_string)).join(",")
}

impl Error {
    /// For a program, what its last mistake was refused with. Any other error is its own cause.
    pub(crate) fn root_cause(&self) -> &Self {
        match self {
            Self::Program { mistakes, .. } => {
                mistakes.last().map_or(self, |mistake| &mistake.cause)
            }
            _ => self,
        }
    }

    pub(crate) fn argument(reason: impl Into<String>) -> Self {
        Self::InvalidArgument { reason: reason.into() }
    }

    pub(crate) fn parameters(reason: impl Into<String>) -> Self {
        Self::InvalidParameters { reason: reason.into() }
    }
}
