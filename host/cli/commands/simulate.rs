//! `ferrofhe simulate`.

use std::path::PathBuf;

use super::decrypt::{TableFormatName, commit_values};
use crate::cli::failure::Outcome;
use crate::cli::progress;
use crate::inference::{Array, Model};
use crate::{Outputs, Source};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// The model.bin from `compile`
    #[arg(value_name = "MODEL")]
    model: PathBuf,
    /// The inputs, one row for each sample, as .npy or CSV; `-` is standard input
    #[arg(long = "in", value_name = "FILE")]
    inputs: PathBuf,
    /// Where the outputs go; `-` is standard output
    #[arg(long, value_name = "FILE", default_value = "-")]
    out: PathBuf,
    /// One sample a line, or numpy's format [default: npy if --out ends in .npy, else csv]
    #[arg(long, value_enum)]
    format: Option<TableFormatName>,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { model, inputs, out, format } = arguments;
    let mut outputs = Outputs::stage(&[], &[out], &[model, inputs])?;
    let model = Model::from_source(&Source::from_argument(model)?)?;
    let inputs = Array::from_source(&Source::from_argument(inputs)?)?;
    let results = {
        let _spinner = progress::spinner("simulating");
        model.simulate(&inputs)?
    };
    results.write_to(outputs.file(0), TableFormatName::or_that_of(*format, out))?;
    commit_values(outputs)
}
