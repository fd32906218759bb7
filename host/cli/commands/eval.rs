//! `ferrofhe eval`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::ckks::range::{DEFAULT_MAX_VALUE, PlusMinus};
use crate::cli::device::DeviceOptions;
use crate::cli::failure::{Failure, Outcome, note};
use crate::cli::options::{
    BootstrapOptions, NamedFile, ProgramOptions, distinct_names, read_inputs,
};
use crate::cli::progress;
use crate::program::{Input, Timing};
use crate::{Ciphertext, Context, EvalKeys, Evaluator, Outputs, Result, Source};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    program: ProgramOptions,
    /// The client's context [default: context.bin or context.json in the first --keys folder]
    #[arg(long, value_name = "FILE", required_unless_present = "folders")]
    context: Option<PathBuf>,
    /// A file of evaluation keys; repeatable
    #[arg(long = "key", value_name = "FILE")]
    keys: Vec<PathBuf>,
    /// All the evaluation keys in a folder, such as keygen writes; repeatable
    #[arg(long = "keys", value_name = "FOLDER")]
    folders: Vec<PathBuf>,
    /// A ciphertext, or plain numbers as CSV or .npy; repeatable; `-` is standard input
    #[arg(long = "in", value_name = "NAME=FILE")]
    inputs: Vec<NamedFile>,
    /// Where a name's last value goes; repeatable; `-` is standard output
    #[arg(long = "out", value_name = "NAME=FILE")]
    outputs: Vec<NamedFile>,
    /// Write each statement's time there, as JSON
    #[arg(long, value_name = "FILE")]
    timings: Option<PathBuf>,
    /// The most memory that encoded plain vectors and matrices keep [default: 4096]
    #[arg(long, value_name = "MIB")]
    plaintext_budget: Option<usize>,
    #[command(flatten)]
    device: DeviceOptions,
    #[command(flatten)]
    bootstrap: BootstrapOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let device = arguments.device.device()?;
    let names = Vec::from_iter(arguments.outputs.iter().map(|file| file.name.as_str()));
    let input_names = distinct_names(&arguments.inputs, "--in")?;
    let program = arguments.program.read()?;
    program.check_names(&input_names, &names)?;
    let mut files = stage_outputs(arguments)?;

    let reading = progress::spinner("reading and checking");
    let context = match &arguments.context {
        Some(path) => Context::from_source(&Source::from_argument(path)?)?,
        None => Context::load_folder(&arguments.folders[0])?,
    };
    let mut eval = Evaluator::new(&context, read_keys(arguments, &context)?, device)?;
    if let Some(mebibytes) = arguments.plaintext_budget {
        eval = eval.with_plaintext_budget(mebibytes.saturating_mul(1 << 20));
    }
    let (inputs, format) =
        read_inputs(&arguments.inputs, |source| Input::from_source_on(&eval, source))?;
    let settings = arguments.bootstrap.settings(&context, &inputs);
    let eval = settings.into_iter().try_fold(eval, Evaluator::with_bootstrap)?;
    let job = program.prepare(&eval, inputs, &names)?;
    drop(reading);

    arguments.device.announce(&eval);
    if names.is_empty() && arguments.timings.is_none() {
        note("warning: with no --out, the results are not saved");
    }
    let job = job.watched(progress::watcher("running the program"));
    let (results, timings) = match arguments.timings {
        Some(_) => job.run_timed()?,
        None => (job.run()?, Vec::new()),
    };

    let writing = progress::spinner("writing");
    for (index, z) in results.iter().enumerate() {
        z.write_to(files.file(index), format)?;
    }
    if arguments.timings.is_some() {
        write_timings(files.file(results.len()), &timings).map_err(Failure::new)?;
    }
    files.commit()?;
    drop(writing);
    print_ranges(&names, &results);
    Ok(())
}

fn stage_outputs(arguments: &Arguments) -> Result<Outputs> {
    let results = Vec::from_iter(arguments.outputs.iter().map(|file| file.path.as_path()));
    let inputs = (arguments.inputs.iter().map(|file| &file.path))
        .chain(&arguments.keys)
        .chain(&arguments.context)
        .chain(&arguments.program.path);
    let inputs: Vec<&Path> = inputs.map(PathBuf::as_path).collect();
    Outputs::stage(&results, arguments.timings.as_deref().as_slice(), &inputs)
}

fn read_keys(arguments: &Arguments, context: &Context) -> Result<EvalKeys> {
    let mut sources =
        arguments.keys.iter().map(Source::from_argument).collect::<Result<Vec<_>>>()?;
    for folder in &arguments.folders {
        sources.extend(EvalKeys::sources_in(folder)?);
    }
    EvalKeys::from_sources(context, &sources)
}

/// One line for the results that have little room, since only the client can know if that is enough.
fn print_ranges(names: &[&str], results: &[Ciphertext]) {
    let is_narrow = |z: &Ciphertext| z.levels_left() == 0 || z.max_value() < DEFAULT_MAX_VALUE;
    let narrow = names.iter().zip(results).filter(|(_, z)| is_narrow(z));
    let ranges =
        Vec::from_iter(narrow.map(|(name, z)| format!("{} for {name}", PlusMinus(z.max_value()))));
    if !ranges.is_empty() {
        note(&format!(
            "range: {}; a larger result overflows, and needs a deeper context",
            ranges.join(", ")
        ));
    }
}

fn write_timings(file: &mut impl Write, timings: &[Timing]) -> io::Result<()> {
    write!(file, r#"{{"statements": ["#)?;
    for (index, timing) in timings.iter().enumerate() {
        let (comma, seconds) = (if index == 0 { "" } else { "," }, timing.duration.as_secs_f64());
        write!(file, "{comma}\n  {{\"line\": {}, \"seconds\": {seconds:.9}}}", timing.line)?;
    }
    writeln!(file, "\n]}}")
}
