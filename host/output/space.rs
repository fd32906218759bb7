//! Whether a disk has room.

use std::io::{self, ErrorKind};
use std::path::Path;

use crate::{Error, Result};

/// Refuses to start on `bytes` that would not fit in `folder`, which need not exist yet.
/// Where the system does not tell the free space, nothing is refused.
pub(crate) fn check_free_space(folder: &Path, bytes: u64) -> Result<()> {
    let existing = folder.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    let Some(free) = free_bytes(existing).filter(|&free| free < bytes) else { return Ok(()) };
    let [needed, free] = [bytes, free].map(|bytes| match bytes {
        0..0x4000_0000 => format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)),
        _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
    });
    let reason = format!("not enough free space: the files need {needed}, and the disk has {free}");
    Err(Error::io(folder, io::Error::new(ErrorKind::StorageFull, reason)))
}

#[cfg(unix)]
fn free_bytes(folder: &Path) -> Option<u64> {
    // Some network file systems report no blocks at all.
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

#[cfg(not(unix))]
fn free_bytes(_: &Path) -> Option<u64> {
    None
}
