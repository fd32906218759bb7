//! Running a program: everything that can be refused is refused before the arithmetic starts.

use std::fmt;
use std::time::{Duration, Instant};

use super::code::Code;
use super::machine::Machine;
use super::{Inputs, Program};
use crate::ckks::dry_run::within_levels;
use crate::warning::muted;
use crate::{Ciphertext, Evaluator, Result, Watcher};

/// A program with its inputs, which a dry run has found to have the levels and keys that it needs.
pub struct Job<'a> {
    program: &'a Program,
    code: Code,
    eval: Evaluator,
    inputs: Inputs,
    outputs: Vec<String>,
}

/// How long one statement took, from its start to its completion on the device.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Timing {
    /// The line on which the statement starts, from 1.
    pub line: usize,
    /// This includes loading a key, or encoding a vector, that the statement is the first to use.
    pub duration: Duration,
}

impl Program {
    /// Checks the program and runs it. Returns the last value of each of `outputs`.
    ///
    /// # Errors
    /// Those of [`prepare`](Self::prepare) and [`Job::run`].
    pub fn run(
        &self,
        eval: &Evaluator,
        inputs: Inputs,
        outputs: &[&str],
    ) -> Result<Vec<Ciphertext>> {
        self.prepare(eval, inputs, outputs)?.run()
    }

    /// Goes through the program once with no arithmetic.
    ///
    /// # Errors
    /// Those of [`check_names`](Self::check_names), [`Error::Program`](crate::Error::Program) for a
    /// step that would be refused, naming all the missing keys at once, and
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for an output that is no ciphertext.
    pub fn prepare(&self, eval: &Evaluator, inputs: Inputs, outputs: &[&str]) -> Result<Job<'_>> {
        self.check_names(&Vec::from_iter(inputs.0.keys().map(String::as_str)), outputs)?;
        let (code, inputs) =
            (self.code.keeping(outputs), inputs.map_ciphertexts(|x| eval.adopt(x))?);
        let check = |eval: &Evaluator| {
            let (dry, planner) = (eval.dry_run(), eval.to_planner());
            let mut machine =
                Machine::new(&code, &dry, inputs.0.clone()).collecting_missing_keys(&planner);
            let stop = machine.run_all().err();
            let faults = Vec::from_iter(machine.missing_keys.drain(..).chain(stop));
            if !faults.is_empty() {
                return Err(self.refusal(faults));
            }
            outputs.iter().try_for_each(|name| machine.output(name).map(drop))
        };
        // The real run gives the warnings.
        let (eval, ()) = muted(|| within_levels(eval, check))?;
        let outputs = outputs.iter().map(|&name| name.into()).collect();
        Ok(Job { program: self, code, eval, inputs, outputs })
    }
}

impl Job<'_> {
    /// Reports each statement, and the long work inside it, to `watcher`, which can cancel the run.
    #[must_use]
    pub fn watched(self, watcher: Watcher) -> Self {
        Self { eval: self.eval.watched(watcher), ..self }
    }

    /// Computes the outputs, in the order in which they were named.
    ///
    /// # Errors
    /// [`Error::Cancelled`](crate::Error::Cancelled), and [`Error::Program`](crate::Error::Program)
    /// if a key's file cannot be read, memory runs out or the device fails.
    pub fn run(self) -> Result<Vec<Ciphertext>> {
        self.execute(None)
    }

    /// The same, waiting for each statement and timing it.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn run_timed(self) -> Result<(Vec<Ciphertext>, Vec<Timing>)> {
        let mut timings = Vec::new();
        Ok((self.execute(Some(&mut timings))?, timings))
    }

    fn execute(self, mut timings: Option<&mut Vec<Timing>>) -> Result<Vec<Ciphertext>> {
        let Self { program, code, eval, inputs, outputs } = self;
        let mut machine = Machine::new(&code, &eval, inputs.0);
        let mut task = eval.task("running the program", code.statements.len());
        eval.wait()?;
        for statement in &code.statements {
            task.step()?;
            let start = Instant::now();
            machine.run(statement).map_err(|fault| program.refusal([fault]))?;
            if let Some(timings) = &mut timings {
                eval.wait()?;
                timings.push(Timing { line: statement.line, duration: start.elapsed() });
            }
        }
        eval.wait()?;
        outputs.iter().map(|name| machine.output(name).cloned()).collect()
    }
}

impl fmt::Debug for Job<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Job")
            .field("program", self.program)
            .field("outputs", &self.outputs)
            .finish_non_exhaustive()
    }
}
