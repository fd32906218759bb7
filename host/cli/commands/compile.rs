//! `ferrofhe compile`.

use std::io::Write;
use std::path::PathBuf;

use indicatif::HumanBytes;

use super::info::{print_parameters, row};
use crate::cli::failure::{Outcome, say};
use crate::cli::progress;
use crate::inference::{Array, Compiler, Model};
use crate::{Error, Outputs, Source};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    /// The ONNX model
    #[arg(value_name = "MODEL")]
    model: PathBuf,
    /// Typical inputs, one row each, as .npy or CSV; a hundred or more are best
    #[arg(long, value_name = "FILE")]
    samples: PathBuf,
    /// The folder for model.bin, which is the server's, and client.json, which holds no weights
    #[arg(long, value_name = "FOLDER")]
    out: PathBuf,
    /// The outputs' error to aim for, as a share of their spread [default: 0.01]
    #[arg(long, value_name = "SHARE")]
    tolerance: Option<f64>,
    /// How many times wider than on the samples each activation's range is [default: 2]
    #[arg(long, value_name = "FACTOR")]
    margin: Option<f64>,
    /// Samples that share their ciphertexts, a power of two [default: usually as many as fit]
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    /// [default: the smallest with 128 bits of security]
    #[arg(long, value_name = "N")]
    ring_dimension: Option<usize>,
    /// Accept a ring dimension that falls short of 128-bit security
    #[arg(long, requires = "ring_dimension")]
    allow_insecure: bool,
    /// Draw the levels and bootstraps by layer into this file
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Also list the layers
    #[arg(long)]
    layers: bool,
}

impl Arguments {
    fn compiler(&self) -> Compiler {
        let compiler = self.tolerance.into_iter().fold(Compiler::new(), Compiler::tolerance);
        let compiler = self.margin.into_iter().fold(compiler, Compiler::margin);
        let compiler = self.batch.into_iter().fold(compiler, Compiler::batch);
        let compiler = self.ring_dimension.into_iter().fold(compiler, Compiler::ring_dimension);
        if self.allow_insecure { compiler.allow_insecure() } else { compiler }
    }
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { model: onnx, samples, out, svg, .. } = arguments;
    let model = {
        let samples = Array::from_source(&Source::from_argument(samples)?)?;
        let _spinner = progress::spinner("compiling");
        arguments.compiler().compile_file(onnx, &samples)?
    };
    // The drawing may go into the folder, so that is made first.
    let _removed_if_left_empty = crate::output::create_folder(out)?;
    let mut drawing = Outputs::stage(&[], &Vec::from_iter(svg.as_deref()), &[onnx, samples])?;
    if let Some(path) = svg {
        drawing
            .file(0)
            .write_all(model.to_svg().as_bytes())
            .map_err(|error| Error::io(path, error))?;
    }
    model.save_folder(out)?;
    drawing.commit()?;

    if arguments.layers {
        for layer in model.layers() {
            let bootstrap = if layer.is_bootstrapped { ", then a bootstrap" } else { "" };
            let (name, kind, levels, count) =
                (layer.name, layer.kind, layer.levels_left, layer.ciphertexts);
            say(format_args!("{name:<30} {kind:<25} {count} × {levels} levels left{bootstrap}"))?;
        }
    }
    print_report(&model)?;
    let written = [out.join("model.bin"), out.join("client.json")].into_iter().chain(svg.clone());
    written.into_iter().try_for_each(|path| row("wrote", path.display()))
}

pub(super) fn print_report(model: &Model) -> Outcome {
    let (client, report) = (model.client(), model.report());
    print_parameters(client.context())?;
    if !client.is_secure() {
        log::warn!(target: "ferrofhe", "the parameters have under 128 bits of security: encrypt no real data with them");
    }
    row(
        "one sample",
        format_args!("{:?} in, {:?} out", client.input_shape(), client.output_shape()),
    )?;
    row("batch", format_args!("{} at a time", client.batch()))?;
    row("layers", model.layers().len())?;
    // The key's modulus is larger than the context's, so it can have less security.
    let has_own_level = model.bootstraps() > 0 && client.is_secure();
    let key = if has_own_level { ", with a key of at least 128 bits of security" } else { "" };
    row("bootstraps", format_args!("{}{key}", model.bootstraps()))?;
    row(
        "error",
        format_args!(
            "{:.1e} of the outputs' spread, on {} held-out samples",
            report.error, report.held_out
        ),
    )?;
    let digits = usize::from(report.seconds < 10.0);
    row(
        "time",
        format_args!("roughly {:.digits$} s for a batch, on one core", report.seconds.max(0.1)),
    )?;
    row("memory", format_args!("roughly {}", HumanBytes(report.memory_bytes)))?;
    row("keys", HumanBytes(report.key_bytes))
}
