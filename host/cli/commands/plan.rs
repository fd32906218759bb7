//! `ferrofhe plan`: the levels and keys of a program, with no keys and no arithmetic.

use std::path::PathBuf;

use indicatif::HumanBytes;

use crate::ckks::range::PlusMinus;
use crate::cli::failure::{Outcome, say};
use crate::cli::options::{BootstrapOptions, NamedFile, ProgramOptions, read_inputs};
use crate::plan::{Plan, Planner};
use crate::program::Input;
use crate::{Context, Source};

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
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let program = arguments.program.read()?;
    let context = Context::from_source(&Source::from_argument(&arguments.context)?)?;
    let (inputs, _) =
        read_inputs(&arguments.inputs, |source| Input::from_source(&context, source))?;
    let settings = arguments.bootstrap.settings(&context, &inputs);
    let planner = settings.into_iter().fold(Planner::in_context(&context), Planner::with_bootstrap);
    let plan = planner.program(&program, &inputs)?;
    print_levels(&plan)?;
    print_keys(&plan)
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
    let bootstrap = plan.bootstraps().then(|| "about ±1 for what is bootstrapped".to_owned());
    let ranges = Vec::from_iter(ranges.chain(bootstrap));
    if ranges.is_empty() { PlusMinus(plan.max_value()).to_string() } else { ranges.join(", ") }
}

fn print_keys(plan: &Plan) -> Outcome {
    let calls = plan.openfhe_calls();
    if calls.is_empty() {
        return say("keys: none");
    }
    // The size of a bootstrap's keys is unknown if the context does not store its settings.
    if let Ok(bytes) = plan.key_bytes() {
        say(format_args!("size of the keys: {}", HumanBytes(bytes)))?;
    }
    say("keys:")?;
    calls.iter().try_for_each(|call| say(format_args!("    cc.{call}")))
}
