//! The negacyclic NTT (Longa and Naehrig, 2016): Cooley-Tukey butterflies forward, Gentleman-Sande
//! back. It runs depth first, two stages in each pass over a block. The last stages, whose
//! butterflies lie within a pair of vectors, run in registers with shuffles between them.

use std::marker::PhantomData;

use super::butterflies::{Butterflies, Rows, Twiddle};
use super::float::FloatButterflies;
use super::regrouping::{regroup, regroupings};
use super::shoup::ShoupButterflies;
use super::*;

/// The four quarters of a block.
struct Quarters<'a>([&'a mut [u64]; 4]);

impl<'a> Quarters<'a> {
    #[inline(always)]
    fn of(block: &'a mut [u64]) -> Self {
        let len = block.len() / 4;
        let (low, high) = block.split_at_mut(2 * len);
        let ((a, b), (c, d)) = (low.split_at_mut(len), high[..2 * len].split_at_mut(len));
        Self([a, b, c, d])
    }

    #[inline(always)]
    fn places<W: Words>(&self) -> impl Iterator<Item = usize> + use<W> {
        (0..self.0[0].len() / W::COUNT).map(|index| index * W::COUNT)
    }

    #[inline(always)]
    fn load<W: Words>(&self, at: usize) -> Rows<W> {
        let [a, b, c, d] = &self.0;
        [Two(W::load(&a[at..]), W::load(&b[at..])), Two(W::load(&c[at..]), W::load(&d[at..]))]
    }

    #[inline(always)]
    fn store<W: Words>(&mut self, at: usize, [low, high]: Rows<W>) {
        low.0.store(&mut self.0[0][at..]);
        low.1.store(&mut self.0[1][at..]);
        high.0.store(&mut self.0[2][at..]);
        high.1.store(&mut self.0[3][at..]);
    }
}

struct Passes<'a, V, B> {
    butterflies: B,
    twiddles: Twiddles<'a>,
    lanes: PhantomData<V>,
}

/// The first vectors and the second vectors of four neighbouring pairs.
type Group<V> = [Four<V>; 2];

impl<'a, V: Lanes, B: Butterflies> Passes<'a, V, B> {
    const PAIR: usize = 2 * V::COUNT;
    const FORWARD: [[[u64; 8]; 2]; 4] = regroupings(V::COUNT, false);
    const INVERSE: [[[u64; 8]; 2]; 4] = regroupings(V::COUNT, true);

    #[inline(always)]
    fn new(twiddles: &Twiddles<'a>) -> Self {
        Self { butterflies: B::new(twiddles.field), twiddles: *twiddles, lanes: PhantomData }
    }

    /// A lone first stage.
    #[cfg_attr(not(unoptimized), inline(always))]
    fn forward_one(&self, limb: &mut [u64]) {
        let (twiddle, (low, high)) =
            (Twiddle::at(&self.twiddles, 1), limb.split_at_mut(limb.len() / 2));
        let width = Four::<V>::COUNT;
        for (a, b) in low.chunks_exact_mut(width).zip(high.chunks_exact_mut(width)) {
            let pair = [Four::<V>::load(a), Words::load(b)];
            let [x, y] = self.butterflies.spread(pair, twiddle, B::REDUCES_FIRST);
            x.store(a);
            y.store(b);
        }
    }

    /// Two stages of those blocks of 2^log_len that start in a tile.
    #[cfg_attr(not(unoptimized), inline(always))]
    fn forward_two<const REDUCE: bool>(
        &self,
        limb: &mut [u64],
        tile: &Range<usize>,
        log_len: u32,
        ahead: &mut Ahead,
    ) {
        let (len, blocks) = (1 << log_len, limb.len() >> log_len);
        for block in (tile.start + len - 1) >> log_len..(tile.end + len - 1) >> log_len {
            let mut rows = Quarters::of(&mut limb[block * len..][..len]);
            let twiddles = B::block::<B::Row<V>>(&self.twiddles, blocks + block, false);
            for at in rows.places::<B::Row<V>>() {
                ahead.pull_lines(V::COUNT / 2);
                rows.store(at, self.butterflies.spread_two(rows.load(at), twiddles, REDUCE));
            }
        }
    }

    #[inline(always)]
    fn forward_pass(&self, limb: &mut [u64], tile: &Range<usize>, log_len: u32, ahead: &mut Ahead) {
        if B::forward_reduces(log_len) {
            self.forward_two::<true>(limb, tile, log_len, ahead);
        } else {
            self.forward_two::<false>(limb, tile, log_len, ahead);
        }
    }

    /// Two inverse stages of those blocks of 2^log_len that end in a tile.
    #[cfg_attr(not(unoptimized), inline(always))]
    fn inverse_two<const REDUCE: bool>(
        &self,
        limb: &mut [u64],
        tile: &Range<usize>,
        log_len: u32,
        ahead: &mut Ahead,
    ) {
        let (len, blocks) = (1 << log_len, limb.len() >> log_len);
        for block in tile.start >> log_len..tile.end >> log_len {
            let mut rows = Quarters::of(&mut limb[block * len..][..len]);
            let twiddles = B::block::<B::Row<V>>(&self.twiddles, 2 * blocks - 1 - block, true);
            for at in rows.places::<B::Row<V>>() {
                ahead.pull_lines(V::COUNT / 2);
                rows.store(at, self.butterflies.merge_two(rows.load(at), twiddles, REDUCE));
            }
        }
    }

    #[inline(always)]
    fn inverse_pass(&self, limb: &mut [u64], tile: &Range<usize>, log_len: u32, ahead: &mut Ahead) {
        if self.butterflies.inverse_reduces(log_len) {
            self.inverse_two::<true>(limb, tile, log_len, ahead);
        } else {
            self.inverse_two::<false>(limb, tile, log_len, ahead);
        }
    }

    #[cfg_attr(not(unoptimized), inline(always))]
    fn finish_two(&self, limb: &mut [u64], factor: u64, ahead: &mut Ahead) {
        let (twiddles, mut rows) =
            (B::last_block::<B::Row<V>>(&self.twiddles, factor), Quarters::of(limb));
        let factor = Twiddle::scaled(&self.twiddles, 0, factor);
        for at in rows.places::<B::Row<V>>() {
            ahead.pull_lines(V::COUNT / 2);
            rows.store(at, self.butterflies.finish_two(rows.load(at), twiddles, factor));
        }
    }

    #[cfg_attr(not(unoptimized), inline(always))]
    fn finish_one(&self, limb: &mut [u64], factor: u64) {
        let twiddle = Twiddle::scaled(&self.twiddles, 1, factor);
        let factor = Twiddle::scaled(&self.twiddles, 0, factor);
        let (width, (low, high)) = (Four::<V>::COUNT, limb.split_at_mut(limb.len() / 2));
        for (a, b) in low.chunks_exact_mut(width).zip(high.chunks_exact_mut(width)) {
            let [x, y] =
                self.butterflies.finish([Four::<V>::load(a), Four::load(b)], twiddle, factor);
            x.store(a);
            y.store(b);
        }
    }

    /// The twiddles of a group's stage that has `BLOCKS` blocks.
    #[inline(always)]
    fn group_twiddles<const BLOCKS: usize>(
        &self,
        index: usize,
        mirrored: bool,
    ) -> Twiddle<Four<V>> {
        let runs = self.twiddles.values.len() / (4 * V::COUNT);
        let [values, companions] = self.twiddles.run::<BLOCKS>(index, runs);
        let value = Four::load_cycles(values, mirrored);
        Twiddle { value, companion: Four::load_cycles(companions, mirrored) }
    }

    #[cfg_attr(not(unoptimized), inline(always))]
    fn forward_stage<const BLOCKS: usize>(&self, [a, b]: Group<V>, index: usize) -> Group<V> {
        let stage = BLOCKS.ilog2() as usize - 2;
        let a = match V::COUNT >> stage {
            0 => return [a, b],
            1 => self.butterflies.before_last(a),
            _ => a,
        };
        let twiddles = self.group_twiddles::<BLOCKS>(index, false);
        let reduce = stage.is_multiple_of(2) && B::forward_reduces((Self::PAIR >> stage).ilog2());
        let pairs = self.butterflies.spread([a, b], twiddles, reduce);
        regroup(pairs, &Self::FORWARD[stage])
    }

    #[cfg_attr(not(unoptimized), inline(always))]
    fn inverse_stage<const BLOCKS: usize>(&self, pairs: Group<V>, index: usize) -> Group<V> {
        let stage = BLOCKS.ilog2() as usize - 2;
        if V::COUNT >> stage == 0 {
            return pairs;
        }
        let log_len = (Self::PAIR >> stage).ilog2();
        let [a, b] = regroup(pairs, &Self::INVERSE[(stage + 1) % (V::COUNT.ilog2() as usize + 1)]);
        let pairs = match log_len {
            1 => [self.butterflies.before_inverse(a), self.butterflies.before_inverse(b)],
            _ => [a, b],
        };
        let twiddles = self.group_twiddles::<BLOCKS>(index, true);
        self.butterflies.merge(pairs, twiddles, log_len)
    }

    /// Step `STEP` of the four that a group takes in registers.
    #[inline(always)]
    fn step<const INVERSE: bool, const STEP: usize>(
        &self,
        pairs: Group<V>,
        index: usize,
    ) -> Group<V> {
        match (INVERSE, STEP) {
            (false, 0) => self.forward_stage::<4>(pairs, index),
            (false, 1) => self.forward_stage::<8>(pairs, index),
            (false, 2) => self.forward_stage::<16>(pairs, index),
            (false, _) => self.forward_stage::<32>(pairs, index),
            (true, 0) => self.inverse_stage::<32>(pairs, index),
            (true, 1) => self.inverse_stage::<16>(pairs, index),
            (true, 2) => self.inverse_stage::<8>(pairs, index),
            (true, _) => self.inverse_stage::<4>(pairs, index),
        }
    }

    /// The stages within pairs, for a tile whose first group has this index. Each step waits for the
    /// one before, so a group's last two alternate with the next group's first two.
    #[inline(always)]
    fn within_pairs<const INVERSE: bool>(
        &self,
        tile: &mut [u64],
        mut index: usize,
        ahead: &mut Ahead,
    ) {
        let (mut words, rest) = tile.split_at_mut(4 * Self::PAIR);
        let begun = self.step::<INVERSE, 0>(Words::load_pairs(words), index);
        let mut half_done = self.step::<INVERSE, 1>(begun, index);
        for next_words in rest.chunks_exact_mut(4 * Self::PAIR) {
            let next = if INVERSE { index - 1 } else { index + 1 };
            ahead.pull_lines(V::COUNT / 2);
            ahead.pull_lines(V::COUNT / 2);
            let begun = self.step::<INVERSE, 0>(Words::load_pairs(next_words), next);
            let nearly_done = self.step::<INVERSE, 2>(half_done, index);
            half_done = self.step::<INVERSE, 1>(begun, next);
            Words::store_pairs(self.step::<INVERSE, 3>(nearly_done, index), words);
            (words, index) = (next_words, next);
        }
        let nearly_done = self.step::<INVERSE, 2>(half_done, index);
        Words::store_pairs(self.step::<INVERSE, 3>(nearly_done, index), words);
    }

    #[inline(always)]
    fn forward(&self, limb: &mut [u64], tile: Range<usize>, ahead: &mut Ahead) {
        let (size, pair) = (limb.len(), Self::PAIR);
        let mut log_len = size.ilog2();
        if (size / pair).ilog2() % 2 == 1 {
            if tile.start == 0 {
                self.forward_one(limb);
            }
            log_len -= 1;
        }
        while 1 << log_len > 4 * pair {
            self.forward_pass(limb, &tile, log_len, ahead);
            log_len -= 2;
        }
        // On its own, as its length is then a constant.
        self.forward_pass(limb, &tile, pair.ilog2() + 2, ahead);
        let index = (size + tile.start) / (4 * pair);
        self.within_pairs::<false>(&mut limb[tile], index, ahead);
    }

    #[inline(always)]
    fn inverse(&self, limb: &mut [u64], tile: Range<usize>, factor: u64, ahead: &mut Ahead) {
        let (size, pair) = (limb.len(), Self::PAIR);
        let index = (2 * size - tile.start) / (4 * pair) - 1;
        self.within_pairs::<true>(&mut limb[tile.clone()], index, ahead);
        let mut log_len = pair.ilog2() + 2;
        if 1 << log_len < size {
            // On its own, as its length is then a constant.
            self.inverse_pass(limb, &tile, log_len, ahead);
            log_len += 2;
        }
        while 1 << log_len < size {
            self.inverse_pass(limb, &tile, log_len, ahead);
            log_len += 2;
        }
        if tile.end == size && 1 << log_len == size {
            self.finish_two(limb, factor, ahead);
        } else if tile.end == size {
            self.finish_one(limb, factor);
        }
    }
}

/// Calls a method of the passes that a table is for. Only those that [`method`] can pick for these
/// registers are compiled.
macro_rules! by_method {
    ($lanes:ident, $with:ident, $($call:tt)*) => {
        match $with.method {
            Method::FloatQuotient if const { $lanes::IFMA } => {
                Passes::<$lanes, FloatButterflies>::new($with).$($call)*
            }
            Method::Double if const { !$lanes::IFMA } => Passes::<$lanes, Doubles>::new($with).$($call)*,
            Method::Mersenne if const { !$lanes::IFMA } => Passes::<$lanes, Mersenne>::new($with).$($call)*,
            _ => Passes::<$lanes, ShoupButterflies>::new($with).$($call)*,
        }
    };
}

#[inline(always)]
pub fn forward<V: Lanes>(limb: &mut [u64], tile: Range<usize>, with: &Twiddles, ahead: &mut Ahead) {
    by_method!(V, with, forward(limb, tile, ahead))
}

#[inline(always)]
pub fn inverse<V: Lanes>(
    limb: &mut [u64],
    tile: Range<usize>,
    with: &Twiddles,
    factor: u64,
    ahead: &mut Ahead,
) {
    by_method!(V, with, inverse(limb, tile, factor, ahead))
}
