//! `ferrofhe decrypt`.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::cli::failure::{Failure, Outcome, say};
use crate::cli::outputs::stage;
use crate::openfhe::inspect;
use crate::{Ciphertext, Complex64, SecretKey};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// The ciphertext
    #[arg(value_name = "FILE")]
    ciphertext: PathBuf,
    /// The secret key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Where the values go, one a line [default: standard output]
    #[arg(long, value_name = "CSV")]
    out: Option<PathBuf>,
    /// Only the first N values [default: all the slots]
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Add noise of this standard deviation: exact values, if shared, can leak the secret key
    #[arg(long, value_name = "DEVIATION")]
    noise: Option<f64>,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let out: Vec<&Path> = arguments.out.iter().map(PathBuf::as_path).collect();
    let file = stage(&out, &[&arguments.key])?.pop();
    let context = inspect(&arguments.key)?.context;
    let secret = SecretKey::load(&context, &arguments.key)?;
    let x = Ciphertext::load(&context, &arguments.ciphertext)?;
    let (count, slots) = (arguments.count.unwrap_or(x.slots()), x.slots());
    if count > slots {
        return Err(Failure::new(format_args!("--count is {count}, and there are {slots} slots")));
    }
    let values = match arguments.noise {
        Some(deviation) => secret.decrypt_to_share(&x, deviation),
        None => secret.decrypt_complex(&x),
    }?;
    // `Debug` gives the shortest digits that read back exactly, with an exponent where that helps.
    let cell = |&Complex64 { re, im }: &Complex64| {
        if context.is_complex() { format!("{re:?}{im:+?}j") } else { format!("{re:?}") }
    };
    let mut lines = values[..count].iter().map(cell);
    let Some(mut file) = file else { return lines.try_for_each(say) };
    lines.try_for_each(|line| writeln!(file, "{line}")).map_err(|error| file.error(error))?;
    Ok(file.commit()?)
}
