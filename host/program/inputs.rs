//! The named values that a program starts from.

use std::collections::BTreeSet;
use std::fmt;

use super::machine::Bindings;
use super::value::Value;
use crate::{
    Ciphertext, Complex64, Context, Evaluator, Format, LinearTransform, Result, Source, Table,
    TableOptions,
};

/// A value of the language: converts from a [`Ciphertext`], a [`Table`], a [`LinearTransform`], a vector or a number.
///
/// Clones of a plain input share its encodings, so a service makes its weights once.
#[derive(Clone)]
pub struct Input {
    pub(super) value: Value,
    format: Option<Format>,
}

impl Input {
    /// A ciphertext or a table of plain numbers, told apart by their content.
    ///
    /// # Errors
    /// Those of [`Ciphertext::load`] and [`Table::load`].
    pub fn from_source(context: &Context, source: &Source) -> Result<Self> {
        Self::read(context, source, || Ciphertext::from_source(context, source))
    }

    /// The same, reading a ciphertext straight to the evaluator's device.
    ///
    /// # Errors
    /// Those of [`Evaluator::load`] and [`Table::load`].
    pub fn from_source_on(eval: &Evaluator, source: &Source) -> Result<Self> {
        Self::read(eval.context(), source, || eval.load_source(source))
    }

    fn read(
        context: &Context,
        source: &Source,
        load: impl FnOnce() -> Result<Ciphertext>,
    ) -> Result<Self> {
        match source.format()? {
            Some(format) => Ok(Self { format: Some(format), ..load()?.into() }),
            None => {
                Ok(Table::from_source(source, &TableOptions::new().slots(context.slots()))?.into())
            }
        }
    }

    /// The format of the file that it was read from, if that held a ciphertext.
    pub fn format(&self) -> Option<Format> {
        self.format
    }

    pub(super) fn of(value: Value) -> Self {
        Self { value, format: None }
    }
}

impl From<Ciphertext> for Input {
    fn from(x: Ciphertext) -> Self {
        Self::of(x.into())
    }
}

impl From<Table> for Input {
    fn from(table: Table) -> Self {
        Self::of(table.into())
    }
}

impl From<LinearTransform> for Input {
    fn from(matrix: LinearTransform) -> Self {
        Self::of(matrix.into())
    }
}

impl From<Vec<f64>> for Input {
    fn from(values: Vec<f64>) -> Self {
        Self::of(Value::vector(values.into_iter().map(Complex64::from).collect()))
    }
}

impl From<f64> for Input {
    fn from(number: f64) -> Self {
        Self::of(Value::Number(number.into()))
    }
}

impl From<Complex64> for Input {
    fn from(number: Complex64) -> Self {
        Self::of(Value::Number(number))
    }
}

impl From<i64> for Input {
    fn from(whole: i64) -> Self {
        Self::of(Value::Integer(whole))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.value.describe())
    }
}

/// A program's inputs, by name. Cloning is cheap.
#[derive(Clone, Default)]
#[must_use]
pub struct Inputs(pub(super) Bindings);

impl Inputs {
    /// No inputs.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an input, in place of any earlier one of that name.
    pub fn with(mut self, name: &str, input: impl Into<Input>) -> Self {
        self.0.insert(name.into(), input.into().value);
        self
    }

    /// The different slot counts that its ciphertexts have.
    pub fn slot_counts(&self) -> BTreeSet<usize> {
        self.0.values().filter_map(Value::as_ciphertext).map(Ciphertext::slots).collect()
    }

    pub(super) fn map_ciphertexts(
        mut self,
        map: impl Fn(&Ciphertext) -> Result<Ciphertext>,
    ) -> Result<Self> {
        for value in self.0.values_mut() {
            if let Some(x) = value.as_ciphertext() {
                *value = map(x)?.into();
            }
        }
        Ok(self)
    }
}

impl fmt::Debug for Inputs {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_map().entries(self.0.iter().map(|(name, value)| (name, value.describe()))).finish()
    }
}
