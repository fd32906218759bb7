//! What a name can hold, and arithmetic on the values that are not encrypted.

use std::cell::OnceCell;
use std::rc::Rc;

use super::Operator;
use crate::table::{MAX_MATRIX, MAX_VECTOR, Table};
use crate::{Ciphertext, Complex64, Error, LinearTransform, Operand, Plaintext, Result};

/// Past this, a float no longer holds every whole number.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

/// Clones share their content, and with it the encodings of plain values.
#[derive(Clone)]
pub(in crate::cli) enum Value {
    Cipher(Rc<Ciphertext>),
    Number(Complex64),
    Vector(Rc<Vector>),
    List(Rc<List>),
}

pub(in crate::cli) struct Vector {
    values: Vec<Complex64>,
    plaintext: OnceCell<Plaintext>,
}

/// Ciphertexts, numbers and vectors, but no lists. Vectors of one length make a matrix.
pub(in crate::cli) struct List {
    items: Vec<Value>,
    transform: OnceCell<LinearTransform>,
}

impl From<Ciphertext> for Value {
    fn from(ciphertext: Ciphertext) -> Self {
        Self::Cipher(Rc::new(ciphertext))
    }
}

impl From<Table> for Value {
    fn from(table: Table) -> Self {
        match table {
            Table::Vector(values) => Self::vector(values),
            Table::Matrix(rows) => Self::of_items(rows.into_iter().map(Self::vector).collect()),
        }
    }
}

impl From<LinearTransform> for Value {
    /// A matrix that only `matvec` can read.
    fn from(transform: LinearTransform) -> Self {
        Self::List(Rc::new(List { items: Vec::new(), transform: transform.into() }))
    }
}

impl Value {
    fn vector(values: Vec<Complex64>) -> Self {
        Self::Vector(Rc::new(Vector { values, plaintext: OnceCell::new() }))
    }

    fn of_items(items: Vec<Self>) -> Self {
        Self::List(Rc::new(List { items, transform: OnceCell::new() }))
    }

    /// What brackets make: a vector if all the items are numbers.
    pub(super) fn list(items: Vec<Self>) -> Result<Self> {
        if items.len() > MAX_VECTOR {
            return Err(Error::argument(format!("a list is limited to {MAX_VECTOR} items")));
        }
        if items.iter().any(|item| matches!(item, Self::List(_))) {
            return Err(Error::argument(
                "a list holds numbers, vectors and ciphertexts, not lists",
            ));
        }
        let number =
            |item: &Self| if let Self::Number(number) = item { Some(*number) } else { None };
        let numbers: Option<Vec<_>> = items.iter().map(number).collect();
        Ok(numbers.map_or_else(|| Self::of_items(items), Self::vector))
    }

    /// For "not ..." in a message.
    fn describe(&self) -> String {
        match (self, self.matrix_shape()) {
            (_, Some((rows, columns))) => format!("a {rows} x {columns} matrix"),
            (Self::Cipher(_), _) => "a ciphertext".into(),
            (Self::Number(number), _) if number.im == 0.0 => format!("the number {:?}", number.re),
            (Self::Number(_), _) => "a complex number".into(),
            (Self::Vector(vector), _) => format!("a vector of length {}", vector.values.len()),
            (Self::List(list), _) => format!("a list of length {}", list.items.len()),
        }
    }

    fn is_not(&self, role: &str, kind: &str) -> Error {
        Error::argument(format!("{role} must be {kind}, not {}", self.describe()))
    }

    fn as_numbers(&self) -> Option<&[Complex64]> {
        if let Self::Vector(vector) = self { Some(&vector.values) } else { None }
    }

    fn matrix_shape(&self) -> Option<(usize, usize)> {
        let Self::List(list) = self else { return None };
        let width = |row: &Self| row.as_numbers().map(<[_]>::len);
        let columns = width(list.items.first()?)?;
        list.items
            .iter()
            .all(|row| width(row) == Some(columns))
            .then_some((list.items.len(), columns))
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.as_ciphertext().is_some()
    }

    pub fn as_ciphertext(&self) -> Option<&Ciphertext> {
        if let Self::Cipher(x) = self { Some(x) } else { None }
    }

    pub(super) fn ciphertext(&self, role: &str) -> Result<&Ciphertext> {
        self.as_ciphertext().ok_or_else(|| self.is_not(role, "a ciphertext"))
    }

    pub(super) fn real(&self, role: &str) -> Result<f64> {
        match self {
            Self::Number(number) if number.im == 0.0 => Ok(number.re),
            _ => Err(self.is_not(role, "a real number")),
        }
    }

    pub(super) fn integer(&self, role: &str) -> Result<i64> {
        match self.real(role) {
            Ok(real) if real.fract() == 0.0 && real.abs() < EXACT_INTEGERS => Ok(real as i64),
            _ => Err(self.is_not(role, "a whole number below 2^53")),
        }
    }

    pub(super) fn count<T: TryFrom<i64>>(&self, role: &str) -> Result<T> {
        T::try_from(self.integer(role)?).map_err(|_| self.is_not(role, "a count, from 0 up"))
    }

    pub(super) fn items(&self, role: &str) -> Result<Vec<Self>> {
        match self {
            Self::Vector(vector) => Ok(vector.values.iter().copied().map(Self::Number).collect()),
            Self::List(list) => Ok(list.items.clone()),
            _ => Err(self.is_not(role, "a list")),
        }
    }

    /// Python's indexing: from 0, and from the end if negative.
    pub(super) fn item(&self, index: &Self) -> Result<Self> {
        let index = index.integer("an index")?;
        let place =
            |length: usize| usize::try_from(if index < 0 { index + length as i64 } else { index });
        let found = match self {
            Self::Vector(v) => {
                place(v.values.len()).ok().and_then(|i| v.values.get(i)).map(|&n| Self::Number(n))
            }
            Self::List(list) => {
                place(list.items.len()).ok().and_then(|i| list.items.get(i)).cloned()
            }
            _ => return Err(self.is_not("what is indexed", "a list or a plain vector")),
        };
        found.ok_or_else(|| Error::argument(format!("{} has no item {index}", self.describe())))
    }

    pub(super) fn operand(&self) -> Result<Operand<'_>> {
        match self {
            Self::Cipher(x) => Ok((&**x).into()),
            Self::Number(number) if number.im == 0.0 => Ok(number.re.into()),
            Self::Number(number) => Ok((*number).into()),
            Self::Vector(vector) => {
                Ok(once(&vector.plaintext, || Plaintext::new(vector.values.iter().copied()))?
                    .into())
            }
            Self::List(_) => Err(self.is_not("an operand", "a ciphertext, a number or a vector")),
        }
    }

    pub(super) fn transform(&self, role: &str) -> Result<&LinearTransform> {
        let Self::List(list) = self else { return Err(self.is_not(role, "a square matrix")) };
        once(&list.transform, || {
            self.checked_shape().filter(|(rows, columns)| rows == columns).ok_or_else(|| {
                self.is_not(role, &format!("a square matrix of at most {MAX_MATRIX} rows"))
            })?;
            let rows = list.items.iter().filter_map(Self::as_numbers);
            LinearTransform::dense(&rows.collect::<Vec<_>>())
        })
    }

    /// The shape of a matrix within the limit. A list can repeat one long vector at no cost.
    fn checked_shape(&self) -> Option<(usize, usize)> {
        self.matrix_shape().filter(|&(rows, columns)| rows.max(columns) <= MAX_MATRIX)
    }

    /// Applies a function to each number of a plain value.
    pub(super) fn map(&self, function: fn(Complex64) -> Complex64) -> Result<Self> {
        self.zip(&Self::Number(Complex64::ZERO), &|number, _| function(number))
    }

    /// Arithmetic between plain values, as numpy does it.
    pub(super) fn fold(&self, operator: Operator, other: &Self) -> Result<Self> {
        self.zip(other, &|a, b| match operator {
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a * b,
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
            _ => Err(Error::argument(format!(
                "{} and {} do not match in shape",
                self.describe(),
                other.describe()
            ))),
        }
    }
}

fn once<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
