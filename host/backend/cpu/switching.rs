//! Key switching. The key product takes each tile of the raised digits as its transform completes,
//! and the key is fetched from memory during that transform.

use std::ops::Range;

use super::automorphism::Automorphism;
use super::extension::{Extended, Needs, Rule, Source};
use super::kernels::{Base, Operand, Output, PairProduct};
use super::keys::KeyLimbs;
use super::memory::Limbs;
use super::prefetch::Ahead;
use super::sums::{LimbSum, Part};
use super::{Cpu, by_prime, pair};
use crate::Result;
use crate::backend::{Key, Pair, Poly, Rounding, Sum, Switch};
use crate::math::{Basis, Conversion};

/// Queues a tile of every limb of a key.
pub fn prefetch_key(key: &KeyLimbs, tile: &Range<usize>, ahead: &mut Ahead) {
    key.as_flattened().iter().for_each(|limb| ahead.push(&limb[tile.clone()]));
}

/// The terms of a key product on one tile. `own` is that tile of the switched polynomial.
pub fn key_products<'a>(
    digits: &'a Extended,
    own: &'a [u64],
    key: &'a KeyLimbs,
    tile: &Range<usize>,
) -> Vec<PairProduct<'a>> {
    let product = |(digit, parts): (_, &[&'a [u64]; 2])| PairProduct {
        factor: Operand::Dense(digit),
        parts: parts.map(|limb| &limb[tile.clone()]),
    };
    digits.tiles(tile, own).zip(key).map(product).collect()
}

/// Extended polynomials that a ModDown is about to divide: the limbs that stay are already in the
/// result's buffers, and those that go are in the conversion's.
struct Undivided {
    basis: Basis,
    kept: Vec<Limbs>,
    removed: Vec<Source>,
}

/// One prime's limbs of some [`Undivided`] polynomials.
struct UndividedLimbs<'a> {
    limbs: Vec<&'a mut [u64]>,
    /// The conversion's input factor, if the prime goes.
    factor: Option<u64>,
}

impl Undivided {
    fn new(cpu: &Cpu, count: usize, limbs: usize, drop: usize, rounding: Rounding) -> Result<Self> {
        let (basis, from) =
            (Basis::q(limbs - drop), Conversion::down(&cpu.tables.ring, limbs, drop));
        let removed = (0..count).map(|_| cpu.source(&from, Rule::Convert(rounding)));
        Ok(Self { basis, removed: removed.collect::<Result<_>>()?, kept: cpu.take(count, basis)? })
    }

    fn targets(&mut self) -> Vec<(usize, UndividedLimbs<'_>)> {
        let kept = by_prime(0..self.basis.limbs, &mut self.kept).into_iter();
        let mut all: Vec<_> =
            kept.map(|(prime, limbs)| (prime, UndividedLimbs { limbs, factor: None })).collect();
        for source in &mut self.removed {
            for (place, limb) in (self.basis.limbs..).zip(source.limbs()) {
                if place == all.len() {
                    let factor = Some(limb.factor);
                    all.push((limb.prime, UndividedLimbs { limbs: Vec::new(), factor }));
                }
                all[place].1.limbs.push(limb.words);
            }
        }
        all
    }

    fn divide(mut self, cpu: &Cpu) -> Result<Vec<Pair>> {
        for (kept, removed) in self.kept.chunks_mut(2).zip(self.removed.chunks_mut(2)) {
            cpu.subtract_and_divide(kept, None, removed)?;
        }
        Ok(super::pairs(cpu.polys(self.kept, self.basis)))
    }
}

impl UndividedLimbs<'_> {
    /// Turns the limbs of a prime that goes into coefficients, while they are cached.
    fn finish(self, cpu: &Cpu, prime: usize) {
        if let Some(factor) = self.factor {
            for limb in self.limbs {
                cpu.inverse(prime, limb, factor, &mut |_, _, _| {});
            }
        }
    }
}

impl Cpu {
    /// The digits of a part, ready to be raised.
    pub(super) fn digits(
        &self,
        of: &Part,
        limbs: usize,
        rounding: Rounding,
    ) -> Result<Vec<Source>> {
        let ring = &self.tables.ring;
        let digits: Vec<_> = ring.digits(limbs).map(|digit| Conversion::new(ring, digit)).collect();
        let plan: Vec<_> = digits.iter().map(|digit| (of, digit)).collect();
        self.sources_of(&plan, Rule::Convert(rounding))
    }

    pub(super) fn relinearize_sum(
        &self,
        sum: &Sum,
        key: &Key,
        drop: usize,
        rounding: Rounding,
    ) -> Result<Pair> {
        let (limbs, parts) = (sum.basis.limbs, [0, 1, 2].map(|part| Part::new(sum, part)));
        let mut digits = self.digits(&parts[2], limbs, rounding)?;
        let mut result = Undivided::new(self, 2, limbs, drop, rounding)?;
        let work = 2 * digits.len() + parts.iter().map(Part::work).sum::<usize>();
        let needs = Needs { spare_tiles: 3, work };
        self.extend(&mut digits, result.targets(), needs, &|mut digits, mut out, spare| {
            let prime = digits.prime;
            let (key, field) = (self.key_limbs(key, limbs, prime)?, &self.tables.fields[prime]);
            // Over P the sum counts for nothing. Computing d₂ again is cheaper than keeping it.
            let parts = if prime < limbs { &parts[..] } else { &[] };
            let sums: Vec<_> = parts.iter().map(|part| self.limb_sum(part, prime)).collect();
            let (all_sums, ahead) = (Vec::from_iter(&sums), &mut Ahead::default());
            let stream = out.factor.is_none() && self.streams(2 * limbs);
            for tile in self.tiles() {
                ahead.clear();
                LimbSum::prefetch(&all_sums, &tile, ahead);
                prefetch_key(&key, &tile, ahead);
                digits.advance(&tile, ahead);
                let mut d = [&[][..]; 3];
                for ((d, sum), spare) in d.iter_mut().zip(&sums).zip(spare.iter_mut()) {
                    *d = sum.read(&tile, spare, ahead);
                }
                let mut products = key_products(&digits, d[2], &key, &tile);
                if prime < limbs {
                    let factor = Operand::Constant(self.tables.special_product[prime].value);
                    products.push(PairProduct { factor, parts: [d[0], d[1]] });
                }
                let out = outputs(&mut out.limbs, &tile, stream);
                self.kernels.long_dot_pair(out, &products, field, ahead);
            }
            out.finish(self, prime);
            Ok(())
        })?;
        std::mem::drop(digits);
        Ok(result.divide(self)?.remove(0))
    }

    /// P times a tile of a part over Q, which is nothing over P.
    pub(super) fn times_special<'a>(
        &self,
        poly: &Poly,
        prime: usize,
        tile: &Range<usize>,
        spare: &'a mut [u64],
    ) -> Base<'a> {
        let Some(limb) = self.limb_over_q(poly, prime) else { return Base::Zero };
        let (factor, field) = (self.tables.special_product[prime], &self.tables.fields[prime]);
        self.kernels.scale(Output::new(spare), &limb[tile.clone()], factor, field);
        Base::Other(spare)
    }

    pub(super) fn limb_over_q<'a>(&self, poly: &'a Poly, prime: usize) -> Option<&'a [u64]> {
        (prime < self.tables.ring.q_count()).then(|| self.limb(poly, prime))
    }

    /// A tile of a part over Q; empty over P.
    pub(super) fn tile_over_q<'a>(
        &self,
        poly: &'a Poly,
        prime: usize,
        tile: &Range<usize>,
    ) -> &'a [u64] {
        self.limb_over_q(poly, prime).map_or(&[], |limb| &limb[tile.clone()])
    }

    pub(super) fn automorphisms(&self, switches: &[Switch]) -> Vec<Automorphism> {
        switches.iter().map(|switch| Automorphism::new(&self.tables.ring, switch.galois)).collect()
    }

    pub(super) fn keys<'a>(
        &self,
        switches: &[Switch<'a>],
        limbs: usize,
        prime: usize,
    ) -> Result<Vec<KeyLimbs<'a>>> {
        switches.iter().map(|switch| self.key_limbs(switch.key, limbs, prime)).collect()
    }

    pub(super) fn rotate_pair(
        &self,
        x: &Pair,
        limbs: usize,
        switches: &[Switch],
        rounding: Rounding,
    ) -> Result<Vec<Pair>> {
        if switches.is_empty() {
            return Ok(Vec::new());
        }
        let mut digits = self.digits(&Part::of(&x[1]), limbs, rounding)?;
        let mut results = Undivided::new(self, 2 * switches.len(), limbs, 0, rounding)?;
        let automorphisms = self.automorphisms(switches);
        let needs = Needs { spare_tiles: 3, work: switches.len() * (2 * digits.len() + 4) };
        self.extend(&mut digits, results.targets(), needs, &|mut digits, mut out, spare| {
            let (prime, [start, b, a]) = (digits.prime, spare.first());
            let (keys, field) = (self.keys(switches, limbs, prime)?, &self.tables.fields[prime]);
            let stream = out.factor.is_none() && self.streams(2 * limbs * switches.len());
            let ahead = &mut Ahead::default();
            for tile in self.tiles() {
                let [c0, c1] = x.each_ref().map(|part| self.tile_over_q(part, prime, &tile));
                ahead.clear();
                ahead.push(c0);
                ahead.push(c1);
                keys.iter().for_each(|key| prefetch_key(key, &tile, ahead));
                digits.advance(&tile, ahead);
                let start = self.times_special(&x[0], prime, &tile, start);
                for ((key, by), out) in keys.iter().zip(&automorphisms).zip(out.limbs.chunks_mut(2))
                {
                    let sums = [Output::new(b).onto(start), Output::new(a)];
                    let products = key_products(&digits, c1, key, &tile);
                    self.kernels.long_dot_pair(sums, &products, field, ahead);
                    let place = by.destination(&tile);
                    for (out, sum) in outputs(out, &place, stream).into_iter().zip([&*b, &*a]) {
                        self.kernels.shuffle(out, sum, by.shuffle(&place), field);
                    }
                }
            }
            out.finish(self, prime);
            Ok(())
        })?;
        drop(digits);
        results.divide(self)
    }

    pub(super) fn rotate_extended(
        &self,
        x: &Pair,
        limbs: usize,
        switch: Switch,
        onto: Option<&Pair>,
    ) -> Result<Pair> {
        let (ring, basis, rounding) = (&self.tables.ring, Basis::qp(limbs), Rounding::Uncorrected);
        let c1 = self.lower(&x[1..], limbs, 0, rounding)?.remove(0);
        let mut digits = self.digits(&Part::of(&c1), limbs, rounding)?;
        let (mut result, by) = (self.take(2, basis)?, Automorphism::new(ring, switch.galois));
        let (targets, stream) =
            (by_prime(ring.indices(basis), &mut result), self.streams(2 * limbs));
        let needs = Needs { spare_tiles: 2, work: 2 * digits.len() + 4 };
        self.extend(&mut digits, targets, needs, &|mut digits, mut out, spare| {
            let (prime, [b, a]) = (digits.prime, spare.first());
            let (key, field) =
                (self.key_limbs(switch.key, limbs, prime)?, &self.tables.fields[prime]);
            let ahead = &mut Ahead::default();
            for tile in self.tiles() {
                let (place, own) = (by.destination(&tile), self.tile_over_q(&c1, prime, &tile));
                let start = &self.limb(&x[0], prime)[tile.clone()];
                let addend = |part: usize| onto.map(|x| &self.limb(&x[part], prime)[place.clone()]);
                ahead.clear();
                prefetch_key(&key, &tile, ahead);
                let others = [own, start].into_iter().chain((0..2).filter_map(addend));
                others.for_each(|words| ahead.push(words));
                digits.advance(&tile, ahead);
                let sums = [Output::new(b).onto(Base::Other(start)), Output::new(a)];
                let products = key_products(&digits, own, &key, &tile);
                self.kernels.long_dot_pair(sums, &products, field, ahead);
                for (part, out) in outputs(&mut out, &place, stream).into_iter().enumerate() {
                    let out = out.onto(addend(part).map_or(Base::Zero, Base::Other));
                    self.kernels.shuffle(out, [&*b, &*a][part], by.shuffle(&place), field);
                }
            }
            Ok(())
        })?;
        Ok(pair(self.polys(result, basis)))
    }
}

/// One tile of each of two limbs.
pub fn outputs<'a>(
    limbs: &'a mut [&mut [u64]],
    tile: &Range<usize>,
    stream: bool,
) -> [Output<'a>; 2] {
    let [first, second] = limbs else { unreachable!("a pair has two parts") };
    [first, second].map(|limb| Output::new(&mut limb[tile.clone()]).streamed(stream))
}
