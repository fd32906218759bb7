//! `ferrofhe info`: what a file holds.

use std::fmt::Display;
use std::path::PathBuf;

use crate::cli::failure::{Outcome, say};
use crate::{Context, FileInfo, Source};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// A context, a key or a ciphertext, in any format; `-` is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    for (index, path) in arguments.files.iter().enumerate() {
        let source = Source::from_argument(path)?;
        let info = FileInfo::from_source(&source)?;
        if index > 0 {
            say("")?;
        }
        row("file", source.name().display())?;
        info.rows().iter().try_for_each(|(label, value)| row(label, value))?;
    }
    Ok(())
}

pub(super) fn row(label: &str, value: impl Display) -> Outcome {
    say(format_args!("{label:<16}{value}"))
}

pub(super) fn print_parameters(context: &Context) -> Outcome {
    context.describe().iter().try_for_each(|(label, value)| row(label, value))
}
