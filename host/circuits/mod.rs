//! Polynomials, sums, linear transforms and bootstrapping, over the evaluator.
