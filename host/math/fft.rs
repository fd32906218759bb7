//! The FFT between a polynomial's coefficients and its slots: CKKS's canonical embedding (Cheon,
//! Kim, Kim and Song, 2017), factored as in Chen, Chillotti and Song (2019).
//!
//! With n slots, slot j is Σ wᵢ·ζ^(5^j·i) over i < n, where ζ = exp(2πi/4n) and wᵢ joins the
//! coefficients i and i + n as one complex number.

use std::f64::consts::FRAC_PI_2;
use std::sync::OnceLock;

use num_complex::Complex64;

use super::bit_reverse;

/// exp(2πi·k/order). The angle is folded into one octant, where it rounds least.
pub fn root_of_unity(k: usize, order: usize) -> Complex64 {
    let quarters = 4.0 * (k % order) as f64 / order as f64;
    let nearest = quarters.round();
    Complex64::cis((quarters - nearest) * FRAC_PI_2) * Complex64::I.powu(nearest as u32)
}

/// The factors of the layer whose butterflies are `half` apart. They do not depend on n.
pub fn twiddles(half: usize) -> &'static [Complex64] {
    static LAYERS: [OnceLock<Vec<Complex64>>; 17] = [const { OnceLock::new() }; 17];
    LAYERS[half.ilog2() as usize].get_or_init(|| {
        let exponents = std::iter::successors(Some(1), |k| Some(k * 5 % (8 * half)));
        exponents.take(half).map(|k| root_of_unity(k, 8 * half)).collect()
    })
}

/// From the wᵢ to the slots.
pub fn to_slots(values: &mut [Complex64]) {
    permute(values);
    for layer in 0..values.len().ilog2() {
        butterflies(values, 1 << layer, |a, b, w| (a + b * w, a - b * w));
    }
}

/// From the slots to the wᵢ.
pub fn to_coefficients(values: &mut [Complex64]) {
    for layer in (0..values.len().ilog2()).rev() {
        butterflies(values, 1 << layer, |a, b, w| ((a + b) * 0.5, (a - b) * w.conj() * 0.5));
    }
    permute(values);
}

fn butterflies(
    values: &mut [Complex64],
    half: usize,
    butterfly: impl Fn(Complex64, Complex64, Complex64) -> (Complex64, Complex64),
) {
    let twiddles = twiddles(half);
    for block in values.chunks_exact_mut(2 * half) {
        let (low, high) = block.split_at_mut(half);
        for ((a, b), &w) in low.iter_mut().zip(high).zip(twiddles) {
            (*a, *b) = butterfly(*a, *b, w);
        }
    }
}

fn permute(values: &mut [Complex64]) {
    let bits = values.len().ilog2();
    for index in 0..values.len() {
        let partner = bit_reverse(index, bits);
        if index < partner {
            values.swap(index, partner);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_evaluations_and_the_two_ffts_are_inverse() {
        for n in [1, 2, 16] {
            let w: Vec<_> =
                (0..n).map(|i| Complex64::new(i as f64 + 1.0, 0.5 - i as f64)).collect();
            let mut values = w.clone();
            to_slots(&mut values);
            for (j, slot) in values.iter().enumerate() {
                let exponent = 5usize.pow(j as u32) % (4 * n);
                let angle = std::f64::consts::TAU * exponent as f64 / (4 * n) as f64;
                let direct: Complex64 =
                    (0..n).map(|i| w[i] * Complex64::cis(angle * i as f64)).sum();
                assert!((slot - direct).norm() < 1e-11);
            }
            to_coefficients(&mut values);
            assert!(values.iter().zip(&w).all(|(a, b)| (a - b).norm() < 1e-13));
        }
    }
}
