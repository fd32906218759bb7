//! Scalar kernels on the arithmetic that the GPU uses too. Lazy words are below 4q.

use std::ops::Range;

use ferrofhe_device::butterfly::{cooley_tukey, gentleman_sande};
use ferrofhe_device::modular::{Accumulator, reduce_once};

use super::*;
use crate::math::Fraction;
use crate::math::ring::MAX_LIMBS;

pub struct Portable;

impl Twiddles<'_> {
    #[inline(always)]
    fn get(&self, index: usize) -> Shoup {
        Shoup { value: self.values[index], quotient: self.companions[index] }
    }
}

impl Operand<'_> {
    #[inline(always)]
    fn entry(&self, index: usize) -> u64 {
        match *self {
            Self::Dense(words) => words[index],
            Self::Runs(words, shift) => words[index >> shift],
            Self::Constant(word) => word,
        }
    }
}

impl Output<'_> {
    /// Sets each entry from its index and its base.
    #[inline(always)]
    fn update(self, entry: impl Fn(usize, u64) -> u64) {
        for (index, word) in self.words.iter_mut().enumerate() {
            let base = match self.base {
                Base::Zero => 0,
                Base::Own => *word,
                Base::Other(words) => words[index],
            };
            *word = entry(index, base);
        }
    }
}

impl Kernels for Portable {
    fn forward(&self, limb: &mut [u64], tile: Range<usize>, with: &Twiddles, _: &mut Ahead) {
        let (size, q) = (limb.len(), with.field.modulus.value);
        let lengths = (1..=size.ilog2()).rev().map(|log| 1 << log);
        for len in lengths.filter(|&len| tile.start.is_multiple_of(len)) {
            let blocks = limb[tile.start..][..tile.len().max(len)].chunks_exact_mut(len);
            for (block, index) in blocks.zip((size + tile.start) / len..) {
                let (twiddle, (low, high)) = (with.get(index), block.split_at_mut(len / 2));
                for (a, b) in low.iter_mut().zip(high) {
                    (*a, *b) = cooley_tukey(*a, *b, twiddle, q);
                }
            }
        }
    }

    fn inverse(
        &self,
        limb: &mut [u64],
        tile: Range<usize>,
        with: &Twiddles,
        factor: u64,
        _: &mut Ahead,
    ) {
        let (size, q) = (limb.len(), with.field.modulus.value);
        let lengths = (1..=size.ilog2()).map(|log| 1 << log);
        for len in lengths.filter(|&len| tile.end.is_multiple_of(len)) {
            let blocks = limb[tile.end - tile.len().max(len)..tile.end].rchunks_exact_mut(len);
            for (block, index) in blocks.zip((2 * size - tile.end) / len..) {
                let (twiddle, (low, high)) = (with.get(index), block.split_at_mut(len / 2));
                for (a, b) in low.iter_mut().zip(high) {
                    // The table holds minus the inverse, so the operands change places.
                    (*a, *b) = gentleman_sande(*b, *a, twiddle, q);
                }
            }
        }
        if tile.end == size {
            let factor = Shoup::new(factor, q);
            limb.iter_mut().for_each(|word| *word = factor.mul(*word, q));
        }
    }

    fn reduce(&self, words: &mut [u64], field: &Field) {
        let q = field.modulus.value;
        words.iter_mut().for_each(|word| *word = reduce_once(reduce_once(*word, 2 * q), q));
    }

    fn lift(&self, out: &mut [u64], source: &[u64], from: u64, field: &Field) {
        let modulus = &field.modulus;
        let offset = modulus.neg(modulus.reduce(from / 2));
        for (word, &residue) in out.iter_mut().zip(source) {
            *word = modulus.reduce_lazy(reduce_once(residue + from / 2, from)) + offset;
        }
    }

    fn convert(&self, targets: &mut [Target], sources: Sources, _: bool) {
        let Sources { limbs, weights, nearest } = sources;
        let mut column = vec![0; limbs.len() + usize::from(nearest)];
        for index in 0..limbs[0].len() {
            column.iter_mut().zip(limbs).for_each(|(word, limb)| *word = limb[index]);
            if nearest {
                let estimates = weights.fractions.iter().zip(&column).map(|(f, &word)| f.of(word));
                column[limbs.len()] = Fraction::round(estimates.sum());
            }
            for Target { words, field, weights } in &mut *targets {
                let mut sum = Accumulator::default();
                column.iter().zip(&weights.of_sources).for_each(|(&a, &b)| sum.add_product(a, b));
                words[index] = field.modulus.reduce_wide_lazy(sum.0);
            }
        }
    }

    fn scale_lazy(&self, out: Output, lazy: &[u64], factor: Shoup, field: &Field) {
        let q = field.modulus.value;
        out.update(|index, base| factor.mul(lazy[index] + q - base, q));
    }

    fn add(&self, out: Output, terms: &[(Operand, bool)], field: &Field, _: &mut Ahead) {
        out.update(|index, base| {
            terms.iter().fold(base, |sum, (term, negative)| match negative {
                true => field.modulus.sub(sum, term.entry(index)),
                false => field.modulus.add(sum, term.entry(index)),
            })
        });
    }

    fn dot(&self, out: Output, products: &[[Operand; 2]], field: &Field, _: &mut Ahead) {
        out.update(|index, base| {
            let mut sum = Accumulator(base.into());
            products.iter().for_each(|[a, b]| sum.add_product(a.entry(index), b.entry(index)));
            sum.reduce(&field.modulus)
        });
    }

    fn dot_pair(&self, out: [Output; 2], products: &[PairProduct], field: &Field, _: &mut Ahead) {
        for (part, out) in out.into_iter().enumerate() {
            out.update(|index, base| {
                let mut sum = Accumulator(base.into());
                for PairProduct { factor, parts } in products {
                    sum.add_product(factor.entry(index), parts[part][index]);
                }
                sum.reduce(&field.modulus)
            });
        }
    }

    fn shuffle(&self, out: Output, source: &[u64], by: Shuffle, field: &Field) {
        out.update(|index, base| {
            let start = by.starts[index / 8] as usize;
            let place = start / 8 * 8 + by.lanes[start % 8][index % 8] as usize;
            field.modulus.add(base, source[place & (source.len() - 1)])
        });
    }

    fn max_products(&self, _: &Field) -> usize {
        MAX_LIMBS
    }

    fn fence(&self) {}
}
