//! CoeffToSlot and SlotToCoeff: the slot FFT, or its inverse, cut into a few sparse matrices
//! (Chen, Chillotti and Song, 2019). Each is applied by double-hoisted BSGS (Bossuat, Mouchet,
//! Troncoso-Pastoriza and Hubaux, 2021).
//!
//! Neither does the bit reversal of an FFT, since EvalMod, which runs between them, works slot by slot.

use num_complex::Complex64;

use super::layout::{Direction, Layers, stages};
use super::packing::no_mask;
use crate::circuits::linear::bsgs::BsgsPlan;
use crate::circuits::linear::encoded::EncodedMatrix;
use crate::ckks::combination::LevelScale;
use crate::ckks::keyring::Rotations;
use crate::math::bit_reverse;
use crate::math::fft::root_of_unity;
use crate::{BootstrapSettings, Ciphertext, Evaluator, Result};

/// Factors, one a slot and repeating, that a stage applies to its input or its output.
pub(super) type Mask = Vec<Complex64>;

/// One sparse matrix, between vectors that are rotated left by `shifts`.
pub(super) struct Stage {
    direction: Direction,
    layers: Layers,
    slots: usize,
    shifts: [i64; 2],
}

impl Stage {
    /// The stages of one direction, in the order in which they run.
    ///
    /// If `shifted`, each leaves its output rotated by as much as clears its negative diagonals, so
    /// that left rotations suffice. The shifts add up to a whole turn, so none has to be undone.
    pub fn chain(
        direction: Direction,
        stages: &[Layers],
        slots: usize,
        shifted: bool,
    ) -> Vec<Self> {
        let shift_before = |index: usize| match direction {
            _ if !shifted || index == 0 || index == stages.len() => 0,
            Direction::CoeffToSlot => -(stages[index - 1].stride as i64),
            Direction::SlotToCoeff => stages[index].stride as i64,
        };
        let stage = |(index, &layers)| Self {
            direction,
            layers,
            slots,
            shifts: [shift_before(index), shift_before(index + 1)],
        };
        stages.iter().enumerate().map(stage).collect()
    }

    /// The matrix maps blocks of this many slots to themselves.
    fn block(&self) -> usize {
        (self.layers.stride << self.layers.count).min(self.slots)
    }

    fn wrap(&self, index: i64) -> usize {
        index.rem_euclid(self.slots as i64) as usize
    }

    fn offsets(&self) -> Vec<usize> {
        let stride = self.layers.stride as i64;
        let reach = self.block() as i64 / stride - 1;
        let shift = self.shifts[1] - self.shifts[0];
        let mut offsets: Vec<_> = (-reach..=reach).map(|k| self.wrap(k * stride + shift)).collect();
        offsets.sort_unstable();
        offsets.dedup();
        offsets
    }

    /// Encodes output ⊙ (matrix · (input ⊙ x)). A mask needs its side to be unshifted.
    pub fn encode(
        &self,
        eval: &Evaluator,
        schedule: BsgsPlan,
        (limbs, scale): (usize, f64),
        [input, output]: [&Mask; 2],
    ) -> Result<EncodedMatrix> {
        let (block, order) = (self.block(), 4 * self.block());
        let roots: Vec<_> = (0..order).map(|k| root_of_unity(k, order)).collect();
        let fives = std::iter::successors(Some(1), |power| Some(power * 5 % order));
        let fives: Vec<usize> = fives.take(block).collect();
        // One path of butterflies joins a column to a row, and its twiddles multiply to one root.
        let forward = |row: usize, column: usize| {
            let exponent = bit_reverse(column & !(self.layers.stride - 1), block.ilog2());
            roots[fives[row] * exponent % order]
        };
        let entry = |row: usize, column: usize| match self.direction {
            _ if column >= block => Complex64::ZERO,
            Direction::SlotToCoeff => forward(row, column),
            Direction::CoeffToSlot => {
                // A stride of the slot count or more has no butterflies, and its entries are 1.
                forward(column, row).conj() * (self.layers.stride as f64 / block as f64).min(1.0)
            }
        };
        let diagonal = |rotation: usize| {
            let offset = rotation as i64 + self.shifts[0] - self.shifts[1];
            let value = |i: usize| {
                let row = self.wrap(i as i64 + self.shifts[1]) % block;
                let masks = input[(i + rotation) % input.len()] * output[i % output.len()];
                entry(row, self.wrap(row as i64 + offset)) * masks
            };
            (0..block.max(input.len()).max(output.len())).map(value).collect()
        };
        EncodedMatrix::new(eval, schedule, limbs, scale, &diagonal)
    }
}

/// CoeffToSlot or SlotToCoeff: encoded stages, each with the levels that it divides out, and the
/// level and scale at which it ends.
pub(super) struct EncodedDft(Vec<(EncodedMatrix, usize, LevelScale)>);

impl EncodedDft {
    /// Stage i ends at `targets[i]`. The masks go on the input and the output.
    pub fn new(
        eval: &Evaluator,
        stages: Vec<(Stage, BsgsPlan)>,
        start: LevelScale,
        targets: &[LevelScale],
        masks: [&Mask; 2],
    ) -> Result<Self> {
        let (none, count) = (no_mask(), stages.len());
        let (mut from, mut encoded) = (start, Vec::new());
        for (index, ((stage, bsgs), &to)) in stages.into_iter().zip(targets).enumerate() {
            let levels = (from.limbs - to.limbs) / eval.context.spec().primes_per_level;
            let scale = to.scale / eval.context.divided(from, levels).scale;
            let input = if index == 0 { masks[0] } else { &none };
            let output = if index + 1 == count { masks[1] } else { &none };
            encoded.push((
                stage.encode(eval, bsgs, (from.limbs, scale), [input, output])?,
                levels,
                to,
            ));
            from = to;
        }
        Ok(Self(encoded))
    }

    pub fn apply(&self, eval: &Evaluator, x: Ciphertext) -> Result<Ciphertext> {
        self.0.iter().try_fold(x, |x, (matrix, levels, to)| {
            Ok(x.with(matrix.apply(eval, &x, *levels)?.parts, *to))
        })
    }
}

/// The stages of one direction with their BSGS plans, or the rotations that are missing.
///
/// Keys up to OpenFHE 1.5.1 suit the matrices as they are. Those of 1.6.1 only rotate left, and need
/// shifted stages.
pub(super) fn plan(
    settings: &BootstrapSettings,
    direction: Direction,
    offer: &Rotations,
) -> Result<Vec<(Stage, BsgsPlan)>, Vec<i64>> {
    let stages = stages(settings, direction);
    let attempt = |shifted: bool| {
        let (mut planned, mut missing) = (Vec::new(), Vec::new());
        for stage in Stage::chain(direction, &stages, settings.slots, shifted) {
            match BsgsPlan::new(&stage.offsets(), offer) {
                Ok(schedule) => planned.push((stage, schedule)),
                Err(rotations) => missing.extend(rotations),
            }
        }
        if missing.is_empty() { Ok(planned) } else { Err(missing) }
    };
    let cost =
        |plan: &Vec<(Stage, BsgsPlan)>| plan.iter().map(|stage| stage.1.cost()).sum::<usize>();
    match (attempt(true), attempt(false)) {
        (Ok(a), Ok(b)) => Ok(std::cmp::min_by_key(a, b, cost)),
        (Ok(plan), _) | (_, Ok(plan)) => Ok(plan),
        (Err(a), Err(b)) => Err(std::cmp::min_by_key(a, b, Vec::len)),
    }
}
