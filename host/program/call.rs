//! The language's functions and operators one at a time, for a front end that has a syntax of its own.

use super::Input;
use super::code::Operator;
use super::operators::{binary, negate};
use super::signatures::Function;
use super::value::Value;
use crate::text::excerpt;
use crate::{Ciphertext, Complex64, Error, Evaluator, Result};

/// Applies a function of the language, such as `"rotate"`, or one of the operators `+`, `-`, `*`,
/// `/`, `**` and `@`. With one argument, `-` negates.
///
/// # Errors
/// [`Error::InvalidArgument`] for an unknown name or unfit arguments, and those of the operation.
pub fn call(eval: &Evaluator, name: &str, arguments: &[Input]) -> Result<Input> {
    let values = Vec::from_iter(arguments.iter().map(|argument| argument.value.clone()));
    let operator = match name {
        "+" => Some(Operator::Add),
        "-" => Some(Operator::Subtract),
        "*" => Some(Operator::Multiply),
        "/" => Some(Operator::Divide),
        "**" => Some(Operator::Power),
        "@" => Some(Operator::MatrixMultiply),
        _ => None,
    };
    let result = match (operator, Function::named(name), &values[..]) {
        (Some(Operator::Subtract), _, [x]) => negate(eval, x),
        (Some(operator), _, [a, b]) => binary(eval, operator, a.clone(), b.clone()),
        (_, Some(function), _) => {
            function.check_arguments(values.len()).map_err(Error::argument)?;
            function.apply(eval, &values)
        }
        _ => Err(Error::argument(format!(
            "no function {} takes {} arguments",
            excerpt(name),
            values.len()
        ))),
    };
    result.map(Input::of)
}

/// The names of the language's functions.
pub fn functions() -> Vec<&'static str> {
    Function::names()
}

impl Input {
    /// What brackets make of these items: a vector of numbers, a matrix of vectors, or a list.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] for a list inside a list, or more than 65,536 items.
    pub fn list(items: impl IntoIterator<Item = Self>) -> Result<Self> {
        Value::list(items.into_iter().map(|item| item.value).collect()).map(Self::of)
    }

    /// The ciphertext, if it is one.
    pub fn as_ciphertext(&self) -> Option<&Ciphertext> {
        self.value.as_ciphertext()
    }

    /// The number, if it is one.
    pub fn as_number(&self) -> Option<Complex64> {
        self.value.as_number()
    }

    /// The numbers, if it is a plain vector.
    pub fn as_vector(&self) -> Option<&[Complex64]> {
        self.value.as_numbers()
    }

    /// The items of a list or a vector, or the rows of a matrix.
    pub fn items(&self) -> Option<Vec<Self>> {
        self.value.items("").ok().map(|items| items.into_iter().map(Self::of).collect())
    }
}
