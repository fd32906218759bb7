//! A pass over a program with no keys, no arithmetic, and stand-ins for the inputs that are not given.

use super::code::{Action, Code, MatrixRole};
use super::machine::Machine;
use super::signatures::Function;
use super::{Inputs, Program};
use crate::table::MAX_MATRIX;
use crate::text::excerpt;
use crate::{Ciphertext, Error, Evaluator, LinearTransform, Result};

/// The ciphertexts that a dry run started from and ended with.
pub(crate) struct Traced {
    /// Each with whether it was assumed.
    pub inputs: Vec<(String, Ciphertext, bool)>,
    pub results: Vec<(String, Ciphertext)>,
    /// The inputs that were taken for dense matrices.
    pub matrices: Vec<String>,
    /// The fewest levels that any ciphertext had left.
    pub fewest_levels: usize,
}

/// A program, ready to be tried under one context after another.
pub(crate) struct DryRun<'a> {
    program: &'a Program,
    code: Code,
    inputs: &'a Inputs,
}

impl<'a> DryRun<'a> {
    pub fn new(program: &'a Program, inputs: &'a Inputs) -> Self {
        Self { program, code: program.code.keeping(&program.results()), inputs }
    }

    /// Whether the program divides by the slot count, which padding zeros are then part of.
    pub fn takes_mean_of_all_slots(&self) -> bool {
        self.code.steps.iter().any(|step| matches!(step.action, Action::Call(Function::Mean, 1)))
    }

    /// A name with no input is a fresh ciphertext, or a dense matrix where it is used as one.
    pub fn trace(&self, planner: &Evaluator) -> Result<Traced> {
        let traced = self.trace_assuming(planner, true);
        let is_doubtful =
            self.code.free_names().iter().any(|free| free.matrix == MatrixRole::Likely);
        match &traced {
            // The left side of `@` may be a ciphertext after all, with a plain value on the right.
            Err(error)
                if is_doubtful && matches!(error.root_cause(), Error::InvalidArgument { .. }) =>
            {
                self.trace_assuming(planner, false).or_else(|other| match other.root_cause() {
                    Error::InvalidArgument { .. } => traced,
                    _ => Err(other),
                })
            }
            _ => traced,
        }
    }

    fn trace_assuming(&self, planner: &Evaluator, likely_is_matrix: bool) -> Result<Traced> {
        // With the key tag of the placeholders, so that the two kinds can meet.
        let untagged = |x: &Ciphertext| Ok(Ciphertext { key_tag: "".into(), ..planner.adopt(x)? });
        let mut bindings = self.inputs.clone().map_ciphertexts(untagged)?.0;
        let (mut inputs, mut matrices) = (Vec::new(), Vec::new());
        for free in self.code.free_names() {
            let (name, assumed) = (free.name.to_owned(), !bindings.contains_key(free.name));
            let is_matrix = free.matrix == MatrixRole::Certain
                || (free.matrix == MatrixRole::Likely && likely_is_matrix);
            if assumed && is_matrix {
                bindings
                    .insert(name.clone(), dense_matrix(&name, planner.context().slots())?.into());
                matrices.push(name);
                continue;
            }
            if assumed {
                bindings.insert(name.clone(), planner.placeholder(0)?.into());
            }
            inputs.extend(
                bindings[&name].as_ciphertext().map(|x| (name.clone(), x.clone(), assumed)),
            );
        }
        let mut machine = Machine::new(&self.code, planner, bindings);
        if let Err(fault) = machine.run_all() {
            return Err(with_assumptions(self.program.refusal([fault]), &inputs));
        }
        let result = |name: &str| Some((name.to_owned(), machine.output(name).ok()?.clone()));
        let results = self.program.results().into_iter().filter_map(result).collect();
        Ok(Traced { inputs, results, matrices, fewest_levels: machine.fewest_levels })
    }
}

fn dense_matrix(name: &str, size: usize) -> Result<LinearTransform> {
    if size > MAX_MATRIX {
        return Err(Error::argument(format!(
            "give the matrix {} as an input (--in)",
            excerpt(name)
        )));
    }
    LinearTransform::from_diagonals(
        size,
        (0..size as i64).map(|k| (k, std::iter::repeat_n(1.0, size))),
    )
}

fn with_assumptions(mut error: Error, inputs: &[(String, Ciphertext, bool)]) -> Error {
    let assumed = inputs.iter().filter(|input| input.2).take(20);
    let names = Vec::from_iter(assumed.map(|input| excerpt(&input.0))).join(", ");
    if let Error::Program { note, .. } = &mut error
        && !names.is_empty()
    {
        *note = Some(format!("taken for fresh ciphertexts: {names}; give plain values with --in"));
    }
    error
}
