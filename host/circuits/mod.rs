//! Polynomials, comparisons, sums, matrix products and bootstrapping, over the evaluator.

pub(crate) mod bootstrap;
mod comparison;
mod evaluation;
mod linear;
mod polynomial;
mod series;
pub(crate) mod sums;

pub use linear::LinearTransform;
pub use polynomial::Polynomial;
