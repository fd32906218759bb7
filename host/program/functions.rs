//! The functions of the language, each a call into the evaluator.

use super::code::Operator;
use super::operators::binary;
use super::signatures::Function;
use super::value::Value;
use crate::ckks::range::DEFAULT_MAX_VALUE;
use crate::{Ciphertext, Error, Evaluator, Polynomial, Result};

impl Function {
    /// `arguments` are as many as `check_arguments` allows.
    pub fn apply(self, eval: &Evaluator, arguments: &[Value]) -> Result<Value> {
        let role = |index: usize| self.role(index);
        let cipher = |index: usize| arguments[index].ciphertext(&role(index));
        let real = |index: usize| arguments[index].real(&role(index));
        let count = |index: usize| arguments[index].count::<usize>(&role(index));
        let coefficients = || -> Result<Vec<f64>> {
            arguments[1].items(&role(1))?.iter().map(|item| item.real("a coefficient")).collect()
        };
        let approximate = |make: fn(f64, f64, usize) -> Result<Polynomial>| {
            eval.polynomial(&make(real(1)?, real(2)?, count(3)?)?, cipher(0)?)
        };
        let count_or_slots = |index: usize, slots: usize| match arguments.get(index) {
            Some(_) => count(index),
            None => Ok(slots),
        };
        let plain = !arguments[0].is_encrypted();
        let result = match self {
            Self::Square if plain => return arguments[0].fold(Operator::Multiply, &arguments[0]),
            Self::Square => eval.square(cipher(0)?),
            Self::Conjugate if plain => return arguments[0].map(|number| number.conj()),
            Self::Conjugate => eval.conjugate(cipher(0)?),
            Self::MulNoRelin => eval.mul_no_relin(cipher(0)?, cipher(1)?),
            Self::Relinearize => eval.relinearize(cipher(0)?),
            Self::Rescale => eval.rescale(cipher(0)?),
            Self::DropLevels => eval.drop_levels(cipher(0)?, count(1)?),
            Self::Compress => eval.compress(
                cipher(0)?,
                if arguments.len() > 1 { real(1)? } else { DEFAULT_MAX_VALUE },
            ),
            Self::Rotate if matches!(arguments[1], Value::Vector(_)) => {
                let items = arguments[1].items(&role(1))?;
                let steps: Result<Vec<_>> = items.iter().map(|k| k.integer("a rotation")).collect();
                let rotated = eval.rotate_many(cipher(0)?, &steps?)?;
                return Value::list(rotated.into_iter().map(Value::from).collect());
            }
            Self::Rotate => eval.rotate(cipher(0)?, arguments[1].integer(&role(1))?),
            Self::Sum | Self::Mean if plain && arguments.len() == 1 => {
                let items = arguments[0].items(&role(0))?;
                let length = Value::Integer(items.len() as i64);
                let add = |sum, item| binary(eval, Operator::Add, sum, item);
                let mut items = items.into_iter();
                let first = items.next().unwrap_or(Value::Integer(0));
                let sum = items.try_fold(first, add)?;
                return if self == Self::Sum {
                    Ok(sum)
                } else {
                    binary(eval, Operator::Divide, sum, length)
                };
            }
            Self::Sum => eval.sum(cipher(0)?, count_or_slots(1, cipher(0)?.slots())?),
            Self::Mean => eval.mean(cipher(0)?, count_or_slots(1, cipher(0)?.slots())?),
            Self::InnerProduct => {
                let (x, other) = if plain { (1, 0) } else { (0, 1) };
                let product = eval.mul(cipher(x)?, arguments[other].operand()?)?;
                eval.sum(&product, count_or_slots(2, product.slots())?)
            }
            Self::Dot => {
                return dot(eval, &arguments[0].items(&role(0))?, &arguments[1].items(&role(1))?);
            }
            Self::Matvec => eval.matvec(arguments[0].matrix(&role(0))?, cipher(1)?),
            Self::Poly => eval.polynomial(&Polynomial::power(&coefficients()?)?, cipher(0)?),
            Self::Chebyshev => {
                let series = Polynomial::chebyshev(&coefficients()?, real(2)?, real(3)?)?;
                eval.polynomial(&series, cipher(0)?)
            }
            Self::Logistic => approximate(Polynomial::logistic),
            Self::Sin => approximate(Polynomial::sin),
            Self::Cos => approximate(Polynomial::cos),
            Self::Inverse => approximate(Polynomial::inverse),
            Self::Exp => approximate(Polynomial::exp),
            Self::Log => approximate(Polynomial::log),
            Self::Sqrt => approximate(Polynomial::sqrt),
            Self::Tanh => approximate(Polynomial::tanh),
            Self::Sign => eval.sign(cipher(0)?, real(1)?, count(2)?),
            Self::Abs => eval.abs(cipher(0)?, real(1)?, count(2)?),
            Self::Relu => eval.relu(cipher(0)?, real(1)?, count(2)?),
            Self::Maximum => {
                eval.maximum(arguments[0].operand()?, arguments[1].operand()?, real(2)?, count(3)?)
            }
            Self::Minimum => {
                eval.minimum(arguments[0].operand()?, arguments[1].operand()?, real(2)?, count(3)?)
            }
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

/// Σ value · weight. The products with a ciphertext are fused, and the result is that of the sum
/// written out from the left.
fn dot(eval: &Evaluator, values: &[Value], weights: &[Value]) -> Result<Value> {
    if values.len() != weights.len() || values.is_empty() {
        let (values, weights) = (values.len(), weights.len());
        let reason =
            format!("dot takes two lists of one length, from 1 up, not {values} and {weights}");
        return Err(Error::argument(reason));
    }
    // Each plain product, with the slots that the written-out sum has when it is added.
    let (mut terms, mut plains, mut slots) = (Vec::new(), Vec::<(Value, usize)>::new(), 0);
    for (a, b) in values.iter().zip(weights) {
        let own_slots = [a, b].into_iter().filter_map(Value::as_ciphertext).map(Ciphertext::slots);
        if let Some(own_slots) = own_slots.max() {
            if let ([], [(_, leading)]) = (&terms[..], &mut plains[..]) {
                *leading = own_slots;
            }
            terms.push((a.operand()?, b.operand()?));
            slots = slots.max(own_slots);
            continue;
        }
        let product = a.fold(Operator::Multiply, b)?;
        match (&terms[..], &mut plains[..]) {
            ([], [(leading, _)]) => *leading = leading.fold(Operator::Add, &product)?,
            _ => plains.push((product, slots)),
        }
    }
    if terms.is_empty() {
        return Ok(plains.remove(0).0);
    }
    let add = |sum: Ciphertext, (plain, padded_to): &(Value, usize)| {
        eval.add(&sum.with_slots(*padded_to)?, plain.operand()?)?.with_slots(slots)
    };
    plains.iter().try_fold(eval.dot(terms)?, add).map(Value::from)
}
