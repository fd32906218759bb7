//! `ferrofhe keygen --for client.json`.

use std::path::Path;

use indicatif::HumanBytes;

use super::info::{print_parameters, row};
use crate::cli::failure::Outcome;
use crate::cli::progress;
use crate::inference::Client;
use crate::{Format, KeyFolder, Source};

/// Whether the file of `--for` is meant as a model's and not as a program, which never starts so.
pub(super) fn is_for_a_model(source: &Source) -> crate::Result<bool> {
    Ok(source.bytes_at(0, 64)?.trim_ascii_start().starts_with(b"{")
        || crate::inference::claims(source)?)
}

pub(super) fn run(client: &Source, out: &Path, format: Format) -> Outcome {
    let client = Client::from_source(client)?;
    let folder = |keys| KeyFolder::new(out, client.context(), keys).format(format);
    print_parameters(client.context())?;
    row("size of files", format_args!("about {}", HumanBytes(folder(client.keys()).bytes()?)))?;
    for path in folder(client.keys().watched(progress::watcher("making keys"))).write()? {
        let bytes = path.metadata().map_or(0, |metadata| metadata.len());
        row("wrote", format_args!("{} ({})", path.display(), HumanBytes(bytes)))?;
    }
    Ok(())
}
