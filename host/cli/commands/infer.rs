//! `ferrofhe infer`.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Instant;

use crate::cli::device::DeviceOptions;
use crate::cli::failure::{Outcome, note};
use crate::cli::progress;
use crate::inference::{Bundle, Model};
use crate::{EvalKeys, Evaluator, Outputs, Source, Watcher};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// The model.bin from `compile`
    #[arg(value_name = "MODEL")]
    model: PathBuf,
    /// The folder from `keygen --for client.json`, without the secret key
    #[arg(long, value_name = "FOLDER")]
    keys: PathBuf,
    /// The inputs from `encrypt --for client.json`; `-` is standard input
    #[arg(long = "in", value_name = "FILE")]
    inputs: PathBuf,
    /// Where the encrypted outputs go; `-` is standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    device: DeviceOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { model, keys, inputs, out, .. } = arguments;
    let device = arguments.device.device()?;
    let mut outputs = Outputs::stage(&[out], &[], &[model, inputs])?;
    let model = Model::from_source(&Source::from_argument(model)?)?;
    let (client, context) = (model.client(), model.client().context());
    let inputs = Bundle::from_source(client, &Source::from_argument(inputs)?)?;
    let eval = Evaluator::new(context, EvalKeys::load_folder(context, keys)?, device)?;
    arguments.device.announce(&eval);
    // With a single batch, no encoded weight would be used again.
    let eval = if inputs.samples() > client.batch() { eval } else { eval.with_plaintext_budget(0) };
    let results = model.infer(&eval.watched(watcher(&model)), &inputs)?;
    results.write_to(outputs.file(0))?;
    Ok(outputs.commit()?)
}

/// A bar on a terminal. Elsewhere, as in a log, a line for each layer of the first batch and for each later batch.
pub(super) fn watcher(model: &Model) -> Watcher {
    let (layers, bar, start) = (model.layers(), progress::bar("", 0), Instant::now());
    Watcher::new(move |progress| {
        if progress.task == Model::TASK {
            let (batch, index) = (progress.done / layers.len(), progress.done % layers.len());
            let layer = &layers[index];
            let what = format!(
                "{}: {}{}",
                layer.name,
                layer.kind,
                if layer.is_bootstrapped { " and bootstrap" } else { "" }
            );
            let seconds = start.elapsed().as_secs_f64();
            match (bar.is_hidden(), batch, index) {
                (true, 0, _) => note(&format!(
                    "{seconds:6.1} s  layer {} of {}, {what}",
                    index + 1,
                    layers.len()
                )),
                (true, _, 0) => note(&format!(
                    "{seconds:6.1} s  batch {} of {}",
                    batch + 1,
                    progress.total / layers.len()
                )),
                _ => {}
            }
            bar.set_length(progress.total as u64);
            bar.set_position(progress.done as u64);
            bar.set_message(what);
        }
        ControlFlow::Continue(())
    })
}
