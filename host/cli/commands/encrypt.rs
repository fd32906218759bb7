//! `ferrofhe encrypt`.

use std::path::PathBuf;

use crate::cli::failure::{Failure, Outcome};
use crate::cli::options::FormatName;
use crate::cli::outputs::stage;
use crate::openfhe::{Content, Summary, inspect, write_ciphertext};
use crate::output::Staged;
use crate::table::{Table, TableOptions};
use crate::{EncryptOptions, PublicKey, SecretKey};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// One row or one column of numbers; zeros fill the remaining slots
    #[arg(value_name = "CSV")]
    values: PathBuf,
    /// A public key or a secret key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Where the ciphertext goes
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
    let Arguments { key, .. } = arguments;
    let mut files = stage(&[&arguments.out], &[key])?;
    let Summary { format, context, content, .. } = inspect(key)?;
    let slots = arguments.slots.unwrap_or(context.slots());
    let Table::Vector(values) =
        Table::load_with(&arguments.values, &TableOptions::new().slots(slots))?
    else {
        let problem = "a ciphertext holds one row or one column, and this file has several of each";
        return Err(Failure::in_file(&arguments.values, problem));
    };
    let mut options = EncryptOptions::new().slots(slots);
    if let Some(levels) = arguments.levels_left {
        options = options.levels_left(levels);
    }
    let x = match content {
        Content::SecretKey { .. } => SecretKey::load(&context, key)?.encrypt_with(values, options),
        _ => PublicKey::load(&context, key)?.encrypt_with(values, options),
    }?;
    write_ciphertext(&mut files[0], &x, arguments.format.map_or(format, Into::into))?;
    Ok(Staged::commit_all(files)?)
}
