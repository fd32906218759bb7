//! `ferrofhe plan`: the levels and keys of a program, with no keys and no arithmetic.

use std::path::PathBuf;

use crate::Context;
use crate::cli::failure::{Outcome, say};
use crate::cli::inputs::Inputs;
use crate::cli::options::{BootstrapOptions, NamedFile, Source};
use crate::cli::rehearsal::{Plan, explain_plan, plan};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    source: Source,
    /// The client's context
    #[arg(long, value_name = "FILE")]
    context: PathBuf,
    /// A ciphertext, or a CSV file of plain numbers; any other input is taken for a fresh ciphertext
    #[arg(long = "in", value_name = "NAME=FILE")]
    inputs: Vec<NamedFile>,
    #[command(flatten)]
    bootstrap: BootstrapOptions,
}

pub(in crate::cli) fn run(arguments: &Arguments) -> Outcome {
    let mut program = arguments.source.program()?;
    let results = program.results();
    program.keep_only(&results);
    let context = Context::load(&arguments.context)?;
    let inputs = Inputs::read(&arguments.inputs, context.slots())?;
    let plan = plan(&program, &results, &context, &inputs, &arguments.bootstrap)?
        .map_err(|fault| explain_plan(&program, &fault, &arguments.inputs))?;
    print_levels(&plan, &context)?;
    print_keys(&plan, &context)
}

fn print_levels(plan: &Plan, context: &Context) -> Outcome {
    for (name, levels, given) in &plan.inputs {
        let assumed = if *given { "" } else { " (taken for a fresh ciphertext)" };
        say(format_args!("input {name}: levels left {levels}{assumed}"))?;
    }
    for (name, levels) in &plan.results {
        say(format_args!("result {name}: levels left {levels}"))?;
    }
    let depth = context.depth();
    say(format_args!(
        "levels spent at the deepest point: {} of {depth}",
        depth - plan.fewest_levels
    ))
}

/// The client's calls, as they are written in Python.
fn print_keys(Plan { keys, .. }: &Plan, context: &Context) -> Outcome {
    let mut calls = Vec::new();
    if keys.multiplication {
        calls.push("EvalMultKeyGen(secret)".to_owned());
    }
    if !keys.rotations.is_empty() {
        calls.push(format!("EvalRotateKeyGen(secret, {:?})", Vec::from_iter(&keys.rotations)));
    }
    if keys.conjugation {
        calls.push(format!("EvalAutomorphismKeyGen(secret, [{}])", context.ring().conjugation()));
    }
    calls.extend(keys.bootstrap_slots.iter().map(|n| format!("EvalBootstrapKeyGen(secret, {n})")));
    say(if calls.is_empty() { "keys: none" } else { "keys:" })?;
    calls.iter().try_for_each(|call| say(format_args!("    cc.{call}")))
}
