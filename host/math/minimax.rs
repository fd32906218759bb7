//! The sign function as a chain of minimax polynomials, found by the Remez exchange.
//!
//! The construction is that of Lee, Lee, No and Kim, "Minimax Approximation of Sign Function by
//! Composite Polynomial for Homomorphic Comparison" (2021): each stage takes ±[gap, 1] as close to
//! ±1 as its degree allows, which widens the gap for the next.

use std::f64::consts::PI;

use super::approximation::interpolate;

/// Each stage's output stays this far within ±1, so that noise does not carry it out of the next
/// stage's interval, where a polynomial explodes.
const MARGIN: f64 = 1.001;

/// Below this, the error of the coefficients would be as large as that of the approximation.
const LEAST_ERROR: f64 = 1e-7;

/// Odd Chebyshev series whose composition is within `error` of the sign on [−1, 1], but for a gap around 0.
pub struct SignChain {
    pub stages: Vec<Vec<f64>>,
    error: f64,
}

impl SignChain {
    /// For these odd degrees, the narrowest gap whose error is at most the gap's square.
    ///
    /// The error falls exponentially as the gap widens, so a small one costs little.
    pub fn new(degrees: &[usize]) -> Self {
        let (mut narrow, mut wide) = (1e-10f64, 0.9f64);
        for _ in 0..16 {
            let gap = (narrow * wide).sqrt();
            match Self::with_gap(degrees, gap) {
                chain if chain.error <= (gap * gap).max(LEAST_ERROR) => wide = gap,
                _ => narrow = gap,
            }
        }
        Self::with_gap(degrees, wide)
    }

    /// Stops early if the gap is so wide that fewer stages are exact.
    fn with_gap(degrees: &[usize], gap: f64) -> Self {
        let (mut chain, mut low) = (Self { stages: Vec::new(), error: 1.0 }, gap);
        for &degree in degrees {
            if chain.error < LEAST_ERROR {
                break;
            }
            let shrink = ((1.0 + chain.error) * MARGIN).recip();
            if let Some(previous) = chain.stages.last_mut() {
                previous.iter_mut().for_each(|coefficient| *coefficient *= shrink);
                low = (1.0 - chain.error) * shrink;
            }
            let best = Alternant::minimax(low, degree);
            chain.error = best.error.abs();
            chain.stages.push(interpolate(|x| best.value(x), degree));
        }
        chain
    }
}

/// The odd polynomial x·q(x²) that misses 1 by ±`error`, in turns, at some points.
struct Alternant {
    points: Vec<f64>,
    /// The value of q at each point, times its barycentric weight.
    weighted: Vec<f64>,
    error: f64,
}

impl Alternant {
    /// The best approximation of 1 on [low, 1].
    fn minimax(low: f64, degree: usize) -> Self {
        let last = degree.div_ceil(2);
        let start = |i: usize| {
            let share = (PI * i as f64 / (2 * last) as f64).sin().powi(2);
            (low * low + (1.0 - low * low) * share).sqrt()
        };
        let mut best = Self::through((0..=last).map(start).collect());
        for _ in 0..8 {
            if best.error.abs() < LEAST_ERROR / 1000.0 {
                break;
            }
            // The ends stay, and each other point moves to the extremum beside it.
            let mut points = best.points.clone();
            let mut sign = best.error.signum();
            for (point, &[below, at, above]) in
                points[1..].iter_mut().zip(best.points.array_windows())
            {
                sign = -sign;
                *point = peak(|x| sign * best.value(x), (below + at) / 2.0, (at + above) / 2.0);
            }
            best = Self::through(points);
        }
        best
    }

    fn through(points: Vec<f64>) -> Self {
        let indices = 0..points.len();
        let weight = |i: usize| {
            let others = indices.clone().filter(|&j| j != i);
            others.map(|j| points[i].powi(2) - points[j].powi(2)).product::<f64>().recip()
                / points[i]
        };
        let weights: Vec<f64> = indices.clone().map(weight).collect();
        let turn = |i: usize| if i.is_multiple_of(2) { 1.0 } else { -1.0 };
        // There is one point more than q has coefficients, so its last divided difference is 0.
        let turning: f64 = indices.clone().map(|i| turn(i) * weights[i]).sum();
        let error = -weights.iter().sum::<f64>() / turning;
        let weighted = indices.map(|i| weights[i] * (1.0 + turn(i) * error)).collect();
        Self { points, weighted, error }
    }

    /// Lagrange's formula, by a running product that never divides.
    fn value(&self, x: f64) -> f64 {
        let terms = self.points.iter().zip(&self.weighted);
        let (sum, _) = terms.fold((0.0, 1.0), |(sum, product), (point, weighted)| {
            let distance = x * x - point * point;
            (sum * distance + weighted * product, product * distance)
        });
        x * sum
    }
}

/// Where a function with one maximum between `lo` and `hi` has it.
fn peak(function: impl Fn(f64) -> f64, mut lo: f64, mut hi: f64) -> f64 {
    for _ in 0..40 {
        let (left, right) = (lo + (hi - lo) * 0.45, lo + (hi - lo) * 0.55);
        if function(left) < function(right) { lo = left } else { hi = right }
    }
    (lo + hi) / 2.0
}
