//! The negacyclic transform, depth first, two stages a pass. The last stages, whose butterflies
//! lie within a pair of vectors, run in registers with shuffles between them.

use super::*;

/// How many pairs of vectors the last stages carry at once, to hide the multipliers' latency.
const PAIRS: usize = 4;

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

struct Butterflies<'a, V> {
    prime: Prime<V>,
    four_q: V,
    eight_q: V,
    twiddles: Twiddles<'a>,
}

impl<'a, V: Lanes> Butterflies<'a, V> {
    const PAIR: usize = 2 * V::COUNT;
    const FORWARD: [[[u64; 8]; 2]; 4] = regroupings(V::COUNT, false);
    const INVERSE: [[[u64; 8]; 2]; 4] = regroupings(V::COUNT, true);

    #[inline(always)]
    fn new(twiddles: &Twiddles<'a>) -> Self {
        let prime = Prime::<V>::new(twiddles.field);
        Self { prime, four_q: prime.q << 2, eight_q: prime.q << 3, twiddles: *twiddles }
    }

    #[inline(always)]
    fn twiddle(&self, index: usize) -> Multiplier<V> {
        Multiplier::splat(self.twiddles.get(index))
    }

    /// The twiddles of one stage for neighbouring pairs, the first of which has the index `first`.
    #[inline(always)]
    fn pair_twiddles(&self, first: usize, stage: usize) -> [Multiplier<V>; PAIRS] {
        let range = first << stage..(first << stage) + (PAIRS << stage);
        let (values, quotients) =
            (&self.twiddles.values[range.clone()], &self.twiddles.quotients[range]);
        let mut all = [self.prime.radix; PAIRS];
        for (pair, twiddle) in all.iter_mut().enumerate() {
            let value = V::load_cycle(&values[pair << stage..], 1 << stage);
            *twiddle = V::multiplier(value, V::load_cycle(&quotients[pair << stage..], 1 << stage));
        }
        all
    }

    /// Grows a word by under 4q, so every second stage must `reduce`.
    #[inline(always)]
    fn spread(&self, [a, b]: [V; 2], twiddle: Multiplier<V>, reduce: bool) -> [V; 2] {
        let a = if reduce { a.reduce_once(self.prime.half) } else { a };
        let product = b.mul_lazy(twiddle, self.prime.q);
        [a + product, a + self.four_q - product]
    }

    /// Keeps words below 8q. The sum needs no `reduce` if both are below 4q, as products are.
    #[inline(always)]
    fn merge(&self, [a, b]: [V; 2], twiddle: Multiplier<V>, reduce: bool) -> [V; 2] {
        let sum = if reduce { (a + b).reduce_once(self.eight_q) } else { a + b };
        [sum, (b + self.eight_q - a).mul_lazy(twiddle, self.prime.q)]
    }

    /// The last stage of the inverse, with a factor on both results.
    #[inline(always)]
    fn finish(&self, [a, b]: [V; 2], [factor, twiddle]: [Multiplier<V>; 2]) -> [V; 2] {
        let sum = (a + b).mul_lazy(factor, self.prime.q);
        let difference = (b + self.eight_q - a).mul_lazy(twiddle, self.prime.q);
        [self.prime.reduce_product(sum), self.prime.reduce_product(difference)]
    }

    #[inline(always)]
    fn forward_one(&self, block: &mut [u64], index: usize) {
        let (twiddle, (low, high)) = (self.twiddle(index), block.split_at_mut(block.len() / 2));
        for (a, b) in low.chunks_exact_mut(V::COUNT).zip(high.chunks_exact_mut(V::COUNT)) {
            let [x, y] = self.spread([V::load(a), V::load(b)], twiddle, true);
            x.store(a);
            y.store(b);
        }
    }

    #[inline(always)]
    fn forward_two(&self, block: &mut [u64], index: usize, ahead: &mut Ahead) {
        let outer = self.twiddle(index);
        let inner = [self.twiddle(2 * index), self.twiddle(2 * index + 1)];
        for rows in quarters(block, Self::PAIR) {
            ahead.pull();
            let [mut a, mut b, mut c, mut d] = load_rows::<V>(&rows);
            for i in 0..2 {
                [a[i], c[i]] = self.spread([a[i], c[i]], outer, true);
                [b[i], d[i]] = self.spread([b[i], d[i]], outer, true);
            }
            for i in 0..2 {
                [a[i], b[i]] = self.spread([a[i], b[i]], inner[0], false);
                [c[i], d[i]] = self.spread([c[i], d[i]], inner[1], false);
            }
            store_rows(rows, [a, b, c, d]);
        }
    }

    #[inline(always)]
    fn forward_stage(&self, pairs: &mut [[V; 2]; PAIRS], first: usize, stage: usize) {
        if V::COUNT >> stage == 0 {
            return;
        }
        let (twiddles, picks) = (self.pair_twiddles(first, stage), &Self::FORWARD[stage]);
        for i in 0..PAIRS {
            let pair = self.spread(pairs[i], twiddles[i], stage.is_multiple_of(2));
            pairs[i] = [V::pick(pair, &picks[0]), V::pick(pair, &picks[1])];
        }
    }

    #[inline(always)]
    fn inverse_stage(&self, pairs: &mut [[V; 2]; PAIRS], first: usize, stage: usize) {
        if V::COUNT >> stage == 0 {
            return;
        }
        let twiddles = self.pair_twiddles(first, stage);
        let picks = &Self::INVERSE[(stage + 1) % (V::COUNT.ilog2() as usize + 1)];
        for i in 0..PAIRS {
            let pair = [V::pick(pairs[i], &picks[0]), V::pick(pairs[i], &picks[1])];
            // Residues stay below 8q through the first two stages.
            pairs[i] = self.merge(pair, twiddles[PAIRS - 1 - i], V::COUNT >> stage > 2);
        }
    }

    /// Two stages of the inverse; with `last`, the final two.
    #[inline(always)]
    fn inverse_two(
        &self,
        block: &mut [u64],
        index: usize,
        last: Option<[Multiplier<V>; 2]>,
        ahead: &mut Ahead,
    ) {
        let outer = self.twiddle(index);
        let inner = [self.twiddle(2 * index + 1), self.twiddle(2 * index)];
        for rows in quarters(block, Self::PAIR) {
            ahead.pull();
            let [mut a, mut b, mut c, mut d] = load_rows::<V>(&rows);
            for i in 0..2 {
                [a[i], b[i]] = self.merge([a[i], b[i]], inner[0], true);
                [c[i], d[i]] = self.merge([c[i], d[i]], inner[1], true);
            }
            for i in 0..2 {
                if let Some(factors) = last {
                    [a[i], c[i]] = self.finish([a[i], c[i]], factors);
                    [b[i], d[i]] = self.finish([b[i], d[i]], factors);
                } else {
                    [a[i], c[i]] = self.merge([a[i], c[i]], outer, true);
                    [b[i], d[i]] = self.merge([b[i], d[i]], outer, false);
                }
            }
            store_rows(rows, [a, b, c, d]);
        }
    }
}

/// Corresponding runs of `width` words from the four quarters of a block.
#[inline(always)]
fn quarters(block: &mut [u64], width: usize) -> impl Iterator<Item = [&mut [u64]; 4]> {
    let quarter = block.len() / 4;
    let (low, high) = block.split_at_mut(2 * quarter);
    let ((a, b), (c, d)) = (low.split_at_mut(quarter), high[..2 * quarter].split_at_mut(quarter));
    let low = a.chunks_exact_mut(width).zip(b.chunks_exact_mut(width));
    let high = c.chunks_exact_mut(width).zip(d.chunks_exact_mut(width));
    low.zip(high).map(|((a, b), (c, d))| [a, b, c, d])
}

#[inline(always)]
fn load_rows<V: Lanes>([a, b, c, d]: &[&mut [u64]; 4]) -> [[V; 2]; 4] {
    [load_two(a, 0), load_two(b, 0), load_two(c, 0), load_two(d, 0)]
}

#[inline(always)]
fn store_rows<V: Lanes>([a, b, c, d]: [&mut [u64]; 4], vectors: [[V; 2]; 4]) {
    store_two(a, 0, vectors[0]);
    store_two(b, 0, vectors[1]);
    store_two(c, 0, vectors[2]);
    store_two(d, 0, vectors[3]);
}

/// Four neighbouring pairs of vectors.
#[inline(always)]
fn rows_of<V: Lanes>(words: &mut [u64]) -> [&mut [u64]; PAIRS] {
    let (low, high) = words.split_at_mut(4 * V::COUNT);
    let ((a, b), (c, d)) = (low.split_at_mut(2 * V::COUNT), high.split_at_mut(2 * V::COUNT));
    [a, b, c, d]
}

#[inline(always)]
pub(super) fn forward<V: Lanes>(
    limb: &mut [u64],
    tile: Range<usize>,
    with: &Twiddles,
    ahead: &mut Ahead,
) {
    let (with, size, pair) = (Butterflies::<V>::new(with), limb.len(), 2 * V::COUNT);
    let mut log_len = size.ilog2();
    if (size / pair).ilog2() % 2 == 1 {
        if tile.start == 0 {
            with.forward_one(limb, 1);
        }
        log_len -= 1;
    }
    while 1 << log_len > pair {
        let len = 1 << log_len;
        for at in blocks_from(&tile, len) {
            with.forward_two(&mut limb[at..at + len], (size + at) >> log_len, ahead);
        }
        log_len -= 2;
    }
    let groups = limb[tile.clone()].chunks_exact_mut(PAIRS * pair);
    for (group, words) in groups.enumerate() {
        let (first, rows) = ((size + tile.start) / pair + PAIRS * group, rows_of::<V>(words));
        let mut pairs = load_rows(&rows);
        ahead.pull();
        with.forward_stage(&mut pairs, first, 0);
        with.forward_stage(&mut pairs, first, 1);
        ahead.pull();
        with.forward_stage(&mut pairs, first, 2);
        with.forward_stage(&mut pairs, first, 3);
        store_rows(rows, pairs);
    }
}

/// The starts of the blocks of length `len` that start in a tile.
#[inline(always)]
fn blocks_from(tile: &Range<usize>, len: usize) -> impl Iterator<Item = usize> + use<> {
    let log = len.ilog2();
    ((tile.start + len - 1) >> log..(tile.end + len - 1) >> log).map(move |block| block << log)
}

#[inline(always)]
pub(super) fn inverse<V: Lanes>(
    limb: &mut [u64],
    tile: Range<usize>,
    twiddles: &Twiddles,
    factor: u64,
    ahead: &mut Ahead,
) {
    let (with, size, pair) = (Butterflies::<V>::new(twiddles), limb.len(), 2 * V::COUNT);
    let groups = limb[tile.clone()].chunks_exact_mut(PAIRS * pair);
    for (group, words) in groups.enumerate() {
        let first = (2 * size - tile.start) / pair - PAIRS * (group + 1);
        let rows = rows_of::<V>(words);
        let mut pairs = load_rows(&rows);
        ahead.pull();
        with.inverse_stage(&mut pairs, first, 3);
        with.inverse_stage(&mut pairs, first, 2);
        ahead.pull();
        with.inverse_stage(&mut pairs, first, 1);
        with.inverse_stage(&mut pairs, first, 0);
        store_rows(rows, pairs);
    }
    let mut log_len = pair.ilog2() + 2;
    while 1 << log_len < size {
        // The blocks that end in this tile.
        for block in tile.start >> log_len..tile.end >> log_len {
            let words = &mut limb[block << log_len..][..1 << log_len];
            with.inverse_two(words, ((2 * size) >> log_len) - 1 - block, None, ahead);
        }
        log_len += 2;
    }
    if tile.end < size {
        return;
    }
    let modulus = &twiddles.field.modulus;
    let twiddle = Shoup::new(modulus.mul(factor, twiddles.values[1]), modulus.value);
    let factors =
        [Multiplier::splat(Shoup::new(factor, modulus.value)), Multiplier::splat(twiddle)];
    if 1 << log_len == size {
        return with.inverse_two(limb, 1, Some(factors), ahead);
    }
    let (low, high) = limb.split_at_mut(size / 2);
    for (a, b) in low.chunks_exact_mut(V::COUNT).zip(high.chunks_exact_mut(V::COUNT)) {
        let [x, y] = with.finish([V::load(a), V::load(b)], factors);
        x.store(a);
        y.store(b);
    }
}
