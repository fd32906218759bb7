//! `ferrofhe eval`: everything that can be refused is refused before the arithmetic starts.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use crate::cli::device::DeviceOptions;
use crate::cli::failure::{Outcome, note};
use crate::cli::inputs::{Inputs, slot_counts};
use crate::cli::language::{Machine, Program};
use crate::cli::options::{BootstrapOptions, NamedFile, Source, distinct_names};
use crate::cli::outputs::stage;
use crate::cli::progress;
use crate::cli::rehearsal::rehearse;
use crate::openfhe::write_ciphertext;
use crate::output::Staged;
use crate::{Context, EvalKeys, Evaluator};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The client's context
    #[arg(long, value_name = "FILE")]
    context: PathBuf,
    /// A file of multiplication or rotation keys; repeatable
    #[arg(long = "key", value_name = "FILE")]
    keys: Vec<PathBuf>,
    /// A ciphertext, or a CSV file of plain numbers; repeatable
    #[arg(long = "in", value_name = "NAME=FILE")]
    inputs: Vec<NamedFile>,
    /// Where a name's last value goes; repeatable
    #[arg(long = "out", value_name = "NAME=FILE")]
    outputs: Vec<NamedFile>,
    /// Write each statement's time there, as JSON
    #[arg(long, value_name = "FILE")]
    timings: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceOptions,
    #[command(flatten)]
    bootstrap: BootstrapOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let Arguments { source, bootstrap, .. } = arguments;
    let device = arguments.device.device()?;
    let input_names = distinct_names(&arguments.inputs, "--in")?;
    let outputs: Vec<_> = arguments.outputs.iter().map(|file| file.name.clone()).collect();
    let mut program = source.program()?;
    program.check_names(&input_names, &outputs)?;
    program.keep_only(&outputs);
    let mut files = stage_outputs(arguments)?;

    let reading = progress::spinner("reading and checking");
    let context = Context::load(&arguments.context)?;
    let inputs = Inputs::read(&arguments.inputs, context.slots())?;
    let eval = Evaluator::new(&context, EvalKeys::load(&context, &arguments.keys)?, device)?;
    let (bindings, format) = (inputs.bind(&|path| eval.load(path))?, inputs.format);
    drop(inputs);
    let slots = slot_counts(&bindings);
    let eval = bootstrap.apply(eval, &slots)?;
    let planner = bootstrap.apply(Evaluator::planner(&context), &slots)?;
    rehearse(&program, &eval, &planner, bindings.clone(), &outputs)?;
    drop(reading);

    arguments.device.announce(&eval);
    if files.is_empty() {
        note("warning: with no --out, the results are not saved");
    }
    let mut machine = Machine::new(&program, &eval, bindings);
    let seconds = compute(&program, &mut machine, &eval, arguments.timings.is_some())?;

    let _writing = progress::spinner("writing");
    for (name, file) in outputs.iter().zip(&mut files) {
        write_ciphertext(file, machine.output(name)?, format)?;
    }
    if let Some(file) = files.get_mut(outputs.len()) {
        write_timings(file, &program, &seconds).map_err(|error| file.error(error))?;
    }
    Ok(Staged::commit_all(files)?)
}

/// The outputs in their order, and then the timings.
fn stage_outputs(arguments: &Arguments) -> Outcome<Vec<Staged>> {
    let outputs = arguments.outputs.iter().map(|file| &file.path).chain(&arguments.timings);
    let precious = arguments.keys.iter().chain([&arguments.context]).chain(&arguments.source.path);
    let outputs: Vec<&Path> = outputs.map(PathBuf::as_path).collect();
    stage(&outputs, &precious.map(PathBuf::as_path).collect::<Vec<_>>())
}

/// Runs the program. If `timed`, each statement is waited for, and its seconds are returned.
fn compute(
    program: &Program,
    machine: &mut Machine,
    eval: &Evaluator,
    timed: bool,
) -> Outcome<Vec<f64>> {
    let bar = progress::bar("statement", program.statements().len());
    let mut seconds = Vec::new();
    eval.wait()?;
    for statement in program.statements() {
        let start = Instant::now();
        machine.run(statement).map_err(|fault| program.explain(&fault))?;
        if timed {
            eval.wait()?;
            seconds.push(start.elapsed().as_secs_f64());
        }
        bar.inc(1);
    }
    eval.wait()?;
    Ok(seconds)
}

fn write_timings(file: &mut Staged, program: &Program, seconds: &[f64]) -> io::Result<()> {
    write!(file, r#"{{"statements": ["#)?;
    for (index, (statement, seconds)) in program.statements().iter().zip(seconds).enumerate() {
        let comma = if index == 0 { "" } else { "," };
        write!(file, "{comma}\n  {{\"line\": {}, \"seconds\": {seconds:.9}}}", statement.line)?;
    }
    writeln!(file, "\n]}}")
}
