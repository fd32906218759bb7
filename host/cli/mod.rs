//! The command line.

mod commands;
mod device;
mod failure;
mod logger;
mod measure;
mod options;
mod progress;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

use commands::{
    bench, compile, decrypt, demo, encrypt, eval, infer, info, keygen, plan, selftest, simulate,
};

/// CKKS homomorphic encryption on OpenFHE's files, for CPUs and CUDA GPUs.
#[derive(Parser)]
#[command(name = "ferrofhe", version)]
enum Command {
    /// Run a program on ciphertexts
    Eval(eval::Arguments),
    /// Print the levels that a program spends and the keys that it needs
    Plan(plan::Arguments),
    /// Turn an ONNX model into one that runs on ciphertexts
    Compile(compile::Arguments),
    /// Run a compiled model in clear, approximations included
    Simulate(simulate::Arguments),
    /// Run a compiled model on encrypted inputs
    Infer(infer::Arguments),
    /// Describe a context, a key or a ciphertext
    Info(info::Arguments),
    /// Make a context, a secret key and the keys that a server needs
    Keygen(keygen::Arguments),
    /// Encrypt the numbers of a CSV or .npy file
    Encrypt(encrypt::Arguments),
    /// Decrypt a ciphertext to CSV or .npy
    Decrypt(decrypt::Arguments),
    /// Make keys, encrypt, compute and decrypt, with secure parameters
    Demo(demo::Arguments),
    /// Time the primitives and the bootstrap
    Bench(bench::Arguments),
    /// Check every CUDA kernel against the CPU, bit for bit
    Selftest(selftest::Arguments),
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    run(std::env::args_os()).into()
}

/// Runs the command with these arguments, the first being its own name. Returns the exit status.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    logger::install();
    if let Err(error) = crate::clean_up_on_signals() {
        log::warn!(target: "ferrofhe", "an interruption may leave hidden files: {error}");
    }
    let outcome = match Command::parse_from(arguments) {
        Command::Eval(arguments) => eval::run(&arguments),
        Command::Plan(arguments) => plan::run(&arguments),
        Command::Compile(arguments) => compile::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Infer(arguments) => infer::run(&arguments),
        Command::Info(arguments) => info::run(&arguments),
        Command::Keygen(arguments) => keygen::run(&arguments),
        Command::Encrypt(arguments) => encrypt::run(&arguments),
        Command::Decrypt(arguments) => decrypt::run(&arguments),
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Bench(arguments) => bench::run(&arguments),
        Command::Selftest(arguments) => selftest::run(&arguments),
    };
    outcome.map_or_else(|failure| failure.report(), |()| 0)
}

/// Takes the bytes as a program, through every check that needs no other file, and as a CSV file.
#[cfg(feature = "internals")]
pub fn parse_for_fuzzing(bytes: &[u8]) {
    drop(crate::Table::from_bytes(bytes));
    let program = crate::Source::from_bytes(bytes)
        .and_then(|text| crate::program::Program::from_source(&text));
    if let Ok(program) = program {
        drop(program.check_names(&["x", "y"], &program.results()));
    }
}
