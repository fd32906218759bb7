//! Base conversion to the primes whose arithmetic is in doubles.

use super::conversion::{BLOCK, overflow, prefetch};
use super::double::{DoubleSum, constant, to_double};
use super::*;

/// A source too wide for a double is cut at this bit into two pieces.
const CUT: u32 = 30;

/// Centred weights whose products with their pieces one [`DoubleSum`] can hold.
#[derive(Default)]
struct Run {
    weights: Vec<f64>,
    /// No partial sum is below minus the first of these, or above the second.
    bounds: [u128; 2],
}

impl Run {
    /// A power of two, 2^e, that no partial sum reaches, even as it is rounded.
    fn reach(bounds: [u128; 2]) -> u128 {
        let most = bounds[0].max(bounds[1]);
        (most + most / 1024 + 1).next_power_of_two()
    }

    /// Takes one more weight, for pieces up to `largest`, if the sum stays exact.
    fn push(&mut self, weight: i64, largest: u64, q: u64) -> bool {
        let mut bounds = self.bounds;
        bounds[usize::from(weight > 0)] += u128::from(weight.unsigned_abs()) * u128::from(largest);
        // The sum starts at 3·2^e, so each product leaves at most 2^(e − 52) to the low part. That
        // may reach 6·2^50, since the run before adds q/2 and the high part's remainder under q.
        let exact = (self.weights.len() as u128 + 1) * Self::reach(bounds) <= 6 << 102;
        // The high part's quotient by q must be within ±2^51.
        let fits = exact && bounds[0].max(bounds[1]) <= u128::from(q) * (63 << 45);
        if fits {
            self.bounds = bounds;
            self.weights.push(weight as f64);
        }
        fits
    }
}

/// The weights of a target's pieces, in runs, each with the value that its sum starts at.
fn runs(target: &Target, sources: &Sources) -> Vec<(f64, Vec<f64>)> {
    let (field, modulus) = (target.field, &target.field.modulus);
    let overflow = sources.nearest.then_some(sources.limbs.len() as u64);
    let largest = sources.weights.primes.iter().copied().chain(overflow);
    let mut pieces = Vec::new();
    for (&weight, largest) in target.weights.of_sources.iter().zip(largest) {
        if largest <= MAX_DOUBLE_PRIME {
            pieces.push((weight, largest));
        } else {
            let shifted = modulus.mul(weight, modulus.reduce(1 << CUT));
            pieces.extend([(weight, 1 << CUT), (shifted, largest >> CUT)]);
        }
    }
    let (mut runs, mut run) = (Vec::new(), Run::default());
    for (weight, largest) in pieces {
        // Any one weight fits in an empty run.
        while !run.push(field.centred(weight), largest, modulus.value) {
            runs.push(std::mem::take(&mut run));
        }
    }
    runs.push(run);
    runs.into_iter().map(|run| (3.0 * Run::reach(run.bounds) as f64, run.weights)).collect()
}

#[cfg_attr(not(unoptimized), inline(always))]
pub(super) fn by_doubles<W: Words>(targets: &mut [Target], sources: Sources, stream: bool) {
    let (len, ahead) = (sources.limbs[0].len(), &mut Ahead::default());
    let (block, mut pieces) = (BLOCK.min(len), Vec::<W>::new());
    let weights: Vec<_> = targets.iter().map(|target| runs(target, &sources)).collect();
    for start in (0..len).step_by(block) {
        pieces.clear();
        for at in (start..start + block).step_by(W::COUNT) {
            for (limb, &prime) in sources.limbs.iter().zip(&sources.weights.primes) {
                let words = W::load(&limb[at..]);
                if prime <= MAX_DOUBLE_PRIME {
                    pieces.push(to_double(words));
                } else {
                    pieces.push(to_double(low_bits(words, CUT)));
                    pieces.push(to_double(words >> CUT));
                }
            }
            if sources.nearest {
                pieces.push(to_double(overflow(&sources, at)));
            }
        }
        prefetch(&sources, start + block, block, ahead);
        for (Target { words, field, .. }, runs) in targets.iter_mut().zip(&weights) {
            let (doubles, mut rest) = (Doubles::of(field), &pieces[..]);
            for words in words[start..][..block].chunks_exact_mut(W::COUNT) {
                ahead.pull();
                let mut total = constant::<W>(0.0);
                for (first, weights) in runs {
                    let mut sum = DoubleSum { high: constant(*first), low: total };
                    for (&piece, &weight) in rest.iter().zip(weights) {
                        sum.add(piece, constant(weight));
                    }
                    let high = doubles.centre(sum.high.sub_float(constant(*first)));
                    (total, rest) =
                        (doubles.centre(high.add_float(sum.low)), &rest[weights.len()..]);
                }
                if stream { total.stream(words) } else { total.store(words) }
            }
        }
    }
}
