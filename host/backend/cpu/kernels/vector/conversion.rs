//! Fast RNS base conversion (Bajard, Eynard, Hasan and Zucca, 2016), with the correction of Halevi,
//! Polyakov and Shoup (2019) where the nearest representative is wanted. A block of the sources is
//! cut up once, and stays in the L1 cache while every target takes its weighted sum.

use super::double_conversion::by_doubles;
use super::products::{Halves, Total, fold};
use super::*;
use crate::backend::cpu::weights::{Group, PIECE_BITS};

/// The entries of a block.
pub(super) const BLOCK: usize = 128;

#[inline(always)]
pub fn convert<V: Lanes>(targets: &mut [Target], sources: Sources, stream: bool) {
    if const { V::IFMA } {
        return by_pieces::<Wide<V>>(targets, sources, stream);
    }
    let in_doubles = |target: &Target| method::<V>(target.field) == Method::Double;
    targets.sort_by_key(in_doubles);
    let (wide, narrow) = targets.split_at_mut(targets.partition_point(|t| !in_doubles(t)));
    if !wide.is_empty() {
        by_halves::<V::Half>(wide, sources, stream);
    }
    if !narrow.is_empty() {
        by_doubles::<Four<V>>(narrow, sources, stream);
    }
}

/// Queues the block of the sources that starts at `start`, if there is one.
pub(super) fn prefetch(sources: &Sources, start: usize, block: usize, ahead: &mut Ahead) {
    ahead.clear();
    let blocks = sources.limbs.iter().filter_map(|limb| limb.get(start..start + block));
    blocks.for_each(|words| ahead.push(words));
}

/// How many times its modulus the conversion is too large, to the nearest.
#[inline(always)]
pub(super) fn overflow<W: Words>(sources: &Sources, at: usize) -> W {
    let mut sum = W::splat(1 << (Fraction::BITS - 1));
    for (limb, &Fraction { shift, factor }) in sources.limbs.iter().zip(&sources.weights.fractions)
    {
        sum = sum + (W::load(&limb[at..]) >> shift).mul_halves(W::splat(factor.into()));
    }
    sum >> Fraction::BITS
}

#[inline(always)]
fn cut<W: Words>(pieces: &mut [W], group: &Group, limbs: &[&[u64]], at: usize) {
    let (count, zero) = (group.members.len(), W::splat(0));
    if group.cofactors.is_empty() {
        pieces[0] = W::load(&limbs[group.members[0]][at..]);
        return;
    }
    let (mut this, mut next) = (zero, zero);
    for (index, piece) in pieces[..count].iter_mut().enumerate() {
        let mut after = zero;
        for (&member, &cofactor) in group.members.iter().zip(&group.cofactors[index * count..]) {
            let (words, cofactor) = (W::load(&limbs[member][at..]), W::splat(cofactor));
            let top = words >> PIECE_BITS;
            next = next.add_high(words, cofactor);
            this = this.add_low(words, cofactor);
            next = next.add_low(top, cofactor);
            after = after.add_high(top, cofactor);
        }
        *piece = low_bits(this, PIECE_BITS);
        (this, next) = (next + (this >> PIECE_BITS), after);
    }
    pieces[count] = this;
}

/// Shoup's method on a whole sum: two multiplications a piece give the low word of the sum and
/// its quotient by q.
#[inline(always)]
fn by_pieces<W: Words>(targets: &mut [Target], sources: Sources, stream: bool) {
    let (len, groups, ahead) =
        (sources.limbs[0].len(), &sources.weights.groups, &mut Ahead::default());
    let width = groups.iter().map(Group::pieces).sum::<usize>() + usize::from(sources.nearest);
    let (block, mut pieces) = (BLOCK.min(len), vec![W::splat(0); width * BLOCK / W::COUNT]);
    for start in (0..len).step_by(block) {
        for vector in 0..block / W::COUNT {
            let (at, mut rest) = (start + vector * W::COUNT, &mut pieces[vector * width..]);
            for group in groups {
                cut(rest, group, sources.limbs, at);
                rest = &mut rest[group.pieces()..];
            }
            if sources.nearest {
                rest[0] = overflow(&sources, at);
            }
        }
        prefetch(&sources, start + block, block, ahead);
        for Target { words, field, weights } in &mut *targets {
            let (prime, weights) = (Prime::<W>::new(field), &weights.of_pieces[..width]);
            // Each piece leaves the quotient short by under 2, and an NTT must take the result.
            let run = ((input_multiples::<W>(field) - 1) / 2) as usize;
            for (vector, words) in words[start..][..block].chunks_exact_mut(W::COUNT).enumerate() {
                ahead.pull();
                let pieces = &pieces[vector * width..][..width];
                let (mut sum, mut done) = (W::splat(0), 0);
                loop {
                    let (end, mut quotient) = (width.min(done + run), W::splat(0));
                    for (&piece, weight) in pieces[done..end].iter().zip(&weights[done..end]) {
                        quotient = quotient.add_high(piece, W::splat(weight.quotient));
                        sum = sum + piece.mul_low(W::splat(weight.value));
                    }
                    (sum, done) = (sum - quotient.mul_low(prime.q), end);
                    if done == width {
                        break;
                    }
                    sum = prime.reduce(sum);
                }
                if stream { sum.stream(words) } else { sum.store(words) }
            }
        }
    }
}

#[cfg_attr(not(unoptimized), inline(always))]
fn by_halves<W: Words>(targets: &mut [Target], sources: Sources, stream: bool) {
    let (len, ahead) = (sources.limbs[0].len(), &mut Ahead::default());
    let (width, step) = (sources.limbs.len() + usize::from(sources.nearest), 2 * W::COUNT);
    let (block, mut halves) = (BLOCK.min(len), Vec::<Halves<Two<W>>>::new());
    let mut weights = Vec::new();
    for target in &*targets {
        weights.push(runs::<W>(&target.weights.of_sources[..width]));
    }
    for start in (0..len).step_by(block) {
        halves.clear();
        for at in (start..start + block).step_by(step) {
            for limb in sources.limbs {
                halves.push(Halves::factor(Two::load(&limb[at..])));
            }
            if sources.nearest {
                halves.push(Halves::factor(overflow(&sources, at)));
            }
        }
        prefetch(&sources, start + block, block, ahead);
        for (Target { words, field, .. }, runs) in targets.iter_mut().zip(&weights) {
            let words = &mut words[start..][..block];
            if method::<W>(field) == Method::Mersenne {
                sum_halves::<W, Mersenne>(words, &halves, runs, field, stream, ahead);
            } else {
                sum_halves::<W, Prime<_>>(words, &halves, runs, field, stream, ahead);
            }
        }
    }
}

/// One target's share of a block.
#[cfg_attr(not(unoptimized), inline(always))]
fn sum_halves<W: Words, R: Reduction<Two<W>>>(
    words: &mut [u64],
    mut sources: &[Halves<Two<W>>],
    runs: &[Vec<Halves<W>>],
    field: &Field,
    stream: bool,
    ahead: &mut Ahead,
) {
    let prime = R::new(field);
    for words in words.chunks_exact_mut(2 * W::COUNT) {
        ahead.pull();
        let mut folded = Two::splat(0);
        for (index, run) in runs.iter().enumerate() {
            let mut sum =
                Halves::starting_at(if index == 0 { folded } else { prime.reduce(folded) });
            for (&source, &Halves { low, high, both }) in sources.iter().zip(run) {
                let (low, high, both) = (Two(low, low), Two(high, high), Two(both, both));
                sum.add_halves(source, Halves { low, high, both });
            }
            (folded, sources) = (fold(sum, &prime), &sources[run.len()..]);
        }
        if stream { folded.stream(words) } else { folded.store(words) }
    }
}

/// Cuts weights into runs of halves whose sums [`Halves`] can hold. Going by the weights themselves
/// leaves room for about twice the eight products of the worst case.
#[inline(always)]
fn runs<W: Words>(weights: &[u64]) -> Vec<Vec<Halves<W>>> {
    // In units of 2^30, as a source's halves are below that. The middle sum bounds the high one.
    const ROOM: u64 = (1 << 34) - 16;
    let (mut runs, mut run, mut lows, mut middles) = (Vec::new(), Vec::new(), 0, 0);
    for &weight in weights {
        let (low, high) = (weight % (1 << 30), weight >> 30);
        if (lows + low).max(middles + low + high) > ROOM {
            runs.push(std::mem::take(&mut run));
            (lows, middles) = (1 << 30, 0);
        }
        (lows, middles) = (lows + low, middles + low + high);
        run.push(Halves::factor(W::splat(weight)));
    }
    runs.push(run);
    runs
}
