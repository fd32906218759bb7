//! The operators and functions of the language, each a call into the evaluator.

use std::rc::Rc;

use super::{Operator, Value};
use crate::{Complex64, Error, Evaluator, Polynomial, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Function {
    Square,
    Conjugate,
    MulNoRelin,
    Relinearize,
    Rescale,
    DropLevels,
    Rotate,
    Sum,
    InnerProduct,
    Dot,
    Matvec,
    Poly,
    Chebyshev,
    Logistic,
    Sin,
    Cos,
    Inverse,
    Bootstrap,
}

const APPROXIMATION: &[&str] = &["x", "lo", "hi", "degree"];

/// Each function with its name and parameters, in the order of the enum.
const SIGNATURES: [(Function, &str, &[&str]); 18] = [
    (Function::Square, "square", &["x"]),
    (Function::Conjugate, "conjugate", &["x"]),
    (Function::MulNoRelin, "mul_no_relin", &["x", "y"]),
    (Function::Relinearize, "relinearize", &["x"]),
    (Function::Rescale, "rescale", &["x"]),
    (Function::DropLevels, "drop_levels", &["x", "n"]),
    (Function::Rotate, "rotate", &["x", "k"]),
    (Function::Sum, "sum", &["x", "n"]),
    (Function::InnerProduct, "inner_product", &["x", "y", "n"]),
    (Function::Dot, "dot", &["values", "weights"]),
    (Function::Matvec, "matvec", &["m", "x"]),
    (Function::Poly, "poly", &["x", "coefficients"]),
    (Function::Chebyshev, "chebyshev", &["x", "coefficients", "lo", "hi"]),
    (Function::Logistic, "logistic", APPROXIMATION),
    (Function::Sin, "sin", APPROXIMATION),
    (Function::Cos, "cos", APPROXIMATION),
    (Function::Inverse, "inverse", APPROXIMATION),
    (Function::Bootstrap, "bootstrap", &["x", "iterations", "bits"]),
];

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        SIGNATURES.iter().find(|signature| signature.1 == name).map(|signature| signature.0)
    }

    pub fn names() -> Vec<&'static str> {
        SIGNATURES.iter().map(|signature| signature.1).collect()
    }

    pub fn check_arguments(self, count: usize) -> Result<(), String> {
        let (_, name, parameters) = SIGNATURES[self as usize];
        let least = if self == Self::Bootstrap { 1 } else { parameters.len() };
        if (least..=parameters.len()).contains(&count) {
            return Ok(());
        }
        let plural = if count == 1 { "" } else { "s" };
        Err(format!(
            "the form is {name}({}), but this has {count} argument{plural}",
            parameters.join(", ")
        ))
    }

    /// `arguments` are as many as `check_arguments` allows.
    pub fn apply(self, eval: &Evaluator, arguments: &[Value]) -> Result<Value> {
        let (_, name, parameters) = SIGNATURES[self as usize];
        let role =
            |index: usize| format!("`{}` in {name}({})", parameters[index], parameters.join(", "));
        let cipher = |index: usize| arguments[index].ciphertext(&role(index));
        let real = |index: usize| arguments[index].real(&role(index));
        let count = |index: usize| arguments[index].count::<usize>(&role(index));
        let coefficients = || -> Result<Vec<f64>> {
            arguments[1].items(&role(1))?.iter().map(|item| item.real("a coefficient")).collect()
        };
        let approximate = |make: fn(f64, f64, usize) -> Result<Polynomial>| {
            eval.polynomial(&make(real(1)?, real(2)?, count(3)?)?, cipher(0)?)
        };
        let plain = !arguments[0].is_encrypted();
        let result = match self {
            Self::Square if plain => return arguments[0].map(|number| number * number),
            Self::Square => eval.square(cipher(0)?),
            Self::Conjugate if plain => return arguments[0].map(|number| number.conj()),
            Self::Conjugate => eval.conjugate(cipher(0)?),
            Self::MulNoRelin => eval.mul_no_relin(cipher(0)?, cipher(1)?),
            Self::Relinearize => eval.relinearize(cipher(0)?),
            Self::Rescale => eval.rescale(cipher(0)?),
            Self::DropLevels => eval.drop_levels(cipher(0)?, count(1)?),
            Self::Rotate if matches!(arguments[1], Value::Vector(_)) => {
                let items = arguments[1].items(&role(1))?;
                let steps: Result<Vec<_>> = items.iter().map(|k| k.integer("a rotation")).collect();
                let rotated = eval.rotate_many(cipher(0)?, &steps?)?;
                return Value::list(rotated.into_iter().map(Value::from).collect());
            }
            Self::Rotate => eval.rotate(cipher(0)?, arguments[1].integer(&role(1))?),
            Self::Sum => eval.sum(cipher(0)?, count(1)?),
            Self::InnerProduct => {
                let (x, other) = if plain { (1, 0) } else { (0, 1) };
                eval.inner_product(cipher(x)?, arguments[other].operand()?, count(2)?)
            }
            Self::Dot => {
                return dot(eval, &arguments[0].items(&role(0))?, &arguments[1].items(&role(1))?);
            }
            Self::Matvec => eval.transform(arguments[0].transform(&role(0))?, cipher(1)?),
            Self::Poly => eval.polynomial(&Polynomial::power(&coefficients()?)?, cipher(0)?),
            Self::Chebyshev => {
                let series = Polynomial::chebyshev(&coefficients()?, real(2)?, real(3)?)?;
                eval.polynomial(&series, cipher(0)?)
            }
            Self::Logistic => approximate(Polynomial::logistic),
            Self::Sin => approximate(Polynomial::sin),
            Self::Cos => approximate(Polynomial::cos),
            Self::Inverse => approximate(Polynomial::inverse),
            Self::Bootstrap => {
                match (if arguments.len() > 1 { count(1)? } else { 1 }, arguments.get(2)) {
                    (1, _) => eval.bootstrap(cipher(0)?),
                    (2, Some(bits)) => eval.bootstrap_twice(cipher(0)?, bits.count(&role(2))?),
                    _ => Err(Error::argument(
                        "write bootstrap(x), or bootstrap(x, 2, bits) for two iterations, \
                     where bits is the precision of one",
                    )),
                }
            }
        };
        result.map(Value::from)
    }
}

fn dot(eval: &Evaluator, values: &[Value], weights: &[Value]) -> Result<Value> {
    if values.len() != weights.len() || values.is_empty() {
        let (values, weights) = (values.len(), weights.len());
        let reason =
            format!("dot takes two lists of one length, from 1 up, not {values} and {weights}");
        return Err(Error::argument(reason));
    }
    let (mut terms, mut plain) = (Vec::new(), None::<Value>);
    for (a, b) in values.iter().zip(weights) {
        if a.is_encrypted() || b.is_encrypted() {
            terms.push((a.operand()?, b.operand()?));
        } else {
            let product = a.fold(Operator::Multiply, b)?;
            plain = Some(match plain {
                Some(total) => total.fold(Operator::Add, &product)?,
                None => product,
            });
        }
    }
    match plain {
        Some(plain) if terms.is_empty() => Ok(plain),
        Some(plain) => binary(eval, Operator::Add, eval.dot(terms)?.into(), plain),
        None => eval.dot(terms).map(Value::from),
    }
}

pub(super) fn negate(eval: &Evaluator, value: &Value) -> Result<Value> {
    match value {
        Value::Cipher(x) => eval.neg(x).map(Value::from),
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
        (Operator::Add | Operator::Subtract, Value::Cipher(x)) if Rc::strong_count(x) == 1 => {
            let (x, term) = (Rc::make_mut(x), right.operand()?);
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
            let reciprocal = Value::Number(Complex64::ONE).fold(Operator::Divide, &right)?;
            eval.mul(left.operand()?, reciprocal.operand()?)
        }
        (Operator::Divide, _) => Err(Error::argument(
            "nothing can be divided by a ciphertext: multiply by inverse(x, lo, hi, degree)",
        )),
        (Operator::Power, _) => Err(Error::argument(
            "`**` is for plain values: write square(x) or poly(x, coefficients)",
        )),
    };
    result.map(Value::from)
}

/// Whether `candidate` alone is dying, and a sum that starts from it has the same bookkeeping.
fn sum_fits_better_in(candidate: &Value, other: &Value) -> bool {
    match (candidate, other) {
        (Value::Cipher(x), _) if Rc::strong_count(x) > 1 => false,
        (Value::Cipher(x), Value::Cipher(y)) => {
            Rc::strong_count(y) > 1 && (x.scale, x.slots) == (y.scale, y.slots)
        }
        _ => candidate.is_encrypted(),
    }
}
