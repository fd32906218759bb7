//! The program language: assignments in Python's expression syntax, with no control flow.
//!
//! `docs/programs.md` describes it.
//!
//! ```
//! use ferrofhe::program::{Inputs, Program};
//! # use ferrofhe::*;
//! # let context = Parameters::new(2).slots(2).build()?;
//! # let secret = SecretKey::generate(&context)?;
//! # let eval = Evaluator::new(&context, EvalKeys::none(&context), Device::cpu())?;
//!
//! let program = Program::parse("gross = net * (1 + rate)")?;
//! let inputs = Inputs::new().with("net", secret.encrypt([100.0, 250.0])?).with("rate", 0.2);
//! let results = program.run(&eval, inputs, &["gross"])?;
//! assert!((secret.decrypt(&results[0])?[1] - 300.0).abs() < 1e-6);
//! # Ok::<(), Error>(())
//! ```

mod call;
mod code;
mod dry_run;
mod functions;
mod inputs;
mod job;
mod lexer;
mod machine;
mod operators;
mod parser;
mod plain;
mod signatures;
mod value;

use std::fmt;
use std::path::Path;

pub use call::{call, functions};
pub(crate) use dry_run::{DryRun, Traced};
pub use inputs::{Input, Inputs};
pub use job::{Job, Timing};
pub use lexer::is_name;

use self::code::Code;
use self::machine::Fault;
use crate::text::{self, excerpt};
use crate::{Error, Mistake, Result, Source};

const MAX_PROGRAM_BYTES: usize = 32 << 20;

/// A parsed program, which can be run any number of times, from any thread.
///
/// # Errors
/// Every constructor gives [`Error::Program`] for a syntax error or a limit that is passed.
#[derive(Clone)]
pub struct Program {
    /// What messages call it.
    origin: String,
    text: String,
    code: Code,
}

impl Program {
    /// From its text.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_named("", text)
    }

    /// From its text, with a name for messages to call it by.
    pub fn parse_named(name: &str, text: &str) -> Result<Self> {
        Self::named(name, &Source::from_bytes(text.as_bytes())?)
    }

    /// From a text file, in any encoding that editors save.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(&Source::open(path)?)
    }

    /// From a file, a pipe or bytes.
    pub fn from_source(source: &Source) -> Result<Self> {
        Self::named(&source.name().display().to_string(), source)
    }

    fn named(origin: &str, source: &Source) -> Result<Self> {
        let text = text::from_source(source, MAX_PROGRAM_BYTES, "a program")?;
        let mut program = Self { origin: origin.into(), text, code: Code::default() };
        program.code = parser::parse(&program.text).map_err(|error| {
            program.refusal([Fault { at: error.at, error: Error::argument(error.message) }])
        })?;
        Ok(program)
    }

    /// The names that it reads before it assigns them, in the order of their first use.
    pub fn inputs(&self) -> Vec<&str> {
        self.code.free_names().iter().map(|free| free.name).collect()
    }

    /// The names whose last value the program itself does not read.
    pub fn results(&self) -> Vec<&str> {
        self.code.results()
    }

    /// Checks the names alone, which needs no file to be read. [`prepare`](Self::prepare) does it too.
    ///
    /// # Errors
    /// [`Error::Program`] if it reads a name that is not among `inputs`, and
    /// [`Error::InvalidArgument`] for an output that nothing gives a value.
    pub fn check_names(&self, inputs: &[&str], outputs: &[&str]) -> Result<()> {
        let inputs = std::collections::BTreeSet::from_iter(inputs.iter().copied());
        if let Some(free) = self.code.free_names().iter().find(|free| !inputs.contains(free.name)) {
            let name = excerpt(free.name);
            let reason =
                format!("unknown name {name}: assign it first, or give it as an input (--in)");
            return Err(self.refusal([Fault { at: free.at, error: Error::argument(reason) }]));
        }
        let known = |name: &str| self.code.slots.contains_key(name) || inputs.contains(name);
        match outputs.iter().find(|name| !known(name)) {
            Some(name) => Err(Error::argument(format!(
                "an output (--out) names {}, which the program never assigns",
                excerpt(name)
            ))),
            None => Ok(()),
        }
    }

    /// Gives each fault its line and column. Cancelling is no fault of the program.
    fn refusal(&self, faults: impl IntoIterator<Item = Fault>) -> Error {
        let locate = |fault: Fault| Mistake::new(&self.origin, &self.text, fault.at, fault.error);
        let mistakes = Vec::from_iter(faults.into_iter().map(locate));
        if mistakes.iter().any(|mistake| matches!(mistake.cause, Error::Cancelled)) {
            return Error::Cancelled;
        }
        Error::Program { mistakes, note: None }
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Program")
            .field("name", &self.origin)
            .field("statements", &self.code.statements.len())
            .finish_non_exhaustive()
    }
}
