//! Compiles the kernels to PTX when the `cuda` feature is on, and sets `cfg(unoptimized)`.
//!
//! It calls `rustc` itself rather than `cargo -Zbuild-std`, so that it needs no network, takes no
//! lock, and sees none of the outer build's flags or wrappers.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, String>;

const TARGET: &str = "nvptx64-nvidia-cuda";
/// Where Debian's `rustc-web` puts the compiler that its `rust-web-src` belongs to.
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
/// The registers that leave two thirds of a multiprocessor's threads resident, which is as many
/// as a transform's shared memory allows; and those that leave half.
const REGISTERS: u32 = 64;
const MORE_REGISTERS: u32 = 80;
/// The kernels that hold sums of key products.
const NEED_MORE: [&str; 3] = ["forward_rows_key", "forward_rows_tensor_key", "steps"];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(unoptimized)");
    if env::var("OPT_LEVEL").is_ok_and(|level| level == "0") {
        println!("cargo::rustc-cfg=unoptimized");
    }
    if env::var_os("CARGO_FEATURE_CUDA").is_some()
        && let Err(message) = build_kernels()
    {
        message.lines().for_each(|line| println!("cargo::error={line}"));
    }
}

fn cargo_path(name: &str) -> Result<PathBuf> {
    env::var_os(name).map(PathBuf::from).ok_or(format!("cargo did not set {name}"))
}

fn run(command: &mut Command) -> Result<String> {
    let failed = |why: &dyn std::fmt::Display| format!("compiling the CUDA kernels failed: {why}");
    let output = command.output().map_err(|error| failed(&error))?;
    if !output.status.success() {
        return Err(failed(&String::from_utf8_lossy(&output.stderr)));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn write(path: &Path, text: &str) -> Result<()> {
    fs::write(path, text).map_err(|error| format!("{}: {error}", path.display()))
}

/// A compiler that has the source of its own `core`.
struct Toolchain {
    rustc: PathBuf,
    core: PathBuf,
    /// Where `core` is built for the GPU.
    sysroot: PathBuf,
}

impl Toolchain {
    fn find(sysroot: &Path) -> Result<Self> {
        let with_source = |rustc: PathBuf| {
            let own = run(Command::new(&rustc).args(["--print", "sysroot"])).ok()?;
            let core = Path::new(own.trim()).join("lib/rustlib/src/rust/library/core/src/lib.rs");
            core.is_file().then(|| Self { rustc, core, sysroot: sysroot.into() })
        };
        [cargo_path("RUSTC")?, DEBIAN_RUSTC.into()].into_iter().find_map(with_source).ok_or(
            "the `cuda` feature needs the standard library's source: run `rustup component add rust-src`"
                .into(),
        )
    }

    fn compile(&self, name: &str, source: &Path) -> Command {
        let mut command = Command::new(&self.rustc);
        // The PTX entry ABI and inline PTX are unstable; this unlocks them for these calls alone.
        command.env("RUSTC_BOOTSTRAP", "1").arg(source).args(["--crate-name", name]);
        command.args([
            "--edition=2024",
            "--crate-type=rlib",
            "--cap-lints=allow",
            "--target",
            TARGET,
        ]);
        command.args(["-Ctarget-cpu=sm_70", "-Ctarget-feature=+ptx74", "-Copt-level=3"]);
        command.args(["-Cpanic=abort", "--sysroot"]).arg(&self.sysroot);
        command
    }

    /// Builds `core` once for each compiler. The kernels inline it all, so metadata is enough.
    fn prepare(&self) -> Result<()> {
        let version = run(Command::new(&self.rustc).arg("-vV"))?;
        let stamp = self.sysroot.join("version");
        if fs::read_to_string(&stamp).is_ok_and(|built| built == version) {
            return Ok(());
        }
        let folder = self.sysroot.join("lib/rustlib").join(TARGET).join("lib");
        fs::create_dir_all(&folder).map_err(|error| format!("{}: {error}", folder.display()))?;
        // Every `no_std` crate links to this one; the kernels call nothing in it.
        let builtins = self.sysroot.join("compiler_builtins.rs");
        write(&builtins, "#![feature(compiler_builtins)]\n#![compiler_builtins]\n#![no_std]\n")?;
        for (name, source) in [("core", &self.core), ("compiler_builtins", &builtins)] {
            let flags = ["--emit=metadata", "-Zalways-encode-mir", "--out-dir"];
            run(self.compile(name, source).args(flags).arg(&folder))?;
        }
        write(&stamp, &version)
    }
}

fn build_kernels() -> Result<()> {
    let sources = cargo_path("DEP_FERROFHE_DEVICE_ROOT")?.join("src");
    println!("cargo::rerun-if-changed={}", sources.display());
    let out = cargo_path("OUT_DIR")?;
    let toolchain = Toolchain::find(&out.join("sysroot"))?;
    toolchain.prepare()?;

    // Arrays live in registers only if every call is inlined and every fixed loop unrolled.
    let ptx = run(toolchain
        .compile("ferrofhe_device", &sources.join("lib.rs"))
        .args([
            "-Ccodegen-units=1",
            "-Zcross-crate-inline-threshold=always",
            "-Cllvm-args=-inline-threshold=100000 -unroll-threshold=100000 -unroll-runtime=false",
            "--emit=asm=-",
        ])
        .current_dir(&out))?;
    if let Some(line) = ptx.lines().find(|line| line.contains(".func")) {
        let rustc = toolchain.rustc.display();
        return Err(format!(
            "{rustc} left a call in the CUDA kernels, which nothing links: {line}"
        ));
    }
    write(&out.join("kernels.ptx"), &limit_registers(&ptx))
}

/// Rust has no attribute for this directive, which follows an entry's parameters.
fn limit_registers(ptx: &str) -> String {
    let limited = |(index, entry): (usize, &str)| {
        let name = entry.split('(').next().unwrap_or_default();
        let most = if NEED_MORE.contains(&name) { MORE_REGISTERS } else { REGISTERS };
        entry.replacen(')', &format!(")\n.maxnreg {most}"), index.min(1))
    };
    ptx.split(".entry ").enumerate().map(limited).collect::<Vec<_>>().join(".entry ")
}
