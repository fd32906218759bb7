//! `ferrofhe encrypt`.

use std::path::PathBuf;

use crate::cli::failure::Outcome;
use crate::cli::options::FormatName;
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
    let mut outputs = Outputs::stage(&[&arguments.out], &[], &[&arguments.key, &arguments.values])?;
    let key = Source::from_argument(&arguments.key)?;
    let info = FileInfo::from_source(&key)?;
    let context = info.context()?;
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
