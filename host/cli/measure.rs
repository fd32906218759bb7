//! Times and errors, as `demo` and `bench` print them.

use std::time::{Duration, Instant};

use crate::{Evaluator, Result};

/// The result of some work on a device, and how long it took to complete.
pub(super) fn timed<T>(
    eval: &Evaluator,
    work: impl FnOnce() -> Result<T>,
) -> Result<(T, Duration)> {
    eval.wait()?;
    let start = Instant::now();
    let result = work()?;
    eval.wait()?;
    Ok((result, start.elapsed()))
}

/// The largest difference, which is infinite if any is not a number.
pub(super) fn largest_error(found: &[f64], expected: &[f64]) -> f64 {
    let errors = found.iter().zip(expected).map(|(found, expected)| (found - expected).abs());
    errors.map(|error| if error.is_nan() { f64::INFINITY } else { error }).fold(0.0, f64::max)
}

/// Numbers from −1 to 1 that follow no short pattern. They are the same in every run.
pub(super) fn sample(count: usize, seed: usize) -> Vec<f64> {
    (0..count).map(|index| ((index * index + seed) as f64).sin()).collect()
}

/// Whether the "GPU" is the test rig, whose times mean nothing.
pub(super) fn is_simulated(eval: &Evaluator) -> bool {
    eval.device().contains("ferrofhe sim")
}
