//! Files in ferrofhe's own formats. Each starts with [`MAGIC`] and the rest of its name.
//!
//! All but a compiled model and its bundles count as keys, even those of a later release. Commands
//! never replace such a file, and `EvalKeys::load_folder` passes it to [`add_keys`].

use std::io::Write;

use crate::circuits::bootstrap::extended::header::is_bootstrap_key;
use crate::circuits::bootstrap::extended::key_file::KeyFile;
use crate::{Error, EvalKeys, FileProblem, Result, Source};

pub(crate) const MAGIC: &[u8] = b"ferrofhe";

pub(crate) fn claims(source: &Source) -> Result<bool> {
    Ok(source.starts_with(MAGIC)? && !crate::inference::claims(source)?)
}

/// Takes apart what [`write_keys`] and OpenFHE's keys make together. Any other input stays whole.
pub(crate) fn parts(source: &Source) -> Result<Vec<Source>> {
    let (mut parts, mut rest) = (Vec::new(), source.clone());
    while is_bootstrap_key(&rest)? {
        let [key, after] = rest.split_at(KeyFile::length(&rest)?);
        if after.len() == 0 || !(claims(&after)? || after.format()?.is_some()) {
            break;
        }
        parts.push(key);
        rest = after;
    }
    parts.push(rest);
    Ok(parts)
}

/// Writes the keys that OpenFHE has no file for, one after another.
pub(crate) fn write_keys(keys: &EvalKeys, writer: &mut dyn Write) -> Result<()> {
    let mut files =
        keys.bootstrap_keys.values().filter_map(|key| key.content.downcast_ref::<KeyFile>());
    files.try_for_each(|file| file.copy_to(writer))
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
    let parts = parts(source)?;
    let mut rows = KeyFile::read(&parts[0], None)?.header.describe();
    rows.extend((parts.len() > 1).then(|| ("followed by", "more evaluation keys".into())));
    Ok(rows)
}

fn unknown(source: &Source) -> Error {
    source.refuse(FileProblem::Unsupported {
        feature: "this kind of ferrofhe file",
        advice: "read it with the release of ferrofhe that wrote it",
    })
}
