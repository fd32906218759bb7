//! Runs a program's steps, for real or as a dry run.

use std::collections::BTreeMap;

use super::code::{Action, Code, Operator, Statement, Step};
use super::operators::{binary, negate};
use super::value::Value;
use crate::{Ciphertext, Complex64, Error, Evaluator, Result};

/// Values by name.
pub(super) type Bindings = BTreeMap<String, Value>;

/// A refusal, with the byte of the program that it belongs to.
pub(super) struct Fault {
    pub at: usize,
    pub error: Error,
}

pub(super) struct Machine<'a> {
    code: &'a Code,
    eval: &'a Evaluator,
    slots: Vec<Option<Value>>,
    stack: Vec<Value>,
    /// Takes over an operation for which `eval` lacks a key.
    planner: Option<&'a Evaluator>,
    /// One for each kind of key that was lacking, at the first step that needs it.
    pub missing_keys: Vec<Fault>,
    /// The fewest levels that any ciphertext had left.
    pub fewest_levels: usize,
}

impl<'a> Machine<'a> {
    /// `inputs` has a value for each of the program's free names.
    pub fn new(code: &'a Code, eval: &'a Evaluator, inputs: Bindings) -> Self {
        let mut slots = vec![None; code.slots.len()];
        for (name, value) in inputs {
            if let Some(&slot) = code.slots.get(name.as_str()) {
                slots[slot] = Some(value).filter(|_| code.wanted_at_start[slot]);
            }
        }
        let (stack, missing_keys) = (Vec::new(), Vec::new());
        Self { code, eval, slots, stack, planner: None, missing_keys, fewest_levels: usize::MAX }
    }

    /// Goes on past a missing key with the help of a planner, so that all of them can be named.
    pub fn collecting_missing_keys(self, planner: &'a Evaluator) -> Self {
        Self { planner: Some(planner), ..self }
    }

    pub fn run_all(&mut self) -> Result<(), Fault> {
        self.code.statements.iter().try_for_each(|statement| self.run(statement))
    }

    pub fn run(&mut self, statement: &Statement) -> Result<(), Fault> {
        for &step in &self.code.steps[statement.steps.clone()] {
            self.step(step).map_err(|error| Fault { at: step.at, error })?;
        }
        Ok(())
    }

    /// The ciphertext that one of the names given to `Code::keeping` holds now.
    pub fn output(&self, name: &str) -> Result<&Ciphertext> {
        let slot = self.code.slots.get(name);
        let value = slot.and_then(|&slot| self.slots[slot].as_ref()).ok_or_else(no_value)?;
        value.ciphertext(&format!("the output `{name}`"))
    }

    fn pop(&mut self) -> Result<Value> {
        self.stack.pop().ok_or_else(no_value)
    }

    fn pop_many(&mut self, count: usize) -> Vec<Value> {
        self.stack.split_off(self.stack.len() - count)
    }

    fn step(&mut self, Step { action, at }: Step) -> Result<()> {
        let value = match action {
            Action::Integer(whole) => Value::Integer(whole),
            Action::Real(real) => Value::Number(real.into()),
            Action::Imaginary(imaginary) => Value::Number(Complex64::new(0.0, imaginary)),
            Action::Load(slot) => self.slots[slot].clone().ok_or_else(no_value)?,
            Action::Take(slot) => self.slots[slot].take().ok_or_else(no_value)?,
            Action::Store { slot, read_later } => {
                self.slots[slot] = Some(self.pop()?).filter(|_| read_later);
                return Ok(());
            }
            Action::Negate => negate(self.eval, &self.pop()?)?,
            Action::Binary(operator) => {
                let (right, left) = (self.pop()?, self.pop()?);
                if operator == Operator::Add || operator == Operator::Subtract {
                    binary(self.eval, operator, left, right)?
                } else {
                    self.with_keys(at, &|eval| binary(eval, operator, left.clone(), right.clone()))?
                }
            }
            Action::Call(function, count) => {
                let arguments = self.pop_many(count.into());
                self.with_keys(at, &|eval| function.apply(eval, &arguments))?
            }
            Action::List(count) => Value::list(self.pop_many(count))?,
            Action::Index => {
                let (index, list) = (self.pop()?, self.pop()?);
                list.item(&index)?
            }
            Action::Unpack(count) => {
                let items = self.pop()?.items("what several names are assigned")?;
                if items.len() != count {
                    let reason = format!("{count} names cannot take a list of {}", items.len());
                    return Err(Error::argument(reason));
                }
                self.stack.extend(items.into_iter().rev());
                return Ok(());
            }
        };
        if let Value::Cipher(x) = &value {
            self.fewest_levels = self.fewest_levels.min(x.levels_left());
        }
        self.stack.push(value);
        Ok(())
    }

    fn with_keys(
        &mut self,
        at: usize,
        operation: &dyn Fn(&Evaluator) -> Result<Value>,
    ) -> Result<Value> {
        match (operation(self.eval), self.planner) {
            (Err(error), Some(planner)) if is_missing_key(&error) => {
                self.record(Fault { at, error });
                operation(planner)
            }
            (result, _) => result,
        }
    }

    fn record(&mut self, fault: Fault) {
        let kind = std::mem::discriminant(&fault.error);
        let earlier =
            self.missing_keys.iter_mut().find(|f| std::mem::discriminant(&f.error) == kind);
        match (earlier.map(|earlier| &mut earlier.error), fault.error) {
            (None, error) => self.missing_keys.push(Fault { at: fault.at, error }),
            (
                Some(Error::MissingRotationKeys { rotations }),
                Error::MissingRotationKeys { rotations: more },
            ) => {
                rotations.extend(more);
                rotations.sort_unstable();
                rotations.dedup();
            }
            _ => {}
        }
    }
}

fn is_missing_key(error: &Error) -> bool {
    matches!(
        error,
        Error::MissingMultiplicationKey
            | Error::MissingRotationKeys { .. }
            | Error::MissingConjugationKey { .. }
            | Error::MissingBootstrapKeys { .. }
    )
}

/// `Program::check_names` rules this out.
fn no_value() -> Error {
    Error::argument("a name has no value")
}
