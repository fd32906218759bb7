//! What a name can hold.

use std::sync::{Arc, OnceLock};

use crate::table::{MAX_MATRIX, MAX_VECTOR, Table};
use crate::{Ciphertext, Complex64, Error, LinearTransform, Operand, Plaintext, Result};

/// Past this, a float no longer holds every whole number.
const EXACT_INTEGERS: f64 = (1u64 << 53) as f64;

/// Clones share their content, and with it the encodings of plain values.
#[derive(Clone)]
pub(crate) enum Value {
    Cipher(Arc<Ciphertext>),
    /// What Python calls an `int`. As a factor it spends no level.
    Integer(i64),
    Number(Complex64),
    Vector(Arc<Vector>),
    List(Arc<List>),
}

pub(crate) struct Vector {
    pub(super) values: Vec<Complex64>,
    /// The items that were integers, if it was written in brackets.
    integers: Vec<Option<i64>>,
    plaintext: OnceLock<Plaintext>,
    as_row: OnceLock<LinearTransform>,
}

/// Ciphertexts, numbers and vectors, but no lists. Vectors of one length make a matrix.
pub(crate) struct List {
    pub(super) items: Vec<Value>,
    matrix: OnceLock<LinearTransform>,
    transposed: OnceLock<LinearTransform>,
}

impl Vector {
    fn item(&self, index: usize) -> Option<Value> {
        let integer = self.integers.get(index).copied().flatten();
        integer.map(Value::Integer).or(self.values.get(index).copied().map(Value::Number))
    }
}

impl From<Ciphertext> for Value {
    fn from(ciphertext: Ciphertext) -> Self {
        Self::Cipher(Arc::new(ciphertext))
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
    /// A matrix that only a product with a ciphertext on its right can read.
    fn from(matrix: LinearTransform) -> Self {
        Self::List(Arc::new(List {
            items: Vec::new(),
            matrix: matrix.into(),
            transposed: OnceLock::new(),
        }))
    }
}

impl Value {
    pub(super) fn vector(values: Vec<Complex64>) -> Self {
        Self::written_vector(values, Vec::new())
    }

    fn written_vector(values: Vec<Complex64>, integers: Vec<Option<i64>>) -> Self {
        let (plaintext, as_row) = Default::default();
        Self::Vector(Arc::new(Vector { values, integers, plaintext, as_row }))
    }

    pub(super) fn of_items(items: Vec<Self>) -> Self {
        let (matrix, transposed) = Default::default();
        Self::List(Arc::new(List { items, matrix, transposed }))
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
        let Some(numbers) = items.iter().map(Self::as_number).collect() else {
            return Ok(Self::of_items(items));
        };
        let integer =
            |item: &Self| if let Self::Integer(whole) = item { Some(*whole) } else { None };
        Ok(Self::written_vector(numbers, items.iter().map(integer).collect()))
    }

    /// For "not ..." in a message.
    pub(super) fn describe(&self) -> String {
        match (self, self.matrix_shape()) {
            (_, Some((rows, columns))) => format!("a {rows} x {columns} matrix"),
            (Self::Cipher(_), _) => "a ciphertext".into(),
            (Self::Integer(whole), _) => format!("the number {whole}"),
            (Self::Number(number), _) if number.im == 0.0 => format!("the number {:?}", number.re),
            (Self::Number(_), _) => "a complex number".into(),
            (Self::Vector(vector), _) => format!("a vector of length {}", vector.values.len()),
            (Self::List(list), _) => format!("a list of length {}", list.items.len()),
        }
    }

    pub(super) fn is_not(&self, role: &str, kind: &str) -> Error {
        Error::argument(format!("{role} must be {kind}, not {}", self.describe()))
    }

    pub(super) fn as_number(&self) -> Option<Complex64> {
        match *self {
            Self::Integer(whole) => Some((whole as f64).into()),
            Self::Number(number) => Some(number),
            _ => None,
        }
    }

    pub(super) fn as_numbers(&self) -> Option<&[Complex64]> {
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
        match self.as_number() {
            Some(number) if number.im == 0.0 => Ok(number.re),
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
            Self::Vector(vector) => Ok((0..).map_while(|index| vector.item(index)).collect()),
            Self::List(list) => Ok(list.items.clone()),
            _ => Err(self.is_not(role, "a list")),
        }
    }

    /// Python's indexing: from 0, and from the end if negative.
    pub(super) fn item(&self, index: &Self) -> Result<Self> {
        let index = index.integer("an index")?;
        let position =
            |length: usize| usize::try_from(if index < 0 { index + length as i64 } else { index });
        let found = match self {
            Self::Vector(vector) => position(vector.values.len()).ok().and_then(|i| vector.item(i)),
            Self::List(list) => {
                position(list.items.len()).ok().and_then(|i| list.items.get(i)).cloned()
            }
            _ => return Err(self.is_not("what is indexed", "a list or a plain vector")),
        };
        found.ok_or_else(|| Error::argument(format!("{} has no item {index}", self.describe())))
    }

    pub(super) fn operand(&self) -> Result<Operand<'_>> {
        match self {
            Self::Cipher(x) => Ok((&**x).into()),
            Self::Integer(whole) => Ok((*whole).into()),
            Self::Number(number) => Ok((*number).into()),
            Self::Vector(vector) => {
                Ok(once(&vector.plaintext, || Plaintext::new(vector.values.iter().copied()))?
                    .into())
            }
            Self::List(_) => Err(self.is_not("an operand", "a ciphertext, a number or a vector")),
        }
    }

    /// A vector counts as one row, which is also how a file of one row is read.
    pub(super) fn matrix(&self, role: &str) -> Result<&LinearTransform> {
        match self {
            Self::Vector(vector) => {
                once(&vector.as_row, || LinearTransform::dense(&[&vector.values]))
            }
            Self::List(list) => once(&list.matrix, || LinearTransform::dense(&self.rows(role)?)),
            _ => Err(self.is_not(role, "a matrix")),
        }
    }

    pub(super) fn transposed(&self, role: &str) -> Result<&LinearTransform> {
        let Self::List(list) = self else { return Err(self.is_not(role, "a matrix")) };
        once(&list.transposed, || {
            let rows = self.rows(role)?;
            let column = |index: usize| Vec::from_iter(rows.iter().map(|row| row[index]));
            LinearTransform::dense(&Vec::from_iter((0..rows[0].len()).map(column)))
        })
    }

    /// At least one row, all of one length.
    pub(super) fn rows(&self, role: &str) -> Result<Vec<&[Complex64]>> {
        match (self, self.checked_shape()) {
            (Self::List(list), Some(_)) => {
                Ok(list.items.iter().filter_map(Self::as_numbers).collect())
            }
            _ => {
                Err(self
                    .is_not(role, &format!("a matrix of at most {MAX_MATRIX} rows and columns")))
            }
        }
    }

    /// The shape of a matrix within the limit. A list can repeat one long vector at no cost.
    pub(super) fn checked_shape(&self) -> Option<(usize, usize)> {
        self.matrix_shape().filter(|&(rows, columns)| rows.max(columns) <= MAX_MATRIX)
    }
}

fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
