//! Sets `cfg(unoptimized)`. With the `cuda` feature it also provides the kernels' PTX: compiled
//! here if a toolchain can do that, and otherwise the copy that is stored beside the kernels.

#[path = "build/compile.rs"]
mod compile;
#[path = "build/stored.rs"]
mod stored;

use std::path::{Path, PathBuf};
use std::{env, fs};

type Result<T> = std::result::Result<T, String>;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(unoptimized)");
    if env::var("OPT_LEVEL").is_ok_and(|level| level == "0") {
        println!("cargo::rustc-cfg=unoptimized");
    }
    if env::var_os("CARGO_FEATURE_CUDA").is_some()
        && let Err(message) = provide_kernels().and_then(|()| provide_empty_driver())
    {
        message.lines().for_each(|line| println!("cargo::error={line}"));
    }
}

fn cargo_path(name: &str) -> Result<PathBuf> {
    env::var_os(name).map(PathBuf::from).ok_or(format!("cargo did not set {name}"))
}

/// Writes a file, and makes its folder first.
fn write(path: &Path, text: &str) -> Result<()> {
    let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
    folder.and_then(|()| fs::write(path, text)).map_err(|e| format!("{}: {e}", path.display()))
}

fn provide_kernels() -> Result<()> {
    let (device, out) = (cargo_path("DEP_FERROFHE_DEVICE_ROOT")?, cargo_path("OUT_DIR")?);
    println!("cargo::rerun-if-changed={}", device.join("src").display());
    println!("cargo::rerun-if-env-changed=FERROFHE_STORED_PTX");
    let header = stored::header(&device, &compile::settings())?;
    let toolchain = match env::var_os("FERROFHE_STORED_PTX") {
        None => compile::Toolchain::find(&out),
        Some(_) => None,
    };

    // `device/assemble.py` compares this file with the stored one, so it must not outlive its build.
    let compiled = out.join("compiled.ptx");
    _ = fs::remove_file(&compiled);
    let outcome = toolchain.map(|toolchain| toolchain.kernels(&device));
    if let Some(Ok(ptx)) = &outcome {
        let ptx = header + ptx;
        return write(&compiled, &ptx).and_then(|()| write(&out.join("kernels.ptx"), &ptx));
    }

    println!("cargo::rerun-if-changed={}", device.join(stored::FILE).display());
    let failure = outcome.and_then(Result::err);
    let ptx = stored::read(&device, &header).map_err(|stale| match &failure {
        Some(failure) => format!("{stale}, and {failure}"),
        None => format!("{stale}. To compile them, run `rustup component add rust-src`"),
    })?;
    // The kernels use unstable features, which a later compiler may have changed.
    if let Some(reason) = failure.as_ref().and_then(|failure| failure.lines().next()) {
        println!("cargo::warning=using the stored PTX, because {reason}");
    }
    write(&out.join("kernels.ptx"), &ptx)
}

/// Our patch of `find_cuda_helper` does not reach a crate that depends on this one, and there `cust`
/// links with `-lcuda`. Such a crate sets `CUDA_LIBRARY_PATH=/` in place of a toolkit. The driver is
/// loaded at run time, so an empty archive is all that the linker needs.
fn provide_empty_driver() -> Result<()> {
    println!("cargo::rerun-if-env-changed=CUDA_LIBRARY_PATH");
    let Some(roots) = env::var_os("CUDA_LIBRARY_PATH") else { return Ok(()) };
    // The archive must not hide a real library, which other crates of the program may need.
    let has_driver = |root: PathBuf| {
        ["lib64", "lib64/stubs", "targets/x86_64-linux/lib/stubs"]
            .iter()
            .any(|folder| root.join(folder).join("libcuda.so").exists())
    };
    if env::split_paths(&roots).any(has_driver) {
        return Ok(());
    }
    let folder = cargo_path("OUT_DIR")?.join("empty-driver");
    println!("cargo::rustc-link-search=native={}", folder.display());
    write(&folder.join("libcuda.a"), "!<arch>\n")
}
