//! The build takes the stored PTX only if it was made from the present kernel source.

use std::fs;

#[path = "../../build/stored.rs"]
mod stored;

#[test]
fn any_change_but_of_line_endings_makes_it_stale() {
    let folder = tempfile::tempdir().unwrap();
    let (device, kernel) = (folder.path(), folder.path().join("src/kernels/ntt.rs"));
    let read = |settings| stored::read(device, &stored::header(device, settings).unwrap());
    fs::create_dir_all(kernel.parent().unwrap()).unwrap();
    fs::write(&kernel, "one\n").unwrap();
    assert!(read("-O").unwrap_err().contains("not stored"));

    let ptx = stored::header(device, "-O").unwrap() + ".version 7.4\n";
    fs::write(device.join(stored::FILE), &ptx).unwrap();
    fs::write(&kernel, "one\r\n").unwrap();
    assert_eq!(read("-O"), Ok(ptx));
    assert!(read("-O0").unwrap_err().contains("have changed"));
    fs::write(&kernel, "two\n").unwrap();
    assert!(read("-O").unwrap_err().contains("have changed"));
}
