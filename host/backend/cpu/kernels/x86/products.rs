//! Sums of products: three 32-bit multiplications a product, by Karatsuba's method on 30-bit
//! halves, and one reduction a sum.

use super::*;

const HALF_BITS: u32 = 30;
const HALF_MASK: u64 = (1 << HALF_BITS) - 1;

/// The halves of a word below 2^60, and their sum; or sums of the products of those.
#[derive(Clone, Copy)]
struct Halves<V> {
    low: V,
    high: V,
    both: V,
}

impl Halves<u64> {
    fn of_word(word: u64) -> Self {
        let (low, high) = (word & HALF_MASK, word >> HALF_BITS);
        Self { low, high, both: low + high }
    }
}

impl<V: Lanes> Halves<V> {
    #[inline(always)]
    fn of(words: V) -> Self {
        let (low, high) = (words & V::splat(HALF_MASK), words >> HALF_BITS);
        Self { low, high, both: low + high }
    }

    #[inline(always)]
    fn splat(halves: &Halves<u64>) -> Self {
        Self { low: V::splat(halves.low), high: V::splat(halves.high), both: V::splat(halves.both) }
    }

    /// A sum that starts from words below 5·2^60.
    #[inline(always)]
    fn starting_at(words: V) -> Self {
        Self { low: words, high: V::splat(0), both: words }
    }

    #[inline(always)]
    fn add_product(&mut self, a: Self, b: Self) {
        self.low = self.low + a.low.mul_halves(b.low);
        self.high = self.high + a.high.mul_halves(b.high);
        self.both = self.both + a.both.mul_halves(b.both);
    }

    /// The sum as a lazy word below 2^60 + 4q.
    ///
    /// `both` may have wrapped, but the low, middle and high sums must each stay 2^34 short of
    /// 2^64, for the carries. Those of any eight products do.
    #[inline(always)]
    fn fold(self, prime: &Prime<V>) -> V {
        let middle = self.both - self.low - self.high;
        let top = self.high + ((middle + (self.low >> HALF_BITS)) >> HALF_BITS);
        let bottom = (self.low + (middle << HALF_BITS)) & V::splat((1 << (2 * HALF_BITS)) - 1);
        top.mul_lazy(prime.radix, prime.q) + bottom
    }
}

#[inline(always)]
pub(super) fn dot<V: Lanes>(
    mut out: Output,
    products: &[[Operand; 2]],
    field: &Field,
    ahead: &mut Ahead,
) {
    debug_assert!(products.len() <= MAX_PRODUCTS);
    let prime = Prime::<V>::new(field);
    for at in (0..out.words.len()).step_by(2 * V::COUNT) {
        let mut sums = start(&out, at);
        for [a, b] in products {
            ahead.pull();
            let (a, b) = (a.load::<V>(at), b.load::<V>(at));
            for i in 0..2 {
                sums[i].add_product(Halves::of(a[i]), Halves::of(b[i]));
            }
        }
        finish(&mut out, at, sums, &prime);
    }
}

#[inline(always)]
pub(super) fn dot_pair<V: Lanes>(
    [mut first, mut second]: [Output; 2],
    products: &[PairProduct],
    field: &Field,
    ahead: &mut Ahead,
) {
    debug_assert!(products.len() <= MAX_PRODUCTS);
    let prime = Prime::<V>::new(field);
    for at in (0..first.words.len()).step_by(2 * V::COUNT) {
        let mut sums = [start(&first, at), start(&second, at)];
        for PairProduct { factor, parts } in products {
            ahead.pull();
            let factor = factor.load::<V>(at);
            let parts = [load_two::<V>(parts[0], at), load_two::<V>(parts[1], at)];
            for i in 0..2 {
                let factor = Halves::of(factor[i]);
                sums[0][i].add_product(factor, Halves::of(parts[0][i]));
                sums[1][i].add_product(factor, Halves::of(parts[1][i]));
            }
        }
        finish(&mut first, at, sums[0], &prime);
        finish(&mut second, at, sums[1], &prime);
    }
}

#[inline(always)]
fn start<V: Lanes>(out: &Output, at: usize) -> [Halves<V>; 2] {
    let [a, b] = out.load(at);
    [Halves::starting_at(a), Halves::starting_at(b)]
}

#[inline(always)]
fn finish<V: Lanes>(out: &mut Output, at: usize, [a, b]: [Halves<V>; 2], prime: &Prime<V>) {
    let [a, b] = [a.fold(prime), b.fold(prime)];
    out.store(at, [prime.reduce(a), prime.reduce(b)]);
}

#[inline(always)]
pub(super) fn convert<V: Lanes>(targets: &mut [Target], sources: &[&[u64]]) {
    match targets {
        [] => {}
        [a] => convert_to::<V, 1>([a], sources),
        [a, b] => convert_to::<V, 2>([a, b], sources),
        [a, b, c] => convert_to::<V, 3>([a, b, c], sources),
        [a, b, c, d] => convert_to::<V, MAX_TARGETS>([a, b, c, d], sources),
        _ => unreachable!("too many targets"),
    }
}

/// One source with its weight for each target.
type Row<'a, const TARGETS: usize> = (&'a [u64], [Halves<u64>; TARGETS]);

/// Cuts the sources into runs whose sums [`Halves::fold`] can take. It goes by the weights
/// themselves, which leaves room for about twice the eight products of the worst case.
fn runs<'a, 'b, const TARGETS: usize>(rows: &'a [Row<'b, TARGETS>]) -> Vec<&'a [Row<'b, TARGETS>]> {
    // In units of 2^30, as a source's halves are below that. The middle sum bounds the high one.
    const ROOM: u64 = (1 << 34) - 16;
    let (mut runs, mut start) = (Vec::new(), 0);
    let (mut low, mut middle) = ([0; TARGETS], [0; TARGETS]);
    for (index, (_, weights)) in rows.iter().enumerate() {
        let fits = |t: usize| (low[t] + weights[t].low).max(middle[t] + weights[t].both) <= ROOM;
        if !(0..TARGETS).all(fits) {
            runs.push(&rows[start..index]);
            (start, low, middle) = (index, [5 << HALF_BITS; TARGETS], [0; TARGETS]);
        }
        for (t, weight) in weights.iter().enumerate() {
            low[t] += weight.low;
            middle[t] += weight.both;
        }
    }
    runs.push(&rows[start..]);
    runs
}

#[inline(always)]
fn convert_to<V: Lanes, const TARGETS: usize>(targets: [&mut Target; TARGETS], sources: &[&[u64]]) {
    let weights = |index: usize| targets.each_ref().map(|t| Halves::of_word(t.weights[index]));
    let rows: Vec<Row<TARGETS>> =
        sources.iter().enumerate().map(|(index, &source)| (source, weights(index))).collect();
    let runs = runs(&rows);
    let mut primes = [Prime::<V>::new(targets[0].field); TARGETS];
    for t in 1..TARGETS {
        primes[t] = Prime::new(targets[t].field);
    }
    for at in (0..sources[0].len()).step_by(V::COUNT) {
        let mut words = [V::splat(0); TARGETS];
        for run in &runs {
            let mut sums = [Halves::starting_at(words[0]); TARGETS];
            for t in 1..TARGETS {
                sums[t] = Halves::starting_at(words[t]);
            }
            for (source, weights) in *run {
                let source = Halves::of(V::load(&source[at..at + V::COUNT]));
                for t in 0..TARGETS {
                    sums[t].add_product(source, Halves::splat(&weights[t]));
                }
            }
            for t in 0..TARGETS {
                words[t] = sums[t].fold(&primes[t]);
            }
        }
        for t in 0..TARGETS {
            words[t].store(&mut targets[t].words[at..at + V::COUNT]);
        }
    }
}
