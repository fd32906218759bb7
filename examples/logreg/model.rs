//! The training in clear, which the encrypted one has to follow.

use crate::Result;

pub const LEARNING_RATE: f64 = 2.0;

/// The least-squares fit to σ(t) − 1/2 on [−16, 16] is c₁·t + c₃·t³ + c₅·t⁵.
///
/// A cubic would save a level, but it turns the wrong way outside its interval, and long trainings
/// then diverge. A quintic pushes such samples back in.
pub const SIGMOID: [f64; 3] = [1.177e-1, -8.561e-4, 2.140e-6];

/// Weights beyond this are outside the range that a bootstrap keeps precise.
const MOST_WEIGHT: f64 = 16.0;

pub fn logistic(t: f64) -> f64 {
    1.0 / (1.0 + (-t).exp())
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// From zero weights, each batch adds the learning rate times the mean of σ(−z·w)·z.
pub fn train<'a>(width: usize, batches: impl Iterator<Item = Vec<&'a [f64]>>) -> Result<Vec<f64>> {
    let [c1, c3, c5] = SIGMOID;
    let mut weights = vec![0.0; width];
    for (done, batch) in batches.enumerate() {
        let before = weights.clone();
        for sample in &batch {
            let t = dot(sample, &before);
            let miss = 0.5 - t * (c1 + t * t * (c3 + t * t * c5));
            for (weight, value) in weights.iter_mut().zip(*sample) {
                *weight += LEARNING_RATE / batch.len() as f64 * miss * value;
            }
        }
        if !weights.iter().all(|weight| weight.abs() < MOST_WEIGHT) {
            return Err(format!(
                "the training diverges in clear at iteration {}, since samples leave the \
                 sigmoid's interval: clip outliers, or drop features that repeat one another",
                done + 1
            )
            .into());
        }
    }
    Ok(weights)
}
