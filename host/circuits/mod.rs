//! Polynomials, sums, linear transforms and bootstrapping, over the evaluator.

pub(crate) mod bootstrap;
pub(crate) mod sums;
