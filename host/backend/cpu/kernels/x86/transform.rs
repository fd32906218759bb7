//! The negacyclic transform, depth first, two stages a pass. The last stages, whose butterflies
//! lie within a pair of vectors, run in registers with shuffles between them.

use super::*;

/// Which of a pair's entries sits in a lane of one of its two vectors, for the butterflies of the
/// stage that splits the pair into 2^stage blocks. A block's lanes lie 2^stage apart, so that its
/// twiddles load as a cycle. `mirrored` reverses the blocks, as the inverse reads the table.
const fn entry(lanes: usize, stage: usize, mirrored: bool, vector: usize, lane: usize) -> usize {
    let (blocks, half) = (1 << stage, lanes >> stage);
    let block = if mirrored { blocks - 1 - lane % blocks } else { lane % blocks };
    (2 * block + vector) * half + lane / blocks
}

/// For each stage in the order run, the shuffles from its arrangement to that of the next. The
/// arrangement of stage 0 is the one in memory.
const fn regroupings(lanes: usize, inverse: bool) -> [[[u64; 8]; 2]; 4] {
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

/// Butterflies on any number of vectors.
#[derive(Clone, Copy)]
struct Butterflies<W> {
    prime: Prime<W>,
    four_q: W,
    eight_q: W,
}

impl<W: Words> Butterflies<W> {
    #[inline(always)]
    fn new(field: &Field) -> Self {
        let q = field.modulus.value;
        Self { prime: Prime::new(field), four_q: W::splat(4 * q), eight_q: W::splat(8 * q) }
    }

    /// Grows a word by under 4q, so every second stage must `reduce`.
    #[inline(always)]
    fn spread(&self, [a, b]: [W; 2], twiddle: Multiplier<W>, reduce: bool) -> [W; 2] {
        let product = twiddle.times(b, self.prime.q);
        let a = if reduce { a.reduce_once(self.prime.half) } else { a };
        [a + product, a + self.four_q - product]
    }

    /// The product is below 4q, and the sum is yet to be brought below 8q like the operands.
    #[inline(always)]
    fn merge(&self, [a, b]: [W; 2], twiddle: Multiplier<W>) -> [W; 2] {
        [a + b, twiddle.times(b + self.eight_q - a, self.prime.q)]
    }

    /// The last stage of the inverse, with a factor on both results.
    #[inline(always)]
    fn finish(&self, pair: [W; 2], [factor, twiddle]: [Multiplier<W>; 2]) -> [W; 2] {
        let [sum, product] = self.merge(pair, twiddle);
        let sum = factor.times(sum, self.prime.q);
        [self.prime.reduce_product(sum), self.prime.reduce_product(product)]
    }
}

/// Four rows of two vectors each, as two operands of butterflies in lockstep.
type Rows<V> = [Four<V>; 2];

/// From rows (a, b) and (c, d) to (a, c) and (b, d).
#[inline(always)]
fn exchange<V>([Two(a, b), Two(c, d)]: Rows<V>) -> Rows<V> {
    [Two(a, c), Two(b, d)]
}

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
    fn places<V: Lanes>(&self) -> impl Iterator<Item = usize> + use<V> {
        (0..self.0[0].len() / (2 * V::COUNT)).map(|index| index * 2 * V::COUNT)
    }

    #[inline(always)]
    fn load<V: Lanes>(&self, at: usize) -> Rows<V> {
        let [a, b, c, d] = &self.0;
        let low = Two(Two::load(&a[at..]), Two::load(&b[at..]));
        [low, Two(Two::load(&c[at..]), Two::load(&d[at..]))]
    }

    #[inline(always)]
    fn store<V: Lanes>(&mut self, at: usize, [low, high]: Rows<V>) {
        low.0.store(&mut self.0[0][at..]);
        low.1.store(&mut self.0[1][at..]);
        high.0.store(&mut self.0[2][at..]);
        high.1.store(&mut self.0[3][at..]);
    }
}

struct Passes<'a, V> {
    four: Butterflies<Four<V>>,
    twiddles: Twiddles<'a>,
}

impl<'a, V: Lanes> Passes<'a, V> {
    const PAIR: usize = 2 * V::COUNT;
    const FORWARD: [[[u64; 8]; 2]; 4] = regroupings(V::COUNT, false);
    const INVERSE: [[[u64; 8]; 2]; 4] = regroupings(V::COUNT, true);

    #[inline(always)]
    fn new(twiddles: &Twiddles<'a>) -> Self {
        Self { four: Butterflies::new(twiddles.field), twiddles: *twiddles }
    }

    #[inline(always)]
    fn twiddle<W: Words>(&self, index: usize) -> Multiplier<W> {
        Multiplier::splat(self.twiddles.get(index))
    }

    #[inline(always)]
    fn forward_one(&self, limb: &mut [u64]) {
        let (twiddle, (low, high)) = (self.twiddle(1), limb.split_at_mut(limb.len() / 2));
        let width = Four::<V>::COUNT;
        for (a, b) in low.chunks_exact_mut(width).zip(high.chunks_exact_mut(width)) {
            let [x, y] = self.four.spread([Four::load(a), Four::load(b)], twiddle, true);
            x.store(a);
            y.store(b);
        }
    }

    /// Two stages of a block.
    #[inline(always)]
    fn forward_two(&self, block: &mut [u64], index: usize, ahead: &mut Ahead) {
        let (outer, mut rows) = (self.twiddle(index), Quarters::of(block));
        let inner = self.twiddle(2 * index).beside(self.twiddle(2 * index + 1));
        for at in rows.places::<V>() {
            ahead.pull();
            let halves = self.four.spread(rows.load(at), outer, true);
            rows.store(at, exchange(self.four.spread(exchange(halves), inner, false)));
        }
    }

    /// Two stages of the inverse; with `last`, the final two.
    #[inline(always)]
    fn inverse_two(
        &self,
        block: &mut [u64],
        index: usize,
        last: Option<[Multiplier<Four<V>>; 2]>,
        ahead: &mut Ahead,
    ) {
        let (outer, mut rows) = (self.twiddle(index), Quarters::of(block));
        let inner = self.twiddle(2 * index + 1).beside(self.twiddle(2 * index));
        let eight_q = self.four.eight_q;
        for at in rows.places::<V>() {
            ahead.pull();
            let [sums, products] = self.four.merge(exchange(rows.load(at)), inner);
            let pair = exchange([sums.reduce_once(eight_q), products]);
            let results = if let Some(factors) = last {
                self.four.finish(pair, factors)
            } else {
                // A sum of two products is below 8q as it is.
                let [Two(of_sums, of_products), products] = self.four.merge(pair, outer);
                [Two(of_sums.reduce_once(eight_q.0), of_products), products]
            };
            rows.store(at, results);
        }
    }

    /// The twiddles of one stage for four neighbouring pairs, whose indices start at `first`.
    #[inline(always)]
    fn pair_twiddles(&self, first: usize, stage: usize, mirrored: bool) -> Multiplier<Four<V>> {
        let (start, count) = (first << stage, 1 << stage);
        let values = cycles(&self.twiddles.values[start..][..4 * count], mirrored);
        Multiplier::new(values, cycles(&self.twiddles.quotients[start..][..4 * count], mirrored))
    }

    #[inline(always)]
    fn forward_stage(&self, pairs: Rows<V>, first: usize, stage: usize) -> Rows<V> {
        if V::COUNT >> stage == 0 {
            return pairs;
        }
        let twiddles = self.pair_twiddles(first, stage, false);
        regroup(self.four.spread(pairs, twiddles, stage.is_multiple_of(2)), &Self::FORWARD[stage])
    }

    #[inline(always)]
    fn inverse_stage(&self, pairs: Rows<V>, first: usize, stage: usize) -> Rows<V> {
        if V::COUNT >> stage == 0 {
            return pairs;
        }
        let pairs = regroup(pairs, &Self::INVERSE[(stage + 1) % (V::COUNT.ilog2() as usize + 1)]);
        let [sums, products] = self.four.merge(pairs, self.pair_twiddles(first, stage, true));
        // Residues stay below 8q through the first two stages.
        [if V::COUNT >> stage > 2 { sums.reduce_once(self.four.eight_q) } else { sums }, products]
    }
}

/// Each quarter of `words` as a cycle.
#[inline(always)]
fn cycles<V: Lanes>(words: &[u64], mirrored: bool) -> Four<V> {
    let count = words.len() / 4;
    let (a, b) = (V::load_cycle(words, count), V::load_cycle(&words[count..], count));
    let c = V::load_cycle(&words[2 * count..], count);
    let d = V::load_cycle(&words[3 * count..], count);
    if mirrored { Two(Two(d, c), Two(b, a)) } else { Two(Two(a, b), Two(c, d)) }
}

#[inline(always)]
fn regroup<V: Lanes>(pairs: Rows<V>, picks: &[[u64; 8]; 2]) -> Rows<V> {
    [pick(pairs, &picks[0]), pick(pairs, &picks[1])]
}

#[inline(always)]
fn pick<V: Lanes>([Two(a, b), Two(c, d)]: Rows<V>, from: &[u64; 8]) -> Four<V> {
    let low = Two(V::pick([a.0, c.0], from), V::pick([a.1, c.1], from));
    Two(low, Two(V::pick([b.0, d.0], from), V::pick([b.1, d.1], from)))
}

/// From four pairs in memory order to their first vectors and their second vectors.
#[inline(always)]
fn unzip<V>(Two(Two(a, b), Two(c, d)): Two<Four<V>>) -> Rows<V> {
    [Two(Two(a.0, b.0), Two(c.0, d.0)), Two(Two(a.1, b.1), Two(c.1, d.1))]
}

#[inline(always)]
fn zip<V>([Two(a, b), Two(c, d)]: Rows<V>) -> Two<Four<V>> {
    Two(Two(Two(a.0, c.0), Two(a.1, c.1)), Two(Two(b.0, d.0), Two(b.1, d.1)))
}

#[inline(always)]
pub(super) fn forward<V: Lanes>(
    limb: &mut [u64],
    tile: Range<usize>,
    with: &Twiddles,
    ahead: &mut Ahead,
) {
    let (passes, size, pair) = (Passes::<V>::new(with), limb.len(), Passes::<V>::PAIR);
    let mut log_len = size.ilog2();
    if (size / pair).ilog2() % 2 == 1 {
        if tile.start == 0 {
            passes.forward_one(limb);
        }
        log_len -= 1;
    }
    while 1 << log_len > pair {
        // The blocks that start in this tile.
        let len = 1 << log_len;
        for block in (tile.start + len - 1) >> log_len..(tile.end + len - 1) >> log_len {
            let words = &mut limb[block << log_len..][..len];
            passes.forward_two(words, (size >> log_len) + block, ahead);
        }
        log_len -= 2;
    }
    for (group, words) in limb[tile.clone()].chunks_exact_mut(4 * pair).enumerate() {
        let first = (size + tile.start) / pair + 4 * group;
        ahead.pull();
        let pairs = passes.forward_stage(unzip(Two::load(words)), first, 0);
        let pairs = passes.forward_stage(pairs, first, 1);
        ahead.pull();
        let pairs = passes.forward_stage(pairs, first, 2);
        zip(passes.forward_stage(pairs, first, 3)).store(words);
    }
}

#[inline(always)]
pub(super) fn inverse<V: Lanes>(
    limb: &mut [u64],
    tile: Range<usize>,
    with: &Twiddles,
    factor: u64,
    ahead: &mut Ahead,
) {
    let (passes, size, pair) = (Passes::<V>::new(with), limb.len(), Passes::<V>::PAIR);
    for (group, words) in limb[tile.clone()].chunks_exact_mut(4 * pair).enumerate() {
        let first = (2 * size - tile.start) / pair - 4 * (group + 1);
        ahead.pull();
        let pairs = passes.inverse_stage(unzip(Two::load(words)), first, 3);
        let pairs = passes.inverse_stage(pairs, first, 2);
        ahead.pull();
        let pairs = passes.inverse_stage(pairs, first, 1);
        zip(passes.inverse_stage(pairs, first, 0)).store(words);
    }
    let mut log_len = pair.ilog2() + 2;
    while 1 << log_len < size {
        // The blocks that end in this tile.
        for block in tile.start >> log_len..tile.end >> log_len {
            let words = &mut limb[block << log_len..][..1 << log_len];
            passes.inverse_two(words, ((2 * size) >> log_len) - 1 - block, None, ahead);
        }
        log_len += 2;
    }
    if tile.end < size {
        return;
    }
    let modulus = &with.field.modulus;
    let twiddle = Shoup::new(modulus.mul(factor, with.values[1]), modulus.value);
    let factors =
        [Multiplier::splat(Shoup::new(factor, modulus.value)), Multiplier::splat(twiddle)];
    if 1 << log_len == size {
        return passes.inverse_two(limb, 1, Some(factors), ahead);
    }
    let (low, high) = limb.split_at_mut(size / 2);
    for (a, b) in low.chunks_exact_mut(2 * pair).zip(high.chunks_exact_mut(2 * pair)) {
        let [x, y] = passes.four.finish([Four::load(a), Four::load(b)], factors);
        x.store(a);
        y.store(b);
    }
}
