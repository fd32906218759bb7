//! `ferrofhe decrypt`.

use std::io::ErrorKind;
use std::path::PathBuf;

use crate::cli::failure::{Failure, Outcome};
use crate::{
    Ciphertext, Complex64, Error, FileInfo, Outputs, SecretKey, Source, Table, TableFormat,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// The ciphertext; `-` is standard input
    #[arg(value_name = "FILE")]
    ciphertext: PathBuf,
    /// The secret key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Where the values go; `-` is standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
    /// One value a line, or numpy's format [default: npy if --out ends in .npy, else csv]
    #[arg(long, value_enum)]
    format: Option<TableFormatName>,
    /// Only the first N values [default: all the slots]
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Add noise of this standard deviation: exact values, if shared, can leak the secret key
    #[arg(long, value_name = "DEVIATION")]
    noise: Option<f64>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum TableFormatName {
    Csv,
    Npy,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { ciphertext, key, out, .. } = arguments;
    let mut outputs = Outputs::stage(&[], &[out], &[key, ciphertext])?;
    let key = Source::from_argument(key)?;
    let secret = SecretKey::from_source(FileInfo::from_source(&key)?.context()?, &key)?;
    let x = Ciphertext::from_source(secret.context(), &Source::from_argument(ciphertext)?)?;
    let (count, slots) = (arguments.count.unwrap_or(x.slots()), x.slots());
    if count > slots {
        return Err(Failure::new(format_args!("--count is {count}, and there are {slots} slots")));
    }
    let mut values = match arguments.noise {
        Some(deviation) => secret.decrypt_to_share(&x, deviation)?,
        None if secret.context().is_complex() => secret.decrypt_complex(&x)?,
        None => secret.decrypt(&x)?.into_iter().map(Complex64::from).collect(),
    };
    values.truncate(count);
    let format = match arguments.format {
        Some(TableFormatName::Csv) => TableFormat::Csv,
        Some(TableFormatName::Npy) => TableFormat::Npy,
        None => TableFormat::of_path(out),
    };
    Table::Vector(values).write_to(outputs.file(0), format)?;
    match outputs.commit() {
        // The reader has seen enough, as in `ferrofhe decrypt z --key KEY | head -1`.
        Err(Error::Io { source, .. }) if source.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}
