//! `ferrofhe plan`: the levels and keys of a program, with no keys and no arithmetic.

use std::path::PathBuf;

use indicatif::HumanBytes;

use crate::ckks::range::PlusMinus;
use crate::cli::failure::{Outcome, say};
use crate::cli::options::{
    BootstrapOptions, ExtendedOptions, NamedFile, ProgramOptions, read_inputs,
};
use crate::plan::{Plan, Planner};
use crate::program::Input;
use crate::{Context, ExtendedBootstrap, Source};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    program: ProgramOptions,
    /// The client's context
    #[arg(long, value_name = "FILE")]
    context: PathBuf,
    /// A ciphertext, or plain numbers as CSV or .npy; any other input is taken for a fresh ciphertext
    #[arg(long = "in", value_name = "NAME=FILE")]
    inputs: Vec<NamedFile>,
    #[command(flatten)]
    bootstrap: BootstrapOptions,
    #[command(flatten)]
    extended: ExtendedOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let program = arguments.program.read()?;
    let context = Context::from_source(&Source::from_argument(&arguments.context)?)?;
    let (inputs, _) =
        read_inputs(&arguments.inputs, |source| Input::from_source(&context, source))?;
    let settings = arguments.bootstrap.settings(&context, &inputs);
    let planner = settings.into_iter().fold(Planner::in_context(&context), Planner::with_bootstrap);
    let planner =
        arguments.extended.options().into_iter().fold(planner, Planner::with_extended_bootstrap);
    let plan = planner.program(&program, &inputs)?;
    advise_extended_bootstrap(&plan);
    print_levels(&plan)?;
    print_keys(&plan)
}

/// Points out the better bootstrap to whoever plans with OpenFHE's.
pub(super) fn advise_extended_bootstrap(plan: &Plan) {
    if plan.bootstraps() && plan.extended_bootstrap().is_none() {
        log::info!(
            "this program bootstraps: at 128-bit security, --extended-bootstrap leaves more levels, \
             and is faster with smaller keys"
        );
    }
}

fn print_levels(plan: &Plan) -> Outcome {
    for input in plan.inputs() {
        let assumed = if input.assumed { " (taken for a fresh ciphertext)" } else { "" };
        say(format_args!("input {}: levels left {}{assumed}", input.name, input.levels_left))?;
    }
    for name in plan.assumed_matrices() {
        say(format_args!("input {name}: taken for a dense matrix"))?;
    }
    for result in plan.results() {
        say(format_args!("result {}: levels left {}", result.name, result.levels_left))?;
    }
    let depth = plan.context().depth();
    say(format_args!("levels spent at the deepest point: {} of {depth}", plan.levels_spent()))?;
    say(format_args!("range: {}", describe_ranges(plan)))
}

/// What each result can hold, in one line.
pub(super) fn describe_ranges(plan: &Plan) -> String {
    let ranges =
        plan.results().iter().map(|z| format!("{} for {}", PlusMinus(z.max_value), z.name));
    let range = PlusMinus(plan.extended_bootstrap().map_or(1.0, |options| options.max_value));
    let bootstrap = plan.bootstraps().then(|| format!("about {range} for what is bootstrapped"));
    let ranges = Vec::from_iter(ranges.chain(bootstrap));
    if ranges.is_empty() { PlusMinus(plan.max_value()).to_string() } else { ranges.join(", ") }
}

fn print_keys(plan: &Plan) -> Outcome {
    let mut calls = Vec::from_iter(plan.openfhe_calls().iter().map(|call| format!("cc.{call}")));
    if let Some(options) = plan.extended_bootstrap() {
        calls.push(keygen_command(plan.context(), options));
        if let Err(refusal) = options.bytes(plan.context()) {
            log::warn!("keygen will refuse the bootstrap's key: {refusal}");
        }
    }
    if calls.is_empty() {
        return say("keys: none");
    }
    // The size of a bootstrap's keys is unknown if the context does not store its settings.
    if let Ok(bytes) = plan.key_bytes() {
        say(format_args!("size of the keys: {}", HumanBytes(bytes)))?;
    }
    say("keys:")?;
    calls.iter().try_for_each(|call| say(format_args!("    {call}")))
}

fn keygen_command(context: &Context, options: ExtendedBootstrap) -> String {
    let mut command =
        "ferrofhe keygen --secret-key FILE --out FOLDER --extended-bootstrap".to_owned();
    if let Some(slots) = options.slots.filter(|&slots| slots != context.slots()) {
        command += &format!(" --bootstrap-slots {slots}");
    }
    if options.max_value != 1.0 {
        command += &format!(" --bootstrap-range {}", options.max_value);
    }
    command
}
