//! The operators of the language.

use std::sync::Arc;

use super::code::Operator;
use super::value::Value;
use crate::{Ciphertext, Error, Evaluator, Result};

pub(super) fn negate(eval: &Evaluator, value: &Value) -> Result<Value> {
    match value {
        Value::Cipher(x) => eval.neg(x).map(Value::from),
        &Value::Integer(whole) if whole != i64::MIN => Ok(Value::Integer(-whole)),
        plain => plain.map(|number| -number),
    }
}

/// Adds and subtracts in place where nothing else holds the operand.
pub(super) fn binary(
    eval: &Evaluator,
    operator: Operator,
    mut left: Value,
    mut right: Value,
) -> Result<Value> {
    if !left.is_encrypted() && !right.is_encrypted() {
        return left.fold(operator, &right);
    }
    if operator == Operator::Add && sum_fits_better_in(&right, &left) {
        (left, right) = (right, left);
    }
    let result = match (operator, &mut left) {
        (Operator::Add | Operator::Subtract, Value::Cipher(x)) if Arc::strong_count(x) == 1 => {
            let (x, term) = (Arc::make_mut(x), right.operand()?);
            if operator == Operator::Add {
                eval.add_assign(x, term)
            } else {
                eval.sub_assign(x, term)
            }?;
            return Ok(left);
        }
        (Operator::Add, _) => eval.add(left.operand()?, right.operand()?),
        (Operator::Subtract, _) => eval.sub(left.operand()?, right.operand()?),
        (Operator::Multiply, _) => eval.mul(left.operand()?, right.operand()?),
        (Operator::Divide, _) if !right.is_encrypted() => {
            let reciprocal = Value::Integer(1).fold(Operator::Divide, &right)?;
            eval.mul(left.operand()?, reciprocal.operand()?)
        }
        (Operator::Divide, _) => Err(Error::argument(
            "nothing can be divided by a ciphertext: multiply by inverse(x, lo, hi, degree)",
        )),
        (Operator::Power, _) => match (left.as_ciphertext(), right.count("")) {
            (Some(x), Ok(exponent)) => eval.pow(x, exponent),
            _ => Err(Error::argument(
                "with a ciphertext, `**` takes a whole exponent from 0 up: for other powers \
                 there are sqrt, inverse and exp, each as in sqrt(x, lo, hi, degree)",
            )),
        },
        (Operator::MatrixMultiply, _) => matrix_product(eval, &left, &right),
    };
    result.map(Value::from)
}

/// Whether `candidate` alone is dying, and a sum that starts from it has the same bookkeeping.
fn sum_fits_better_in(candidate: &Value, other: &Value) -> bool {
    match (candidate, other) {
        (Value::Cipher(x), _) if Arc::strong_count(x) > 1 => false,
        (Value::Cipher(x), Value::Cipher(y)) => {
            Arc::strong_count(y) > 1 && (x.scale, x.slots) == (y.scale, y.slots)
        }
        _ => candidate.is_encrypted(),
    }
}

/// numpy's `@`, with a ciphertext for a vector on at least one side.
fn matrix_product(eval: &Evaluator, left: &Value, right: &Value) -> Result<Ciphertext> {
    match (left, right) {
        (Value::List(_), Value::Cipher(x)) => eval.matvec(left.matrix("the left side of `@`")?, x),
        (Value::Cipher(x), Value::List(_)) => {
            eval.matvec(right.transposed("the right side of `@`")?, x)
        }
        (Value::Cipher(_) | Value::Vector(_), Value::Cipher(_) | Value::Vector(_)) => {
            let product = eval.mul(left.operand()?, right.operand()?)?;
            eval.sum(&product, product.slots())
        }
        _ => Err(Error::argument(
            "`@` takes matrices, vectors and ciphertexts: for a number write `*`",
        )),
    }
}
