//! Arithmetic written with Rust's operators.

use std::collections::VecDeque;
use std::ops::{Add, Div, Mul, Neg, Sub};

use num_complex::Complex64;

use super::plaintext::Side;
use super::{Ciphertext, Evaluator, Operand, Plaintext};
use crate::Result;

/// A formula in ciphertexts and plain values, which [`Evaluator::compute`] works out.
///
/// The operators `+`, `-`, `*` and, by an `f64`, `/` only record the formula. So they need no
/// keys and cannot fail, and any error comes from `compute`.
///
/// ```
/// # use ferrofhe::*;
/// # let context = Parameters::new(2).slots(2).build()?;
/// # let secret = SecretKey::generate(&context)?;
/// # let eval = Evaluator::new(&context, secret.eval_keys(&KeySet::new().multiplication())?, Device::cpu())?;
/// let (x, y) = (secret.encrypt([6.0, 1.5])?, secret.encrypt([7.0, 4.0])?);
/// let z = eval.compute(&x * &y + 0.5)?;
/// assert!((secret.decrypt(&z)?[0] - 42.5).abs() < 1e-6);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is computed until this is given to `Evaluator::compute`"]
pub struct Expression<'a> {
    /// In postfix order, so that a sum of any length needs no recursion.
    steps: VecDeque<Step<'a>>,
}

#[derive(Clone, Copy, Debug)]
enum Step<'a> {
    Push(Operand<'a>),
    Negate,
    Add,
    Subtract,
    Multiply,
}

impl<'a> Expression<'a> {
    fn of(operand: impl Into<Operand<'a>>) -> Self {
        Self { steps: [Step::Push(operand.into())].into() }
    }

    /// Moves the shorter side, so that a chain from either end takes linear time.
    fn join(mut self, mut right: Self, step: Step<'a>) -> Self {
        if self.steps.len() >= right.steps.len() {
            self.steps.append(&mut right.steps);
        } else {
            self.steps.drain(..).rev().for_each(|step| right.steps.push_front(step));
            self = right;
        }
        self.steps.push_back(step);
        self
    }
}

impl<'a> From<&'a Ciphertext> for Expression<'a> {
    fn from(x: &'a Ciphertext) -> Self {
        Self::of(x)
    }
}

/// One operator, for every pair of types with something encrypted on at least one side.
macro_rules! operator {
    ($trait:ident, $method:ident, $step:ident) => {
        operator!($trait, $method, $step, Expression<'a>);
        operator!($trait, $method, $step, &'a Ciphertext);
    };
    ($trait:ident, $method:ident, $step:ident, $encrypted:ty) => {
        impl<'a, T: Into<Operand<'a>>> $trait<T> for $encrypted {
            type Output = Expression<'a>;

            fn $method(self, right: T) -> Expression<'a> {
                Expression::from(self).join(Expression::of(right), Step::$step)
            }
        }

        impl<'a> $trait<Expression<'a>> for $encrypted {
            type Output = Expression<'a>;

            fn $method(self, right: Expression<'a>) -> Expression<'a> {
                Expression::from(self).join(right, Step::$step)
            }
        }

        operator!($trait, $method, $step, $encrypted, f64, i64, Complex64, &'a Plaintext);
    };
    ($trait:ident, $method:ident, $step:ident, $encrypted:ty, $($plain:ty),+) => {$(
        impl<'a> $trait<$encrypted> for $plain {
            type Output = Expression<'a>;

            fn $method(self, right: $encrypted) -> Expression<'a> {
                Expression::of(self).join(Expression::from(right), Step::$step)
            }
        }
    )+};
}

operator!(Add, add, Add);
operator!(Sub, sub, Subtract);
operator!(Mul, mul, Multiply);

impl Neg for Expression<'_> {
    type Output = Self;

    fn neg(mut self) -> Self {
        self.steps.push_back(Step::Negate);
        self
    }
}

impl<'a> Neg for &'a Ciphertext {
    type Output = Expression<'a>;

    fn neg(self) -> Expression<'a> {
        -Expression::from(self)
    }
}

impl Div<f64> for Expression<'_> {
    type Output = Self;

    fn div(self, divisor: f64) -> Self {
        self.mul(divisor.recip())
    }
}

impl<'a> Div<f64> for &'a Ciphertext {
    type Output = Expression<'a>;

    fn div(self, divisor: f64) -> Expression<'a> {
        Expression::from(self) / divisor
    }
}

/// An entry of the stack on which an expression is worked out.
enum Entry<'a> {
    Given(Operand<'a>),
    Computed(Ciphertext),
}

impl Entry<'_> {
    fn operand(&self) -> Operand<'_> {
        match self {
            Self::Given(operand) => *operand,
            Self::Computed(x) => x.into(),
        }
    }
}

impl Evaluator {
    /// Works out a formula such as `&x * &y + 0.5`, in the order in which it is written.
    ///
    /// # Errors
    /// The first error of [`add`](Self::add), [`sub`](Self::sub) or [`mul`](Self::mul).
    pub fn compute<'a>(&self, expression: impl Into<Expression<'a>>) -> Result<Ciphertext> {
        let mut stack = Vec::new();
        let pop =
            |stack: &mut Vec<Entry<'a>>| stack.pop().expect("each operator follows its operands");
        let ciphertext = |entry: Entry| match entry.operand().0 {
            Side::Encrypted(x) => self.adopt(x),
            Side::Plain(_) => unreachable!("every operator has an encrypted operand"),
        };
        for step in expression.into().steps {
            let entry = match step {
                Step::Push(operand) => Entry::Given(operand),
                Step::Negate => Entry::Computed(self.neg(&ciphertext(pop(&mut stack))?)?),
                Step::Add | Step::Subtract | Step::Multiply => {
                    let (right, left) = (pop(&mut stack), pop(&mut stack));
                    let (left, right) = (left.operand(), right.operand());
                    Entry::Computed(match step {
                        Step::Add => self.add(left, right),
                        Step::Subtract => self.sub(left, right),
                        _ => self.mul(left, right),
                    }?)
                }
            };
            stack.push(entry);
        }
        ciphertext(pop(&mut stack))
    }
}
