//! What the two file targets share.

use std::os::unix::fs::FileExt;

use tempfile::NamedTempFile;

thread_local! {
    static FILE: NamedTempFile = NamedTempFile::new().unwrap();
}

/// Reads the bytes as a file, to its last residue. A refusal must be safe to print.
pub fn read(bytes: &[u8]) {
    FILE.with(|file| {
        file.as_file().write_all_at(bytes, 0).unwrap();
        file.as_file().set_len(bytes.len() as u64).unwrap();
        if let Err(error) = ferrofhe::read_every_residue(file.path()) {
            assert!(!error.to_string().contains(char::is_control), "{error:?}");
        }
    });
}
