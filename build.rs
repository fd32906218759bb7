//! Compiles the kernels to PTX when the `cuda` feature is on.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}
