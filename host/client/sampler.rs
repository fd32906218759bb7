//! The distributions. No sampler of a secret branches on it or indexes by it.

use ferrofhe_device::modular::mul_high;
use zeroize::Zeroizing;

use super::random::Random;
use crate::{Error, Result};

/// The small signed coefficients of a secret or an error.
pub(super) type Coefficients = Zeroizing<Vec<i64>>;

/// OpenFHE's error deviation, which it keeps in single precision.
pub(super) const SIGMA: f64 = 3.19f32 as f64;

/// 1 if a < b, else 0, for operands under 2^63.
fn less(a: u64, b: u64) -> u64 {
    a.wrapping_sub(b) >> 63
}

/// One value from each of `n` random words.
fn sample(random: &mut Random, n: usize, mut value: impl FnMut(u64) -> i64) -> Coefficients {
    let mut values = Zeroizing::new(vec![0i64; n]);
    random.fill(bytemuck::cast_slice_mut(&mut values));
    values.iter_mut().for_each(|word| *word = value(*word as u64));
    values
}

/// Uniform over −1, 0 and 1, to within 2^-63.
pub(super) fn ternary(random: &mut Random, n: usize) -> Coefficients {
    sample(random, n, |word| mul_high(word, 3) as i64 - 1)
}

/// Uniform over the vectors with `weight` non-zero entries (at most `n`), half +1 and half −1.
pub(super) fn sparse(random: &mut Random, n: usize, weight: usize) -> Coefficients {
    let half = weight.min(n) as u64 / 2;
    let (mut places, mut plus, mut minus) = (n as u64, half, half);
    // Each place draws from an urn that holds the signs and the zeros still to be placed.
    sample(random, n, |word| {
        let ball = mul_high(word, places);
        let positive = less(ball, plus);
        let negative = less(ball, plus + minus) - positive;
        (places, plus, minus) = (places - 1, plus - positive, minus - negative);
        positive as i64 - negative as i64
    })
}

/// The discrete Gaussian, by a table of which every sample reads every entry.
pub(super) struct Gaussian {
    /// Entry k is 2^63 times the chance that the magnitude exceeds k.
    tails: Vec<u64>,
}

impl Gaussian {
    /// Keeps a scan of the table affordable.
    const MOST_SIGMA: f64 = 1024.0;

    pub fn new(sigma: f64) -> Result<Self> {
        if !(1.0..=Self::MOST_SIGMA).contains(&sigma) {
            return Err(Error::Unsupported {
                feature: format!("sampling errors of deviation {sigma}"),
                advice: "make the context with a deviation from 1 to 1024; the default is 3.19",
            });
        }
        let density = |k: usize| (-0.5 * (k as f64 / sigma).powi(2)).exp();
        // Beyond ten deviations lies less than 2^-63. Summing inwards keeps the small tails precise.
        let mut tail = 0.0;
        let mut tails: Vec<f64> = (1..=(10.0 * sigma) as usize)
            .rev()
            .map(|k| {
                tail += 2.0 * density(k);
                tail
            })
            .collect();
        tails.reverse();
        let unit = 63f64.exp2() / (tail + density(0));
        Ok(Self { tails: tails.iter().map(|tail| (tail * unit) as u64).collect() })
    }

    pub fn sample(&self, random: &mut Random, n: usize) -> Coefficients {
        sample(random, n, |word| {
            let magnitude: u64 = self.tails.iter().map(|&tail| less(word >> 1, tail)).sum();
            let sign = -((word & 1) as i64);
            (magnitude as i64 ^ sign) - sign
        })
    }
}

/// Standard normal values, each a sum of discrete Gaussians at every binary place of a double.
pub(super) fn normal(random: &mut Random, n: usize) -> Result<Zeroizing<Vec<f64>>> {
    let gaussian = Gaussian::new(SIGMA)?;
    let mut values = Zeroizing::new(vec![0.0; n]);
    // The variances form a geometric series with the sum 4σ²/3.
    let unit = 0.75f64.sqrt() / SIGMA;
    for _ in 0..f64::MANTISSA_DIGITS {
        for (value, &digit) in values.iter_mut().zip(gaussian.sample(random, n).iter()) {
            *value = 0.5 * *value + digit as f64 * unit;
        }
    }
    Ok(values)
}

#[cfg(test)]
mod tests;
