//! Arithmetic on the values that are not encrypted, as numpy does it.

use super::code::Operator;
use super::value::Value;
use crate::table::MAX_MATRIX;
use crate::{Complex64, Error, Result};

/// Enough for the largest matrix times a vector, and for two of 512 × 512.
const MAX_PRODUCTS: u64 = 1 << 27;

/// `None` where Python's result is a float, or is past 64 bits.
fn fold_integers(operator: Operator, a: i64, b: i64) -> Option<i64> {
    match operator {
        Operator::Add => a.checked_add(b),
        Operator::Subtract => a.checked_sub(b),
        Operator::Multiply => a.checked_mul(b),
        Operator::Power => a.checked_pow(b.try_into().ok()?),
        Operator::Divide | Operator::MatrixMultiply => None,
    }
}

impl Value {
    /// Applies a function to each number of a plain value.
    pub(super) fn map(&self, function: fn(Complex64) -> Complex64) -> Result<Self> {
        self.zip(&Self::Number(Complex64::ZERO), &|number, _| function(number))
    }

    /// Arithmetic between plain values, as numpy does it.
    pub(super) fn fold(&self, operator: Operator, other: &Self) -> Result<Self> {
        if operator == Operator::MatrixMultiply {
            return self.matrix_product(other);
        }
        if let (&Self::Integer(a), &Self::Integer(b)) = (self, other)
            && let Some(whole) = fold_integers(operator, a, b)
        {
            return Ok(Self::Integer(whole));
        }
        self.zip(other, &|a, b| match operator {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply | Operator::MatrixMultiply => a * b,
            // The complex formulas round where the real ones are exact.
            Operator::Divide if b.im == 0.0 => a / b.re,
            Operator::Divide => a / b,
            Operator::Power
                if a.im == 0.0 && b.im == 0.0 && (a.re >= 0.0 || b.re.fract() == 0.0) =>
            {
                a.re.powf(b.re).into()
            }
            Operator::Power if b.im == 0.0 && b.re == f64::from(b.re as i16) => a.powi(b.re as i32),
            Operator::Power => a.powc(b),
        })
    }

    fn zip(
        &self,
        other: &Self,
        function: &dyn Fn(Complex64, Complex64) -> Complex64,
    ) -> Result<Self> {
        let finite = |a, b| match function(a, b) {
            result if result.is_finite() => Ok(result),
            _ => Err(Error::argument("the result is not finite: it overflows or divides by zero")),
        };
        let vector = |values: Result<Vec<_>>| values.map(Self::vector);
        let matrix = |rows: Result<Vec<_>>| rows.map(Self::of_items);
        let (left_shape, right_shape) = (self.checked_shape(), other.checked_shape());
        match (self, other) {
            (&Self::Integer(a), _) => Self::Number((a as f64).into()).zip(other, function),
            (_, &Self::Integer(b)) => self.zip(&Self::Number((b as f64).into()), function),
            (&Self::Number(a), &Self::Number(b)) => finite(a, b).map(Self::Number),
            (&Self::Number(a), Self::Vector(b)) => {
                vector(b.values.iter().map(|&b| finite(a, b)).collect())
            }
            (Self::Vector(a), &Self::Number(b)) => {
                vector(a.values.iter().map(|&a| finite(a, b)).collect())
            }
            (Self::Vector(a), Self::Vector(b)) if a.values.len() == b.values.len() => {
                vector(a.values.iter().zip(&b.values).map(|(&a, &b)| finite(a, b)).collect())
            }
            (Self::List(a), Self::List(b)) if left_shape.is_some() && left_shape == right_shape => {
                matrix(a.items.iter().zip(&b.items).map(|(a, b)| a.zip(b, function)).collect())
            }
            (Self::List(a), Self::Number(_) | Self::Vector(_)) if left_shape.is_some() => {
                matrix(a.items.iter().map(|row| row.zip(other, function)).collect())
            }
            (Self::Number(_) | Self::Vector(_), Self::List(b)) if right_shape.is_some() => {
                matrix(b.items.iter().map(|row| self.zip(row, function)).collect())
            }
            (list @ Self::List(_), Self::Number(_)) | (Self::Number(_), list @ Self::List(_)) => {
                Err(list.is_not(
                    "an operand",
                    &format!("one value or a matrix of at most {MAX_MATRIX} rows and columns"),
                ))
            }
            _ => Err(self.mismatch(other)),
        }
    }

    fn mismatch(&self, other: &Self) -> Error {
        Error::argument(format!(
            "{} and {} do not match in shape",
            self.describe(),
            other.describe()
        ))
    }

    /// A vector is a row on the left and a column on the right, and that axis is then dropped.
    fn matrix_product(&self, other: &Self) -> Result<Self> {
        let left = self
            .as_numbers()
            .map_or_else(|| self.rows("the left side of `@`"), |row| Ok(vec![row]))?;
        let right = match other.as_numbers() {
            Some(column) => column.chunks(1).collect(),
            None => other.rows("the right side of `@`")?,
        };
        if left[0].len() != right.len() || right.is_empty() {
            return Err(self.mismatch(other));
        }
        if left.len() as u64 * right.len() as u64 * right[0].len() as u64 > MAX_PRODUCTS {
            return Err(Error::argument(format!(
                "`@` between plain values is limited to {MAX_PRODUCTS} products: work it out beforehand"
            )));
        }
        let row_times_right = |row: &&[Complex64]| {
            let mut sums = vec![Complex64::ZERO; right[0].len()];
            for (a, other_row) in row.iter().zip(&right) {
                sums.iter_mut().zip(*other_row).for_each(|(sum, b)| *sum += a * b);
            }
            if other.as_numbers().is_some() { Self::Number(sums[0]) } else { Self::vector(sums) }
        };
        let mut rows = Vec::from_iter(left.iter().map(row_times_right));
        let product = if self.as_numbers().is_some() { rows.remove(0) } else { Self::list(rows)? };
        // Refuses an overflow.
        product.map(|number| number)
    }
}
