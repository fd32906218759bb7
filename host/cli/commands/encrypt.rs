//! `ferrofhe encrypt`.

use std::path::PathBuf;

use crate::cli::failure::Outcome;
use crate::cli::options::FormatName;
use crate::inference::{Array, Client};
use crate::{
    EncryptOptions, FileInfo, FileKind, Outputs, PublicKey, SecretKey, Source, Table, TableOptions,
};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// One row or one column of numbers, as CSV or .npy; zeros fill the remaining slots; `-` is
    /// standard input
    #[arg(value_name = "VALUES")]
    values: PathBuf,
    /// Take only the column under this header, from a CSV file of several
    #[arg(long, value_name = "NAME")]
    column: Option<String>,
    /// Encrypt for the model of this client.json; VALUES then has one row for each sample
    #[arg(long = "for", value_name = "FILE", conflicts_with_all = ["column", "slots", "levels_left", "format"])]
    client: Option<PathBuf>,
    /// A public key or a secret key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Where the ciphertext goes; `-` is standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// A power of two [default: the context's]
    #[arg(long, value_name = "N")]
    slots: Option<usize>,
    /// Fewer levels make a smaller file and a faster computation [default: the depth]
    #[arg(long, value_name = "N")]
    levels_left: Option<usize>,
    /// [default: that of the key]
    #[arg(long, value_enum)]
    format: Option<FormatName>,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let inputs = [&arguments.key, &arguments.values].into_iter().chain(&arguments.client);
    let mut outputs =
        Outputs::stage(&[&arguments.out], &[], &Vec::from_iter(inputs.map(PathBuf::as_path)))?;
    let key = Source::from_argument(&arguments.key)?;
    let info = FileInfo::from_source(&key)?;
    let context = info.context()?;
    if let Some(client) = &arguments.client {
        let client = Client::from_source(&Source::from_argument(client)?)?;
        let inputs = Array::from_source(&Source::from_argument(&arguments.values)?)?;
        let public = match info.kind() {
            FileKind::SecretKey => SecretKey::from_source(context, &key)?.public_key()?,
            _ => PublicKey::from_source(context, &key)?,
        };
        client.encrypt(&public, &inputs)?.write_to(outputs.file(0))?;
        return Ok(outputs.commit()?);
    }
    let slots = arguments.slots.unwrap_or(context.slots());

    let mut reading = TableOptions::new().slots(slots);
    if let Some(name) = &arguments.column {
        reading = reading.column(name);
    }
    let values = Table::vector_from_source(&Source::from_argument(&arguments.values)?, &reading)?;
    let mut options = EncryptOptions::new().slots(slots);
    if let Some(levels) = arguments.levels_left {
        options = options.levels_left(levels);
    }
    let x = match info.kind() {
        FileKind::SecretKey => SecretKey::from_source(context, &key)?.encrypt_with(values, options),
        _ => PublicKey::from_source(context, &key)?.encrypt_with(values, options),
    }?;
    x.write_to(outputs.file(0), arguments.format.map_or(info.format(), Into::into))?;
    Ok(outputs.commit()?)
}
