//! What can be wrong with a file.

use std::path::Path;

use super::Error;

/// A message with the file's name in front. Bytes, readers and writers have an empty path.
pub(super) fn describe(path: &Path, problem: &dyn std::fmt::Display) -> String {
    if path.as_os_str().is_empty() {
        return problem.to_string().replacen("the file ", "the data ", 1);
    }
    format!("{}: {problem}", path.display())
}

impl Error {
    pub(crate) fn io(path: &Path, source: std::io::Error) -> Self {
        // An output that was used as a plain writer has put its own name inside.
        match source.downcast() {
            Ok(named) => named,
            Err(source) => Self::Io { path: path.to_owned(), source },
        }
    }

    pub(crate) fn invalid_file(path: &Path, reason: impl Into<String>) -> Self {
        Self::File {
            path: path.to_owned(),
            problem: FileProblem::Invalid { reason: reason.into() },
        }
    }
}

/// Why a file was refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its fields")]
pub enum FileProblem {
    /// The file ends before its content does.
    #[error("the file is truncated: it ends before its content does; copy or write it again")]
    Truncated,

    /// The file does not start as OpenFHE's do.
    #[error("this is not an OpenFHE file, in binary, JSON or base64")]
    Unrecognized,

    /// Never returned: pipes and devices are read into memory.
    #[error("this is not a regular file: save the content to a file first")]
    NotRegular,

    /// The file breaks the format, or contradicts itself.
    #[error("the file is damaged near byte {offset}: {reason}")]
    #[non_exhaustive]
    Damaged { offset: u64, reason: String },

    /// The file is well formed, but nothing can be computed rightly with what it describes.
    #[error("{reason}")]
    #[non_exhaustive]
    Invalid { reason: String },

    /// The file is past one of the limits in `docs/openfhe.md`.
    #[error("the file is past the limit of {limit} {what}")]
    #[non_exhaustive]
    PastLimit { what: &'static str, limit: usize },

    /// The file uses a scheme, a mode or a release of OpenFHE that ferrofhe does not take.
    #[error("{feature} is not supported: {advice}")]
    #[non_exhaustive]
    Unsupported { feature: &'static str, advice: &'static str },

    /// The file holds one kind of thing, and another was asked for.
    #[error("the file holds {found}, not {expected}")]
    #[non_exhaustive]
    WrongKind { expected: &'static str, found: &'static str },

    /// A secret key was given where a server expects something else.
    #[error(
        "the file holds a secret key, which should not be on a server: \
         whoever has it can decrypt everything, so delete this copy and consider new keys"
    )]
    SecretKey,

    /// The file was made under other parameters than the context's.
    #[error("the file belongs to another context: its parameters differ in {difference}")]
    #[non_exhaustive]
    OtherContext { difference: &'static str },

    /// Something follows the object, and only evaluation keys may share a file.
    #[error(
        "the file holds more than one thing: {found} follows at byte {offset}; \
         only evaluation keys can be joined, so write everything else to a file of its own"
    )]
    #[non_exhaustive]
    Trailing { offset: u64, found: &'static str },

    /// A key file was written to after it was indexed.
    #[error("the file changed while it was in use: load it again")]
    Changed,
}
