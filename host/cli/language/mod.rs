//! The program language: assignments in Python's expression syntax, with no control flow.

mod functions;
mod lexer;
mod machine;
mod parser;
mod value;

use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;
use std::ops::Range;
use std::path::Path;

pub(super) use lexer::is_name;
pub(super) use machine::{Bindings, Fault, Machine};
pub(super) use value::Value;

use super::failure::{Failure, Outcome, excerpt};
use crate::Error;
use crate::text;
use functions::Function;

const MAX_PROGRAM_BYTES: usize = 32 << 20;
/// The characters shown on each side of a mistake.
const SHOWN: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

/// What a step does to the stack. Each name has a numbered slot.
#[derive(Clone, Copy, Debug)]
enum Action {
    Real(f64),
    Imaginary(f64),
    Load(usize),
    /// The last read of a value, which empties its slot.
    Take(usize),
    Store {
        slot: usize,
        read_later: bool,
    },
    Negate,
    Binary(Operator),
    Call(Function, u8),
    List(usize),
    Index,
    /// Replaces a list by its items, the first on top.
    Unpack(usize),
}

#[derive(Clone, Copy, Debug)]
struct Step {
    action: Action,
    /// The byte of the program that a refusal points at.
    at: usize,
}

pub(super) struct Statement {
    /// The line on which it starts, from 1.
    pub line: usize,
    steps: Range<usize>,
}

#[derive(Default)]
struct Code {
    steps: Vec<Step>,
    statements: Vec<Statement>,
    slots: HashMap<Box<str>, usize>,
    /// The slots that `matvec` takes a matrix from.
    matrices: BTreeSet<usize>,
}

struct Mistake {
    at: usize,
    message: String,
}

/// A name that a program reads before it assigns it.
pub(super) struct FreeName<'a> {
    pub name: &'a str,
    pub is_matrix: bool,
    at: usize,
}

pub(super) struct Program {
    /// What messages call it.
    origin: String,
    text: String,
    code: Code,
    /// By slot: whether an input there is ever read.
    wanted_at_start: Vec<bool>,
}

impl Program {
    pub fn read(path: &Path) -> Outcome<Self> {
        Self::parse(path.display().to_string(), text::read(path, MAX_PROGRAM_BYTES, "a program")?)
    }

    pub fn parse(origin: String, text: String) -> Outcome<Self> {
        let mut program = Self { origin, text, code: Code::default(), wanted_at_start: Vec::new() };
        program.code = parser::parse(&program.text).map_err(|m| program.refuse(m.at, m.message))?;
        program.wanted_at_start = vec![true; program.code.slots.len()];
        Ok(program)
    }

    pub fn statements(&self) -> &[Statement] {
        &self.code.statements
    }

    pub fn bootstraps(&self) -> bool {
        self.code
            .steps
            .iter()
            .any(|step| matches!(step.action, Action::Call(Function::Bootstrap, _)))
    }

    fn names(&self) -> Vec<&str> {
        let mut names = vec![""; self.code.slots.len()];
        for (name, &slot) in &self.code.slots {
            names[slot] = name;
        }
        names
    }

    /// The program's inputs, in the order of their first use.
    pub fn free_names(&self) -> Vec<FreeName<'_>> {
        let names = self.names();
        let (mut seen, mut free) = (vec![false; names.len()], Vec::new());
        for &Step { action, at } in &self.code.steps {
            match action {
                Action::Load(slot) | Action::Take(slot) if !seen[slot] => {
                    seen[slot] = true;
                    let is_matrix = self.code.matrices.contains(&slot);
                    free.push(FreeName { name: names[slot], is_matrix, at });
                }
                Action::Store { slot, .. } => seen[slot] = true,
                _ => {}
            }
        }
        free
    }

    /// The names whose last value the program itself does not read.
    pub fn results(&self) -> Vec<String> {
        let names = self.names();
        let mut unread = vec![false; names.len()];
        for step in &self.code.steps {
            match step.action {
                Action::Load(slot) | Action::Take(slot) => unread[slot] = false,
                Action::Store { slot, .. } => unread[slot] = true,
                _ => {}
            }
        }
        names.iter().zip(unread).filter(|pair| pair.1).map(|pair| pair.0.to_string()).collect()
    }

    /// Refuses a name that is read, or is an output, and that nothing gives a value.
    pub fn check_names(&self, inputs: &BTreeSet<&str>, outputs: &[String]) -> Outcome {
        if let Some(free) = self.free_names().iter().find(|free| !inputs.contains(free.name)) {
            let name = excerpt(free.name);
            let message = format!("unknown name {name}: assign it first, or give it with --in");
            return Err(self.refuse(free.at, message));
        }
        let known = |name: &str| self.code.slots.contains_key(name) || inputs.contains(name);
        match outputs.iter().find(|name| !known(name)) {
            Some(name) => Err(Failure::new(format_args!(
                "--out names {}, which the program never assigns",
                excerpt(name)
            ))),
            None => Ok(()),
        }
    }

    /// Has every value freed at its last use, but for the final ones of `outputs`. Call it once.
    pub fn keep_only(&mut self, outputs: &[String]) {
        let mut live = vec![false; self.code.slots.len()];
        for name in outputs {
            let slot = *self.code.slots.entry(name.as_str().into()).or_insert(live.len());
            live.resize(self.code.slots.len(), false);
            live[slot] = true;
        }
        for step in self.code.steps.iter_mut().rev() {
            match &mut step.action {
                &mut Action::Load(slot) if !live[slot] => {
                    live[slot] = true;
                    step.action = Action::Take(slot);
                }
                Action::Store { slot, read_later } => {
                    *read_later = std::mem::take(&mut live[*slot])
                }
                _ => {}
            }
        }
        self.wanted_at_start = live;
    }

    pub fn explain(&self, fault: &Fault) -> Failure {
        let flag = match fault.error {
            Error::NoBootstrapSettings { .. } => " (--level-budget E,D)",
            _ => "",
        };
        self.refuse(fault.at, format_args!("{}{flag}", fault.error))
    }

    /// A refusal that gives the line and column of a byte, and shows the text around it.
    fn refuse(&self, at: usize, message: impl Display) -> Failure {
        let (before, after) = self.text.split_at(at);
        let line = before.bytes().filter(|&byte| byte == b'\n').count() + 1;
        let before = before.rsplit('\n').next().unwrap_or_default();
        let column = before.chars().count() + 1;
        let shown = |character: char| if character.is_whitespace() { ' ' } else { character };
        let left: String = before.chars().skip(column.saturating_sub(SHOWN)).map(shown).collect();
        let right: String =
            after.chars().take(SHOWN).take_while(|&c| c != '\n').map(shown).collect();
        let indent = super::failure::escape(&left).chars().count();
        Failure::new(format_args!("{}, line {line}, column {column}: {message}", self.origin))
            .with_line(format!("    {left}{right}"))
            .with_line(format!("    {:indent$}^", ""))
    }
}
