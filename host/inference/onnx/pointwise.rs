//! Elementwise operators.
//!
//! Exporters spell one activation as many nodes: SiLU as a Sigmoid and a Mul, Gelu as five or more.
//! So operators that depend on one tensor and on scalars are composed into one function, which
//! becomes a node only when something else reads it. It then takes a single polynomial.

use std::cell::Cell;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};
use std::rc::Rc;
use std::sync::Arc;

use super::Call;
use super::value::{Builder, Plain, Secret, Value, broadcast_shape};
use crate::inference::finish::sigmoid;
use crate::inference::graph::{Function, Op, Pattern};

/// The most operators in one function. Shared parts count each time, since they run each time.
const MAX_SIZE: usize = 32;
const MAX_DEGREE: usize = 16;

type Real = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

#[derive(Clone)]
pub(super) struct Pointwise {
    apply: Real,
    /// Its coefficients from the constant up, if it is a polynomial.
    powers: Option<Vec<f64>>,
    is_kinked: bool,
    size: usize,
    name: String,
    /// The node that was made for it.
    made: Rc<Cell<Option<usize>>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Max,
    Min,
}

impl Binary {
    fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::Max => a.max(b),
            Self::Min => a.min(b),
        }
    }

    fn powers(self, a: &[f64], b: &[f64]) -> Option<Vec<f64>> {
        let at = |powers: &[f64], k: usize| powers.get(k).copied().unwrap_or(0.0);
        let powers: Vec<f64> = match self {
            Self::Add | Self::Sub => {
                (0..a.len().max(b.len())).map(|k| self.apply(at(a, k), at(b, k))).collect()
            }
            Self::Mul => (0..a.len() + b.len() - 1)
                .map(|k| (0..=k).map(|i| at(a, i) * at(b, k - i)).sum())
                .collect(),
            Self::Div => a.iter().map(|c| c / b[0]).collect(),
            Self::Max | Self::Min => return None,
        };
        Some(powers).filter(|powers| powers.len() <= MAX_DEGREE + 1)
    }
}

impl Pointwise {
    fn new(
        apply: Real,
        powers: Option<Vec<f64>>,
        is_kinked: bool,
        size: usize,
        name: &str,
    ) -> Self {
        Self { apply, powers, is_kinked, size, name: name.into(), made: Rc::default() }
    }

    fn of(value: &Value) -> Option<Self> {
        Some(match value {
            Value::Secret(Secret { pending: Some(function), .. }) => function.clone(),
            Value::Secret(_) => Self::new(Arc::new(|x| x), Some(vec![0.0, 1.0]), false, 0, ""),
            Value::Plain(plain) => plain
                .uniform()
                .map(|c| Self::new(Arc::new(move |_| c), Some(vec![c]), false, 0, ""))?,
        })
    }

    pub fn applied_to(&self, builder: &mut Builder, node: usize) -> Result<usize, String> {
        if let Some(made) = self.made.get() {
            return Ok(made);
        }
        let reader = std::mem::replace(&mut builder.name, self.name.clone());
        let mut push = |op, inputs| {
            builder.push(op, inputs, Vec::new()).and_then(|value| builder.node(&value))
        };
        let affine = |scale, shift| Op::Affine {
            scale: Pattern::constant(scale),
            shift: Pattern::constant(shift),
        };
        let made = match self.powers.as_deref() {
            Some(&[c, b] | &[c, b, 0.0]) => push(affine(b, c), vec![node])?,
            // Completing the square takes one level, where a series would take two.
            Some(&[c, b, a]) => {
                let half = b / a / 2.0;
                let moved = if half == 0.0 { node } else { push(affine(1.0, half), vec![node])? };
                let square = push(Op::Product, vec![moved, moved])?;
                push(affine(a, c - a * half * half), vec![square])?
            }
            powers => {
                let degree = powers.map(|powers| powers.len() - 1);
                push(
                    Op::Function(Function {
                        apply: self.apply.clone(),
                        degree,
                        is_kinked: self.is_kinked,
                    }),
                    vec![node],
                )?
            }
        };
        builder.name = reader;
        self.made.set(Some(made));
        Ok(made)
    }
}

impl Builder {
    /// The same value, starting afresh from a node if its function has one already or is too long.
    fn settled(&mut self, x: &Value) -> Result<Value, String> {
        match x {
            Value::Secret(Secret { shape, pending: Some(f), .. })
                if f.made.get().is_some() || f.size >= MAX_SIZE =>
            {
                Ok(Value::Secret(Secret {
                    shape: shape.clone(),
                    node: self.node(x)?,
                    pending: None,
                }))
            }
            _ => Ok(x.clone()),
        }
    }

    pub fn unary(
        &mut self,
        x: &Value,
        is_kinked: bool,
        apply: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Result<Value, String> {
        Ok(match self.settled(x)? {
            Value::Plain(plain) => {
                self.charge(&plain.shape)?;
                Value::Plain(Plain {
                    values: plain.values.iter().map(|&x| apply(x)).collect(),
                    ..plain
                })
            }
            Value::Secret(secret) => {
                let (is_kinked, size) = secret
                    .pending
                    .as_ref()
                    .map_or((is_kinked, 0), |f| (is_kinked || f.is_kinked, f.size));
                let whole: Real = match secret.pending.map(|inner| inner.apply) {
                    Some(inner) => Arc::new(move |x| apply(inner(x))),
                    None => Arc::new(apply),
                };
                let pending = Some(Pointwise::new(whole, None, is_kinked, size + 1, &self.name));
                Value::Secret(Secret { pending, ..secret })
            }
        })
    }

    /// For an operator that only constants may go through.
    pub fn fold(
        &mut self,
        a: &Value,
        b: &Value,
        apply: impl Fn(f64, f64) -> f64,
    ) -> Result<Value, String> {
        let shape = broadcast_shape(a.shape(), b.shape())?;
        self.charge(&shape)?;
        let (Value::Plain(a), Value::Plain(b)) =
            (self.broadcast(a, &shape)?, self.broadcast(b, &shape)?)
        else {
            return Err(only_constants());
        };
        let is_whole = a.is_whole && b.is_whole;
        let values = a.values.iter().zip(&*b.values).map(|(&a, &b)| apply(a, b));
        Ok(Value::Plain(Plain {
            shape,
            values: values.map(|x| if is_whole { x.trunc() } else { x }).collect(),
            is_whole,
        }))
    }

    pub fn binary(&mut self, op: Binary, a: &Value, b: &Value) -> Result<Value, String> {
        match (a, b) {
            (Value::Plain(_), Value::Plain(_)) => return self.fold(a, b, |a, b| op.apply(a, b)),
            (_, Value::Secret(_)) if op == Binary::Div => {
                return Err("only a division by a constant is supported".into());
            }
            _ => {}
        }
        let shape = broadcast_shape(a.shape(), b.shape())?;
        let (a, b) = (self.settled(a)?, self.settled(b)?);
        let (a, b) = (self.broadcast(&a, &shape)?, self.broadcast(&b, &shape)?);
        if let Some(composed) = self.composed(op, &a, &b) {
            return Ok(composed);
        }
        let (one, zero) = (Pattern::constant(1.0), Pattern::constant(0.0));
        match (op, &a, &b) {
            (Binary::Max | Binary::Min, ..) => {
                let difference = self.binary(Binary::Sub, &a, &b)?;
                let excess = self.unary(&difference, true, move |x| op.apply(x, 0.0))?;
                self.binary(Binary::Add, &excess, &b)
            }
            (Binary::Sub, Value::Plain(c), x) => {
                self.affine(x, one.map(|x| -x), Pattern::of(&c.values))
            }
            (_, Value::Plain(c), x) | (_, x, Value::Plain(c)) => match (op, Pattern::of(&c.values))
            {
                (Binary::Add, c) => self.affine(x, one, c),
                (Binary::Sub, c) => self.affine(x, one, c.map(|c| -c)),
                (Binary::Mul, c) => self.affine(x, c, zero),
                (_, c) => self.affine(x, c.map(f64::recip), zero),
            },
            _ => {
                let b = if op == Binary::Sub { self.affine(&b, one.map(|x| -x), zero)? } else { b };
                let inputs = vec![self.node(&a)?, self.node(&b)?];
                self.push(if op == Binary::Mul { Op::Product } else { Op::Add }, inputs, shape)
            }
        }
    }

    /// One function, if both operands are functions of one node or the same everywhere.
    fn composed(&self, op: Binary, a: &Value, b: &Value) -> Option<Value> {
        let secret = match (a, b) {
            (Value::Secret(a), Value::Secret(b)) if a.node != b.node => return None,
            (Value::Secret(secret), _) | (_, Value::Secret(secret)) => secret,
            _ => return None,
        };
        let (f, g) = (Pointwise::of(a)?, Pointwise::of(b)?);
        let powers = f.powers.as_ref().zip(g.powers.as_ref()).and_then(|(f, g)| op.powers(f, g));
        let is_kinked = f.is_kinked || g.is_kinked || matches!(op, Binary::Max | Binary::Min);
        let apply = Arc::new(move |x| op.apply((f.apply)(x), (g.apply)(x)));
        let pending =
            Some(Pointwise::new(apply, powers, is_kinked, f.size + g.size + 1, &self.name));
        Some(Value::Secret(Secret { pending, ..secret.clone() }))
    }
}

fn only_constants() -> String {
    "it is supported only on constants, not on a tensor that depends on the model's input".into()
}

/// A series whose terms are all positive, so that nothing cancels.
fn erf(x: f64) -> f64 {
    if x.abs() > 6.0 {
        return x.signum();
    }
    let terms = (1..200).scan(x, |term, n| {
        Some(std::mem::replace(term, *term * 2.0 * x * x / f64::from(2 * n + 1)))
    });
    FRAC_2_SQRT_PI
        * (-x * x).exp()
        * terms.take_while(|term| term.abs() > 1e-17 * x.abs()).sum::<f64>()
}

fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// `None` if the operator is not elementwise.
pub(super) fn lower(builder: &mut Builder, call: &Call) -> Result<Option<Value>, String> {
    let (node, number) = (call.node, |value| Value::Plain(Plain::scalar(value, false)));
    let Ok(x) = call.input(0) else { return Ok(None) };
    let mut reduce = |op| {
        call.inputs.iter().flatten().skip(1).try_fold(x.clone(), |a, b| builder.binary(op, &a, b))
    };
    Ok(Some(match node.operator {
        "Add" | "Sum" => reduce(Binary::Add)?,
        "Sub" => reduce(Binary::Sub)?,
        "Mul" => reduce(Binary::Mul)?,
        "Div" => reduce(Binary::Div)?,
        "Max" => reduce(Binary::Max)?,
        "Min" => reduce(Binary::Min)?,
        "Neg" => builder.binary(Binary::Mul, x, &Value::Plain(Plain::scalar(-1.0, true)))?,
        "Pow" if matches!(x, Value::Plain(_)) => builder.fold(x, call.input(1)?, f64::powf)?,
        "Pow" => {
            let exponent = call
                .plain(1)?
                .uniform()
                .filter(|n| n.fract() == 0.0 && (1.0..=MAX_DEGREE as f64).contains(n));
            let exponent = exponent
                .ok_or(format!("only one whole exponent from 1 to {MAX_DEGREE} is supported"))?;
            let x = builder.broadcast(x, &broadcast_shape(x.shape(), call.input(1)?.shape())?)?;
            (1..exponent as usize)
                .try_fold(x.clone(), |power, _| builder.binary(Binary::Mul, &power, &x))?
        }
        "Relu" => builder.unary(x, true, |x| x.max(0.0))?,
        "Abs" => builder.unary(x, true, f64::abs)?,
        "LeakyRelu" => {
            let slope = node.float("alpha", 0.01)?;
            builder.unary(x, true, move |x| if x < 0.0 { slope * x } else { x })?
        }
        "PRelu" => {
            let negative = builder.binary(Binary::Min, x, &number(0.0))?;
            let change = builder.binary(Binary::Sub, call.input(1)?, &number(1.0))?;
            let correction = builder.binary(Binary::Mul, &negative, &change)?;
            builder.binary(Binary::Add, x, &correction)?
        }
        "Clip" => {
            let (low, high) =
                (call.number("min", 1, f64::NEG_INFINITY)?, call.number("max", 2, f64::INFINITY)?);
            builder.unary(x, true, move |x| x.max(low).min(high))?
        }
        "HardSigmoid" => {
            let (slope, offset) = (node.float("alpha", 0.2)?, node.float("beta", 0.5)?);
            builder.unary(x, true, move |x| (slope * x + offset).clamp(0.0, 1.0))?
        }
        "HardSwish" => builder.unary(x, true, |x| x * (x / 6.0 + 0.5).clamp(0.0, 1.0))?,
        "Elu" => {
            let alpha = node.float("alpha", 1.0)?;
            builder.unary(x, true, move |x| if x < 0.0 { alpha * x.exp_m1() } else { x })?
        }
        "Sigmoid" => builder.unary(x, false, sigmoid)?,
        "Tanh" => builder.unary(x, false, f64::tanh)?,
        "Erf" => builder.unary(x, false, erf)?,
        "Softplus" => builder.unary(x, false, softplus)?,
        "Mish" => builder.unary(x, false, |x| x * softplus(x).tanh())?,
        "Swish" => {
            let alpha = node.float("alpha", 1.0)?;
            builder.unary(x, false, move |x| x * sigmoid(alpha * x))?
        }
        "Gelu" if node.text("approximate")? == "tanh" => builder.unary(x, false, |x| {
            x * sigmoid(2.0 * FRAC_2_SQRT_PI * FRAC_1_SQRT_2 * (x + 0.044715 * x * x * x))
        })?,
        "Gelu" => builder.unary(x, false, |x| x * (0.5 + 0.5 * erf(x * FRAC_1_SQRT_2)))?,
        "Sqrt" => builder.fold(x, x, |x, _| x.sqrt())?,
        "Reciprocal" => builder.fold(x, x, |x, _| x.recip())?,
        "Floor" => builder.fold(x, x, |x, _| x.floor())?,
        "Ceil" => builder.fold(x, x, |x, _| x.ceil())?,
        "Mod" if node.int("fmod", 0)? == 0 => {
            builder.fold(x, call.input(1)?, |a, b| a - b * (a / b).floor())?
        }
        "Equal" => builder.fold(x, call.input(1)?, |a, b| f64::from(a == b))?,
        "Where" => {
            let chosen =
                builder.fold(x, call.input(1)?, |test, a| if test == 0.0 { 0.0 } else { a })?;
            let other =
                builder.fold(x, call.input(2)?, |test, b| if test == 0.0 { b } else { 0.0 })?;
            builder.fold(&chosen, &other, |a, b| a + b)?
        }
        _ => return Ok(None),
    }))
}
