//! How a pair of vectors is shuffled between the stages whose butterflies lie within it.

use super::Words;

/// Which of a pair's entries sits in a lane of one of its two vectors, for the butterflies of the
/// stage that splits the pair into 2^stage blocks. A block's lanes lie 2^stage apart, so that its
/// twiddles load as a cycle. Only with four lanes are they neighbours, since AVX2 is slow to move
/// single words between a register's halves. `mirrored` reverses the blocks, as the inverse reads the table.
const fn entry(lanes: usize, stage: usize, mirrored: bool, vector: usize, lane: usize) -> usize {
    let (blocks, half) = (1 << stage, lanes >> stage);
    let (block, place) =
        if lanes == 4 { (lane / half, lane % half) } else { (lane % blocks, lane / blocks) };
    (2 * if mirrored { blocks - 1 - block } else { block } + vector) * half + place
}

/// For each stage in the order run, the shuffles from its arrangement to that of the next. The
/// arrangement of stage 0 is the one in memory.
pub const fn regroupings(lanes: usize, inverse: bool) -> [[[u64; 8]; 2]; 4] {
    let stages = lanes.ilog2() as usize + 1;
    let mut picks = [[[0; 8]; 2]; 4];
    let mut case = 0;
    while case < stages * 4 * lanes * lanes {
        let (stage, old, new) =
            (case / (4 * lanes * lanes), case / (2 * lanes) % (2 * lanes), case % (2 * lanes));
        let next = (stage + if inverse { stages - 1 } else { 1 }) % stages;
        if entry(lanes, stage, inverse, old / lanes, old % lanes)
            == entry(lanes, next, inverse, new / lanes, new % lanes)
        {
            picks[stage][new / lanes][new % lanes] = old as u64;
        }
        case += 1;
    }
    picks
}

#[inline(always)]
pub(super) fn regroup<W: Words>(pairs: [W; 2], picks: &[[u64; 8]; 2]) -> [W; 2] {
    [W::pick(pairs, &picks[0]), W::pick(pairs, &picks[1])]
}
