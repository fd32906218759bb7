//! Passes over a program that do no arithmetic.

use std::path::Path;

use super::failure::{Failure, Outcome, excerpt};
use super::inputs::{Inputs, slot_counts};
use super::language::{Bindings, Fault, Machine, Program};
use super::options::{BootstrapOptions, NamedFile};
use crate::ckks::keyring::Wanted;
use crate::table::MAX_MATRIX;
use crate::{Ciphertext, Context, Evaluator, LinearTransform};

/// Makes every refusal that the real run would make, and names all the missing keys at once.
pub(super) fn rehearse(
    program: &Program,
    eval: &Evaluator,
    planner: &Evaluator,
    inputs: Bindings,
    outputs: &[String],
) -> Outcome {
    let rehearsal = eval.dry_run();
    let mut machine = Machine::new(program, &rehearsal, inputs).collecting_missing_keys(planner);
    let stop = machine.run_all().err();
    let faults = machine.missing_keys.iter().chain(&stop);
    if let Some(failure) = faults.map(|fault| program.explain(fault)).reduce(Failure::and) {
        return Err(failure);
    }
    outputs.iter().try_for_each(|name| machine.output(name).map(drop))?;
    Ok(())
}

/// What a program asks of a context.
pub(super) struct Plan {
    /// Each ciphertext that goes in, with its levels left and whether a file gave it.
    pub inputs: Vec<(String, usize, bool)>,
    /// Each of `results` that is a ciphertext, with its levels left.
    pub results: Vec<(String, usize)>,
    pub fewest_levels: usize,
    pub keys: Wanted,
}

/// Plans with no keys. A name that no file gives is a fresh ciphertext, or in `matvec` a dense matrix.
///
/// The inner error is the program's own, which a deeper context might not raise.
pub(super) fn plan(
    program: &Program,
    results: &[String],
    context: &Context,
    inputs: &Inputs,
    bootstrap: &BootstrapOptions,
) -> Outcome<Result<Plan, Fault>> {
    let planner = Evaluator::planner(context);
    // With the key tag of the placeholders, so that the two kinds can meet.
    let load =
        |path: &Path| Ok(Ciphertext { key_tag: "".into(), ..Ciphertext::load(context, path)? });
    let mut bindings = inputs.bind(&load)?;
    let mut starts = Vec::new();
    for free in program.free_names() {
        let given = bindings.contains_key(free.name);
        if !given {
            let value = if free.is_matrix {
                dense_matrix(free.name, context.slots())?.into()
            } else {
                planner.placeholder(0)?.into()
            };
            bindings.insert(free.name.into(), value);
        }
        if let Some(x) = bindings[free.name].as_ciphertext() {
            starts.push((free.name.to_owned(), x.levels_left(), given));
        }
    }
    let planner = bootstrap.apply(planner, &slot_counts(&bindings))?;
    let mut machine = Machine::new(program, &planner, bindings);
    if let Err(fault) = machine.run_all() {
        return Ok(Err(fault));
    }
    let levels_left =
        |name: &String| Some((name.clone(), machine.output(name).ok()?.levels_left()));
    let results = results.iter().filter_map(levels_left).collect();
    let at_start = starts.iter().map(|start| start.1);
    let fewest_levels = at_start.fold(machine.fewest_levels.min(context.depth()), usize::min);
    Ok(Ok(Plan { inputs: starts, results, fewest_levels, keys: planner.wanted() }))
}

fn dense_matrix(name: &str, size: usize) -> Outcome<LinearTransform> {
    if size > MAX_MATRIX {
        let name = excerpt(name);
        return Err(Failure::new(format_args!("give the matrix {name} with --in")));
    }
    Ok(LinearTransform::from_diagonals(
        size,
        (0..size as i64).map(|k| (k, std::iter::repeat_n(1.0, size))),
    )?)
}

/// A refusal from `plan`, with what was assumed of the names that no file gives.
pub(super) fn explain_plan(program: &Program, fault: &Fault, given: &[NamedFile]) -> Failure {
    let free = program.free_names();
    let assumed = free
        .iter()
        .filter(|free| !free.is_matrix && given.iter().all(|file| file.name != free.name));
    let names: Vec<_> = assumed.take(20).map(|free| excerpt(free.name)).collect();
    let failure = program.explain(fault);
    if names.is_empty() {
        return failure;
    }
    let names = names.join(", ");
    failure.with_line(format!(
        "note: taken for fresh ciphertexts: {names}; give plain values with --in"
    ))
}
