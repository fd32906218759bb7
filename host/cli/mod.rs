//! The command line.

mod commands;
mod failure;
mod inputs;
mod language;
mod options;
mod progress;
mod rehearsal;
mod table;
mod text;

use std::process::ExitCode;

use clap::Parser;

use commands::{eval, info, plan};

/// CKKS homomorphic encryption on OpenFHE's files, for CPUs and CUDA GPUs.
#[derive(Parser)]
#[command(name = "ferrofhe", version)]
enum Command {
    /// Run a program on ciphertexts
    Eval(eval::Arguments),
    /// Print the levels that a program spends and the keys that it needs
    Plan(plan::Arguments),
    /// Describe a context, a key or a ciphertext
    Info(info::Arguments),
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Eval(arguments) => eval::run(&arguments),
        Command::Plan(arguments) => plan::run(&arguments),
        Command::Info(arguments) => info::run(&arguments),
    };
    outcome.map_or_else(|failure| failure.report().into(), |()| ExitCode::SUCCESS)
}

/// Takes the bytes as a program, through every check that needs no other file, and as a CSV file.
#[cfg(feature = "internals")]
pub fn parse_for_fuzzing(bytes: &[u8]) {
    let Ok(text) = text::decode(bytes.to_vec()) else { return };
    drop(table::parse(&text, 0));
    if let Ok(mut program) = language::Program::parse(String::new(), text) {
        let results = program.results();
        drop(program.check_names(&["x", "y"].into(), &results));
        program.keep_only(&results);
    }
}
