//! A server for a stock OpenFHE client: reads its files, and writes a result that it can decrypt.
//!
//! `cargo run --example openfhe_round_trip -- tests/fixtures/1.6.1-binary result`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use ferrofhe::{Context, Device, EvalKeys, Evaluator, Result};

/// Writes x·y, rotated left by one. `client` has the files of OpenFHE's `SerializeToFile`,
/// `SerializeEvalMultKey` and `SerializeEvalAutomorphismKey`, binary or JSON.
pub fn serve(client: &Path, result: &Path) -> Result<()> {
    let context = Context::load(client.join("context"))?;
    let keys = EvalKeys::load(&context, [client.join("mult-key"), client.join("rotation-keys")])?;
    let eval = Evaluator::new(&context, keys, Device::best())?;
    let (x, y) = (eval.load(client.join("x"))?, eval.load(client.join("y"))?);
    eval.save(&eval.rotate(&eval.mul(&x, &y)?, 1)?, result)
}

fn main() -> ExitCode {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(Into::into).collect();
    let [client, result] = &arguments[..] else {
        eprintln!("usage: openfhe_round_trip CLIENT_FOLDER RESULT_FILE");
        return ExitCode::from(2);
    };
    if let Err(error) = serve(client, result) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    println!("wrote {}: read it with DeserializeCiphertext, and decrypt", result.display());
    ExitCode::SUCCESS
}
