//! A parsed program: a flat list of steps for a stack machine, and what can be read off it.

use std::collections::HashMap;
use std::ops::Range;

use super::signatures::Function;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    /// `@`
    MatrixMultiply,
}

/// What a step does to the stack. Each name has a numbered slot.
#[derive(Clone, Copy, Debug)]
pub(super) enum Action {
    Integer(i64),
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
pub(super) struct Step {
    pub action: Action,
    /// The byte of the program that a refusal points at.
    pub at: usize,
}

#[derive(Clone)]
pub(super) struct Statement {
    /// The line on which it starts, from 1.
    pub line: usize,
    pub steps: Range<usize>,
}

#[derive(Clone, Default)]
pub(super) struct Code {
    pub steps: Vec<Step>,
    pub statements: Vec<Statement>,
    pub slots: HashMap<Box<str>, usize>,
    /// The steps that load the matrix of a `matvec`, and those that load the left side of an `@`.
    pub matrix_loads: HashMap<usize, MatrixRole>,
    /// By slot: whether an input there is ever read. Only [`Self::keeping`] fills this in.
    pub wanted_at_start: Vec<bool>,
}

/// How sure the uses of a name make it that it is a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum MatrixRole {
    /// It is read only on the left of `@`, where a ciphertext may stand too.
    Likely,
    No,
    Certain,
}

pub(super) struct SyntaxError {
    /// The byte of the program at which it is.
    pub at: usize,
    pub message: String,
}

/// A name that a program reads before it assigns it.
pub(super) struct FreeName<'a> {
    pub name: &'a str,
    pub matrix: MatrixRole,
    pub at: usize,
}

impl Code {
    fn names(&self) -> Vec<&str> {
        let mut names = vec![""; self.slots.len()];
        for (name, &slot) in &self.slots {
            names[slot] = name;
        }
        names
    }

    /// The program's inputs, in the order of their first use.
    pub fn free_names(&self) -> Vec<FreeName<'_>> {
        let names = self.names();
        let (mut assigned, mut position) = (vec![false; names.len()], vec![None; names.len()]);
        let mut free: Vec<FreeName> = Vec::new();
        for (index, &Step { action, at }) in self.steps.iter().enumerate() {
            match action {
                Action::Load(slot) | Action::Take(slot) if !assigned[slot] => {
                    let matrix = self.matrix_loads.get(&index).copied().unwrap_or(MatrixRole::No);
                    let position = *position[slot].get_or_insert_with(|| {
                        free.push(FreeName { name: names[slot], matrix, at });
                        free.len() - 1
                    });
                    free[position].matrix = matrix.max(free[position].matrix);
                }
                Action::Store { slot, .. } => assigned[slot] = true,
                _ => {}
            }
        }
        free
    }

    /// The names whose last value the program itself does not read.
    pub fn results(&self) -> Vec<&str> {
        let names = self.names();
        let mut unread = vec![false; names.len()];
        for step in &self.steps {
            match step.action {
                Action::Load(slot) | Action::Take(slot) => unread[slot] = false,
                Action::Store { slot, .. } => unread[slot] = true,
                _ => {}
            }
        }
        names.into_iter().zip(unread).filter(|pair| pair.1).map(|pair| pair.0).collect()
    }

    /// The same code, which frees every value at its last use, but for the final ones of `outputs`.
    pub fn keeping(&self, outputs: &[&str]) -> Self {
        let mut code = self.clone();
        let mut live = vec![false; code.slots.len()];
        for &name in outputs {
            let slot = *code.slots.entry(name.into()).or_insert(live.len());
            live.resize(code.slots.len(), false);
            live[slot] = true;
        }
        for step in code.steps.iter_mut().rev() {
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
        Self { wanted_at_start: live, ..code }
    }
}
