//! Kernels with at most one multiplication an entry.

use super::*;

#[inline(always)]
pub(super) fn reduce<V: Lanes>(words: &mut [u64], field: &Field) {
    let prime = Prime::<V>::new(field);
    for words in words.chunks_exact_mut(V::COUNT) {
        prime.reduce(V::load(words)).store(words);
    }
}

#[inline(always)]
pub(super) fn lift<V: Lanes>(out: &mut [u64], source: &[u64], from: u64, field: &Field) {
    let offset = V::splat(field.modulus.neg(field.modulus.reduce(from / 2)));
    let (half, from) = (V::splat(from / 2), V::splat(from));
    for (out, source) in out.chunks_exact_mut(V::COUNT).zip(source.chunks_exact(V::COUNT)) {
        // Below 2^61, which is lazy for any prime.
        ((V::load(source) + half).reduce_once(from) + offset).store(out);
    }
}

#[inline(always)]
pub(super) fn overflow<V: Lanes>(out: &mut [u64], sources: &[(&[u64], Fraction)]) {
    for at in (0..out.len()).step_by(2 * V::COUNT) {
        let mut sums = [V::splat(1 << (Fraction::BITS - 1)); 2];
        for (source, fraction) in sources {
            let (words, factor) = (load_two::<V>(source, at), V::splat(fraction.factor.into()));
            for i in 0..2 {
                sums[i] = sums[i] + (words[i] >> fraction.shift).mul_halves(factor);
            }
        }
        store_two(out, at, [sums[0] >> Fraction::BITS, sums[1] >> Fraction::BITS]);
    }
}

#[inline(always)]
pub(super) fn scale<V: Lanes>(mut out: Output, lazy: &[u64], factor: Shoup, field: &Field) {
    let (prime, factor) = (Prime::<V>::new(field), Multiplier::splat(factor));
    for at in (0..out.words.len()).step_by(2 * V::COUNT) {
        let (mut words, base) = (load_two::<V>(lazy, at), out.load::<V>(at));
        for i in 0..2 {
            let difference = words[i].reduce_once(prime.half) + prime.q - base[i];
            words[i] = prime.reduce_product(difference.mul_lazy(factor, prime.q));
        }
        out.store(at, words);
    }
}

#[inline(always)]
pub(super) fn add<V: Lanes>(mut out: Output, terms: &[(Operand, bool)], field: &Field) {
    let q = V::splat(field.modulus.value);
    for at in (0..out.words.len()).step_by(2 * V::COUNT) {
        let mut sums = out.load::<V>(at);
        for (term, negative) in terms {
            let words = term.load::<V>(at);
            for i in 0..2 {
                sums[i] =
                    (sums[i] + if *negative { q - words[i] } else { words[i] }).reduce_once(q);
            }
        }
        out.store(at, sums);
    }
}

#[inline(always)]
pub(super) fn shuffle<V: Lanes>(mut out: Output, source: &[u64], by: Shuffle, field: &Field) {
    let (q, (runs, _)) = (V::splat(field.modulus.value), source.as_chunks::<8>());
    for at in (0..out.words.len()).step_by(2 * V::COUNT) {
        let mut sums = out.load::<V>(at);
        for (i, sum) in sums.iter_mut().enumerate() {
            let place = at + i * V::COUNT;
            let start = by.starts[place / 8] as usize;
            let (run, lanes) = (&runs[(start / 8) & (runs.len() - 1)], &by.lanes[start % 8]);
            *sum = (*sum + V::load_shuffled(run, start % 8, &lanes[place % 8..])).reduce_once(q);
        }
        out.store(at, sums);
    }
}
