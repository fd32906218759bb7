//! Kernels with at most one multiplication an entry.

use super::double::{MAX_INPUT, constant, to_double, to_double_less};
use super::*;

#[inline(always)]
pub fn prepare<V: Lanes>(words: &mut [u64], field: &Field) {
    if method::<V>(field) == Method::Double {
        for words in words.chunks_exact_mut(Wide::<V>::COUNT) {
            to_double(Wide::<V>::load(words)).store(words);
        }
    }
}

#[inline(always)]
pub fn reduce<V: Lanes>(words: &mut [u64], field: &Field) {
    match method::<V>(field) {
        Method::Double => {
            let doubles = Doubles::of(field);
            for words in words.chunks_exact_mut(Wide::<V>::COUNT) {
                doubles.reduce(Wide::<V>::load(words)).store(words);
            }
        }
        Method::Mersenne => reduce_integers::<Wide<V>, Mersenne>(words, field),
        _ => reduce_integers::<Wide<V>, Prime<_>>(words, field),
    }
}

#[cfg_attr(not(unoptimized), inline(always))]
fn reduce_integers<W: Words, R: Reduction<W>>(words: &mut [u64], field: &Field) {
    let prime = R::new(field);
    for words in words.chunks_exact_mut(W::COUNT) {
        prime.reduce(W::load(words)).store(words);
    }
}

#[inline(always)]
pub fn lift<V: Lanes>(out: &mut [u64], source: &[u64], from: u64, field: &Field) {
    let in_doubles = method::<V>(field) == Method::Double;
    let (half, modulus) = (V::splat(from / 2), V::splat(from));
    let vectors = out.chunks_exact_mut(V::COUNT).zip(source.chunks_exact(V::COUNT));
    if in_doubles && from / 2 <= MAX_INPUT {
        for (out, source) in vectors {
            let shifted = (V::load(source) + half).reduce_once(modulus);
            to_double_less(shifted, (from / 2) as f64).store(out);
        }
        return;
    }
    let offset = V::splat(field.modulus.neg(field.modulus.reduce(from / 2)));
    for (out, source) in vectors {
        // Below 2^61, which is a lazy integer for any prime.
        ((V::load(source) + half).reduce_once(modulus) + offset).store(out);
    }
    if in_doubles || from / field.modulus.value + 2 > input_multiples::<V>(field) {
        reduce_integers::<Wide<V>, Prime<_>>(out, field);
        prepare::<V>(out, field);
    }
}

#[inline(always)]
pub fn scale<V: Lanes>(mut out: Output, residues: &[u64], factor: Shoup, field: &Field) {
    if method::<V>(field) != Method::Double {
        return scale_lazy::<V>(out, residues, factor, field);
    }
    let (doubles, factor) = (Doubles::of(field), constant(field.centred(factor.value) as f64));
    for at in out.places::<Wide<V>>() {
        let (words, base) = (Wide::<V>::load(&residues[at..]), out.load_base(at));
        let difference = to_double(words).sub_float(to_double(base));
        out.store(at, doubles.to_residue(doubles.times(difference, factor)));
    }
}

#[inline(always)]
pub fn scale_lazy<V: Lanes>(out: Output, lazy: &[u64], factor: Shoup, field: &Field) {
    match method::<V>(field) {
        Method::Double => scale_doubles::<Wide<V>>(out, lazy, factor, field),
        Method::Mersenne => scale_integers::<Wide<V>, Mersenne>(out, lazy, factor, field),
        _ => scale_integers::<Wide<V>, Prime<_>>(out, lazy, factor, field),
    }
}

#[cfg_attr(not(unoptimized), inline(always))]
fn scale_doubles<W: Words>(mut out: Output, lazy: &[u64], factor: Shoup, field: &Field) {
    let (doubles, factor) = (Doubles::of(field), field.centred(factor.value));
    for at in out.places::<W>() {
        // Within ±5.8·2^50: exact, but too large to multiply.
        let negated =
            doubles.centre(to_double(out.load_base::<W>(at)).sub_float(W::load(&lazy[at..])));
        let result =
            if factor == -1 { negated } else { doubles.times(negated, constant(-factor as f64)) };
        out.store(at, doubles.to_residue(result));
    }
}

#[cfg_attr(not(unoptimized), inline(always))]
fn scale_integers<W: Words, R: Reduction<W>>(
    mut out: Output,
    lazy: &[u64],
    factor: Shoup,
    field: &Field,
) {
    let (prime, q) = (R::new(field), W::splat(field.modulus.value));
    let (negates, factor) = (factor.value == field.modulus.value - 1, prime.factor(factor));
    for at in out.places::<W>() {
        let (words, base) = (W::load(&lazy[at..]), out.load_base(at));
        let result = if negates {
            (q - prime.reduce(words) + base).reduce_once(q)
        } else {
            prime.scale(words, base, factor)
        };
        out.store(at, result);
    }
}

#[inline(always)]
pub fn add<V: Lanes>(mut out: Output, terms: &[(Operand, bool)], field: &Field, ahead: &mut Ahead) {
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
pub fn shuffle<V: Lanes>(mut out: Output, source: &[u64], by: Shuffle, field: &Field) {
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
