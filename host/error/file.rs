//! What can be wrong with a file.

/// Why a file was refused.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileProblem {
    /// The file ends before its content does.
    #[error("the file is truncated")]
    Truncated,
}
