//! The evaluator and its circuits against clear arithmetic.

mod bootstrap;
mod levels;
mod matrices;
mod polynomials;
mod programs;
mod refusals;
mod setup;
mod sums;
