//! `ferrofhe decrypt`.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::cli::failure::{Failure, Outcome};
use crate::inference::{Bundle, Client};
use crate::{
    Ciphertext, Complex64, Error, FileInfo, Outputs, SecretKey, Source, Table, TableFormat,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// The ciphertext; `-` is standard input
    #[arg(value_name = "FILE")]
    ciphertext: PathBuf,
    /// Decrypt the outputs of the model of this client.json, to one row for each sample
    #[arg(long = "for", value_name = "FILE", conflicts_with_all = ["count", "noise"])]
    client: Option<PathBuf>,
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
pub(super) enum TableFormatName {
    Csv,
    Npy,
}

impl TableFormatName {
    pub fn or_that_of(name: Option<Self>, path: &Path) -> TableFormat {
        match name {
            Some(Self::Csv) => TableFormat::Csv,
            Some(Self::Npy) => TableFormat::Npy,
            None => TableFormat::of_path(path),
        }
    }
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { ciphertext, key, out, .. } = arguments;
    let inputs = [key, ciphertext].into_iter().chain(&arguments.client).map(PathBuf::as_path);
    let mut outputs = Outputs::stage(&[], &[out], &Vec::from_iter(inputs))?;
    let key = Source::from_argument(key)?;
    let secret = SecretKey::from_source(FileInfo::from_source(&key)?.context()?, &key)?;
    let (source, format) =
        (Source::from_argument(ciphertext)?, TableFormatName::or_that_of(arguments.format, out));
    if let Some(client) = &arguments.client {
        let client = Client::from_source(&Source::from_argument(client)?)?;
        let results = client.decrypt(&secret, &Bundle::from_source(&client, &source)?)?;
        results.write_to(outputs.file(0), format)?;
        return commit_values(outputs);
    }
    if crate::inference::claims(&source)? {
        return Err(Failure::new(
            source.describe("this file belongs to a model: add `--for client.json`"),
        ));
    }
    let x = Ciphertext::from_source(secret.context(), &source)?;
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
    Table::Vector(values).write_to(outputs.file(0), format)?;
    commit_values(outputs)
}

pub(super) fn commit_values(outputs: Outputs) -> Outcome {
    match outputs.commit() {
        // The reader has seen enough, as in `ferrofhe decrypt z --key KEY | head -1`.
        Err(Error::Io { source, .. }) if source.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}
