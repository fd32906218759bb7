//! Kernels with at most one multiplication an entry.

use super::*;

#[inline(always)]
pub(super) fn reduce<V: Lanes>(words: &mut [u64], field: &Field) {
    let prime = Prime::<Wide<V>>::new(field);
    for words in words.chunks_exact_mut(Wide::<V>::COUNT) {
        prime.reduce(Words::load(words)).store(words);
    }
}

#[inline(always)]
pub(super) fn lift<V: Lanes>(out: &mut [u64], source: &[u64], from: u64, field: &Field) {
    let offset = V::splat(field.modulus.neg(field.modulus.reduce(from / 2)));
    let too_large = from / field.modulus.value + 2 > input_multiples::<V>(field);
    let (half, from) = (V::splat(from / 2), V::splat(from));
    for (out, source) in out.chunks_exact_mut(V::COUNT).zip(source.chunks_exact(V::COUNT)) {
        // Below 2^61, which is lazy for any prime.
        ((V::load(source) + half).reduce_once(from) + offset).store(out);
    }
    if too_large {
        reduce::<V>(out, field);
    }
}

#[inline(always)]
pub(super) fn scale<V: Lanes>(mut out: Output, lazy: &[u64], factor: Shoup, field: &Field) {
    let negates = factor.value == field.modulus.value - 1;
    let (prime, factor) = (Prime::<Wide<V>>::new(field), Multiplier::splat(factor));
    for at in out.places::<Wide<V>>() {
        let (words, base) = (Wide::<V>::load(&lazy[at..]), out.load_base(at));
        let result = if negates {
            (prime.q - prime.reduce(words) + base).reduce_once(prime.q)
        } else {
            let difference = words.reduce_once(prime.half) + prime.q - base;
            prime.reduce_product(factor.times(difference, prime.q))
        };
        out.store(at, result);
    }
}

#[inline(always)]
pub(super) fn add<V: Lanes>(
    mut out: Output,
    terms: &[(Operand, bool)],
    field: &Field,
    ahead: &mut Ahead,
) {
    let q = Wide::<V>::splat(field.modulus.value);
    for at in out.places::<Wide<V>>() {
        let mut sum: Wide<V> = out.load_base(at);
        for (term, negative) in terms {
            ahead.pull();
            let words = term.load(at);
            sum = (sum + if *negative { q - words } else { words }).reduce_once(q);
        }
        out.store(at, sum);
    }
}

#[inline(always)]
pub(super) fn shuffle<V: Lanes>(mut out: Output, source: &[u64], by: Shuffle, field: &Field) {
    let (q, (runs, _)) = (Two::splat(field.modulus.value), source.as_chunks::<8>());
    for at in out.places::<Two<V>>() {
        let mut words = Two(shuffled::<V>(runs, by, at), shuffled(runs, by, at + V::COUNT));
        if !matches!(out.base, Base::Zero) {
            words = (words + out.load_base(at)).reduce_once(q);
        }
        out.store(at, words);
    }
}

#[inline(always)]
fn shuffled<V: Lanes>(runs: &[[u64; 8]], by: Shuffle, at: usize) -> V {
    let start = by.starts[at / 8] as usize;
    V::load_shuffled(&runs[(start / 8) & (runs.len() - 1)], &by.lanes[start % 8][at % 8..])
}
