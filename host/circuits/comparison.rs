//! The sign, and the functions with a kink that follow from it.

use std::ops::RangeInclusive;
use std::sync::OnceLock;

use super::Polynomial;
use super::series::{Family, power_depth};
use crate::ckks::arithmetic::encrypted_first;
use crate::math::minimax::SignChain;
use crate::{Ciphertext, Error, Evaluator, Operand, Result};

const LEVELS: RangeInclusive<usize> = 3..=24;

/// A stage of degree 31 takes about 10 products. Larger ones gain little precision for their cost.
const MOST_STAGE_LEVELS: usize = 5;

/// The interval is this much wider than the bound, so that a value at the bound may be noisy.
const BOUND_MARGIN: f64 = 1.01;

/// One level takes the values to ±1, and the stages share the others evenly.
fn sign_chain(levels: usize) -> &'static SignChain {
    static CHAINS: [OnceLock<SignChain>; *LEVELS.end() + 1] = [const { OnceLock::new() }; _];
    CHAINS[levels].get_or_init(|| {
        let stages = (levels - 1).div_ceil(MOST_STAGE_LEVELS);
        let degree = |stage: usize| (1 << ((levels - 1 + stage) / stages)) - 1;
        SignChain::new(&(0..stages).map(degree).collect::<Vec<usize>>())
    })
}

/// What is made of the last stage's result s.
#[derive(Clone, Copy)]
enum Ending {
    /// s
    Sign,
    /// x·s
    Abs,
    /// x·(1 + s)/2
    Relu,
}

/// These five approximate their function where it jumps or bends. Each spends `levels` levels, from
/// 3 to 24, and every level more about halves the error; `docs/functions.md` has the figures. They
/// are right only for real values within ±`bound`, and give huge numbers outside.
impl Evaluator {
    /// −1 or 1, by the sign of each slot. Near 0 it passes smoothly from one to the other.
    ///
    /// # Errors
    /// Those of [`polynomial`](Self::polynomial), and [`Error::InvalidArgument`] unless `bound` is
    /// positive and `levels` is from 3 to 24.
    pub fn sign(&self, x: &Ciphertext, bound: f64, levels: usize) -> Result<Ciphertext> {
        self.through_sign(x, bound, levels, Ending::Sign)
    }

    /// The absolute value of each slot.
    ///
    /// # Errors
    /// As [`sign`](Self::sign).
    pub fn abs(&self, x: &Ciphertext, bound: f64, levels: usize) -> Result<Ciphertext> {
        self.through_sign(x, bound, levels, Ending::Abs)
    }

    /// Each slot, or 0 if it is negative.
    ///
    /// # Errors
    /// As [`sign`](Self::sign).
    pub fn relu(&self, x: &Ciphertext, bound: f64, levels: usize) -> Result<Ciphertext> {
        self.through_sign(x, bound, levels, Ending::Relu)
    }

    /// The larger of a and b in each slot. `bound` is on their difference: |a − b| ≤ `bound`.
    ///
    /// # Errors
    /// Those of [`sign`](Self::sign) and [`sub`](Self::sub).
    pub fn maximum<'a>(
        &self,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
        bound: f64,
        levels: usize,
    ) -> Result<Ciphertext> {
        let (x, other) = encrypted_first(a.into(), b.into())?;
        let excess = self.relu(&self.sub(Operand(other), x)?, bound, levels)?;
        self.add(&self.beside_a_circuit(x)?, &excess)
    }

    /// The smaller of a and b in each slot. `bound` is on their difference: |a − b| ≤ `bound`.
    ///
    /// # Errors
    /// As [`maximum`](Self::maximum).
    pub fn minimum<'a>(
        &self,
        a: impl Into<Operand<'a>>,
        b: impl Into<Operand<'a>>,
        bound: f64,
        levels: usize,
    ) -> Result<Ciphertext> {
        let (x, other) = encrypted_first(a.into(), b.into())?;
        let excess = self.relu(&self.sub(x, Operand(other))?, bound, levels)?;
        self.sub(&self.beside_a_circuit(x)?, &excess)
    }
}

impl Evaluator {
    /// Under manual scaling a circuit's result is rescaled, so what is added to it must be too.
    fn beside_a_circuit(&self, x: &Ciphertext) -> Result<Ciphertext> {
        let x = self.adopt(x)?;
        if self.context.is_manual() { self.fully_rescaled(x) } else { Ok(x) }
    }

    fn through_sign(
        &self,
        x: &Ciphertext,
        bound: f64,
        levels: usize,
        ending: Ending,
    ) -> Result<Ciphertext> {
        let slope = (bound * BOUND_MARGIN).recip();
        if !(slope.is_finite() && slope > 0.0) {
            return Err(Error::argument(format!(
                "the bound must be positive and finite, not {bound}"
            )));
        }
        if !LEVELS.contains(&levels) {
            let (least, most) = LEVELS.into_inner();
            return Err(Error::argument(format!(
                "a comparison takes {least} to {most} levels, not {levels}"
            )));
        }
        self.context.check_same(&x.context)?;
        x.require_levels("the comparison", levels)?;
        let (x, stages) = (self.circuit_input(x)?, &sign_chain(levels).stages);
        let (mut value, mut task) = (x.clone(), self.task("comparing", stages.len()));
        for (index, series) in stages.iter().enumerate() {
            task.step()?;
            let ending = if index + 1 == stages.len() { ending } else { Ending::Sign };
            let mut series = series.clone();
            if let Ending::Relu = ending {
                series[0] = 1.0;
                series.iter_mut().for_each(|coefficient| *coefficient /= 2.0);
            }
            let stage = Polynomial {
                family: Family::Chebyshev,
                series_depth: power_depth(series.len()),
                series,
                // A slope of exactly 1 would spend no level, and leave none for the multiplier.
                slope: match (index, slope) {
                    (0, 1.0) => 1f64.next_down(),
                    (0, _) => slope,
                    _ => 1.0,
                },
                offset: 0.0,
                wants_spare_level: false,
            };
            let multiplier = (!matches!(ending, Ending::Sign)).then_some(&x);
            value = self.polynomial_times(&stage, &value, multiplier)?;
        }
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn approximate_sign(chain: &SignChain, x: f64) -> f64 {
        chain.stages.iter().fold(x / BOUND_MARGIN, |x, series| {
            assert!(x.abs() <= 1.0, "a stage's input leaves its interval: {x}");
            series.iter().enumerate().map(|(k, c)| c * (k as f64 * x.acos()).cos()).sum()
        })
    }

    /// The manual's table holds, and is not far on the safe side.
    #[test]
    fn the_errors_are_those_of_the_manual() {
        let manual = include_str!("../../docs/functions.md");
        let rows = manual.lines().filter_map(|line| {
            let cells =
                line.trim_matches('|').split('|').map(|cell| cell.trim().parse::<f64>().ok());
            <[f64; 4]>::try_from(cells.collect::<Option<Vec<_>>>()?).ok()
        });
        let rows = Vec::from_iter(rows);
        assert_eq!(Vec::from_iter(rows.iter().map(|row| row[0] as usize)), Vec::from_iter(LEVELS));
        for [levels, gap, sign_error, relu_error] in rows {
            let chain = sign_chain(levels as usize);
            let spent: usize = chain.stages.iter().map(|series| power_depth(series.len())).sum();
            assert_eq!(spent + 1, levels as usize);
            let (mut sign_worst, mut relu_worst) = (0f64, 0f64);
            for x in (0..=4000).map(|i| (gap / 50.0).powf(f64::from(i) / 4000.0)) {
                let error = (approximate_sign(chain, x) - 1.0).abs();
                sign_worst = sign_worst.max(if x >= gap { error } else { 0.0 });
                relu_worst = relu_worst.max(x * error / 2.0);
            }
            let case = format!("{levels} levels: {sign_worst:.2e} and {relu_worst:.2e}");
            assert!((0.7..=1.0).contains(&(sign_worst / sign_error)), "{case}");
            assert!((0.7..=1.0).contains(&(relu_worst / relu_error)), "{case}");
        }
    }
}
