//! Files in ferrofhe's own formats. Each starts with [`MAGIC`] and the rest of its name.
//!
//! Loading keys and describing files both come here, so a new format is added in this file alone.
//! Commands never replace such a file, and `EvalKeys::load_folder` passes it to [`add_keys`].

use crate::circuits::bootstrap::extended::header::is_bootstrap_key;
use crate::circuits::bootstrap::extended::key_file::KeyFile;
use crate::{Error, EvalKeys, FileProblem, Result, Source};

const MAGIC: &[u8] = b"ferrofhe";

pub(crate) fn claims(source: &Source) -> Result<bool> {
    source.starts_with(MAGIC)
}

/// Adds the keys of such a file.
pub(crate) fn add_keys(keys: &mut EvalKeys, source: &Source) -> Result<()> {
    if !is_bootstrap_key(source)? {
        return Err(unknown(source));
    }
    KeyFile::read(source, Some(&keys.context))?.add_to(keys);
    Ok(())
}

/// What `info` prints of such a file: labels and values, the first of them its `kind`.
pub(crate) fn describe(source: &Source) -> Result<Vec<(&'static str, String)>> {
    if !is_bootstrap_key(source)? {
        return Err(unknown(source));
    }
    Ok(KeyFile::read(source, None)?.header.describe())
}

fn unknown(source: &Source) -> Error {
    source.refuse(FileProblem::Unsupported {
        feature: "this kind of ferrofhe file",
        advice: "read it with the release of ferrofhe that wrote it",
    })
}
