//! The files that a command writes.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::failure::{Failure, Outcome};
use crate::output::Staged;

/// Stages outputs, none of which may be another of them or one of the `precious` files.
pub(super) fn stage(outputs: &[&Path], precious: &[&Path]) -> Outcome<Vec<Staged>> {
    let precious: BTreeSet<_> = precious.iter().map(|path| resolved(path)).collect();
    let mut taken = BTreeSet::new();
    let stage = |&path: &&Path| {
        let place = resolved(path);
        // Any number of outputs can go to a device such as /dev/null.
        let is_device = place.exists() && !place.is_file();
        if !is_device && precious.contains(&place) {
            Err(Failure::in_file(path, "an output may not replace a key, a context or a program"))
        } else if !is_device && !taken.insert(place) {
            Err(Failure::in_file(path, "two outputs would go to this one file"))
        } else {
            Ok(Staged::create(path)?)
        }
    };
    outputs.iter().map(stage).collect()
}

/// One spelling for each file, whether or not it exists yet.
fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = Path::new(".").join(path.parent()?).canonicalize().ok()?;
        Some(folder.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}
