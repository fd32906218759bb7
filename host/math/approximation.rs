//! Chebyshev series on [−1, 1]. Coefficient k belongs to Tₖ, the constant one too.

use super::fft::root_of_unity;

/// The series of this degree that equals `function` at the Chebyshev nodes.
pub fn interpolate(function: impl Fn(f64) -> f64, degree: usize) -> Vec<f64> {
    let nodes = degree + 1;
    let cosines: Vec<f64> = (0..4 * nodes).map(|k| root_of_unity(k, 4 * nodes).re).collect();
    let samples: Vec<f64> = (0..nodes).map(|j| function(cosines[2 * j + 1])).collect();
    // Below this a coefficient is rounding error. Odd and even functions thus skip half their terms.
    let floor = 2.0 * f64::EPSILON * samples.iter().map(|y| y.abs()).sum::<f64>() / nodes as f64;
    let coefficient = |k: usize| {
        let term = |j: usize| samples[j] * cosines[k * (2 * j + 1) % (4 * nodes)];
        // Mirrored nodes go together, so that symmetric functions cancel exactly.
        let pairs: f64 = (0..nodes / 2).map(|j| term(j) + term(degree - j)).sum();
        let sum = pairs + if nodes % 2 == 1 { term(nodes / 2) } else { 0.0 };
        let coefficient = sum / nodes as f64 * if k == 0 { 1.0 } else { 2.0 };
        if coefficient.abs() < floor { 0.0 } else { coefficient }
    };
    (0..nodes).map(coefficient).collect()
}

/// cos(frequency · v) as a series in y = T₂(v), without the terms smaller than `tolerance`.
///
/// By the Jacobi-Anger expansion the coefficients are Bessel functions, which Miller's backward
/// recurrence gives to full precision; sampling the cosine would lose its argument's rounding.
pub fn even_cosine(frequency: f64, tolerance: f64) -> Vec<f64> {
    let top = 2 * (frequency as usize + 24);
    let mut bessel = vec![0.0; top + 2];
    bessel[top] = 1e-200;
    for order in (1..=top).rev() {
        bessel[order - 1] = 2.0 * order as f64 / frequency * bessel[order] - bessel[order + 1];
    }
    let mut series: Vec<f64> = bessel.iter().step_by(2).map(|j| 2.0 * j).collect();
    series[0] /= 2.0;
    let norm: f64 = series.iter().sum();
    for (k, coefficient) in series.iter_mut().enumerate() {
        *coefficient /= if k % 2 == 0 { norm } else { -norm };
    }
    series.truncate(series.iter().rposition(|c| c.abs() >= tolerance).map_or(1, |last| last + 1));
    series
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(series: &[f64], x: f64) -> f64 {
        series.iter().enumerate().map(|(k, c)| c * (k as f64 * x.acos()).cos()).sum()
    }

    #[test]
    fn an_odd_function_has_only_odd_terms() {
        for degree in [30, 31] {
            let series = interpolate(|x| (5.0 * x).sin(), degree);
            assert!(series.iter().step_by(2).all(|&c| c == 0.0));
            assert!((value(&series, 0.3) - 1.5f64.sin()).abs() < 1e-14);
        }
    }

    #[test]
    fn the_bessel_series_is_the_cosine() {
        for frequency in [0.7, 13.0, 90.0] {
            let series = even_cosine(frequency, 1e-17);
            for v in [0.1, 0.5, 0.93] {
                assert!((value(&series, 2.0 * v * v - 1.0) - (frequency * v).cos()).abs() < 1e-12);
            }
        }
    }
}
