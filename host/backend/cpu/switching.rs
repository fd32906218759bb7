//! Hybrid key switching (Han and Ki, 2020), with hoisting (Halevi and Shoup, 2018). The key product
//! takes each tile of the raised digits as its NTT completes, and the key is fetched from memory
//! during that NTT.

use std::ops::Range;

use super::automorphism::Automorphism;
use super::extension::{Extended, Needs, Rule, Source};
use super::kernels::{Base, Operand, Output, PairProduct};
use super::keys::{Digits, KeyLimbs};
use super::memory::Limbs;
use super::prefetch::Ahead;
use super::sums::Part;
use super::{Cpu, by_prime, pair};
use crate::Result;
use crate::backend::{GaloisKey, Pair, Poly, Rounding};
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
/// result's buffers, and those that go are in the conversion's. Over Q they are divided by P.
pub struct Undivided {
    basis: Basis,
    kept: Vec<Limbs>,
    removed: Vec<Source>,
}

/// One prime's limbs of some [`Undivided`] polynomials.
pub struct UndividedLimbs<'a> {
    pub limbs: Vec<&'a mut [u64]>,
    /// The conversion's input factor, if the prime goes.
    factor: Option<u64>,
}

impl Undivided {
    pub fn new(
        cpu: &Cpu,
        count: usize,
        limbs: usize,
        drop: usize,
        rounding: Rounding,
    ) -> Result<Self> {
        let (basis, from) =
            (Basis::q(limbs - drop), Conversion::down(&cpu.tables.ring, limbs, drop));
        let removed = (0..count).map(|_| cpu.source(&from, Rule::ConvertOverSpecial(rounding)));
        Ok(Self { basis, removed: removed.collect::<Result<_>>()?, kept: cpu.take(count, basis)? })
    }

    pub fn targets(&mut self) -> Vec<(usize, UndividedLimbs<'_>)> {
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

    pub fn divide(mut self, cpu: &Cpu) -> Result<Vec<Pair>> {
        for (kept, removed) in self.kept.chunks_mut(2).zip(self.removed.chunks(2)) {
            cpu.subtract_and_divide(kept, None, removed)?;
        }
        Ok(super::pairs(cpu.polys(self.kept, self.basis)))
    }
}

impl UndividedLimbs<'_> {
    /// Whether the limbs are left alone until the ModDown.
    pub fn stay(&self) -> bool {
        self.factor.is_none()
    }

    /// Turns the limbs of a prime that goes into coefficients, while they are cached.
    pub fn finish(self, cpu: &Cpu, prime: usize) {
        if let Some(mut factor) = self.factor {
            if prime < cpu.tables.ring.q_count() {
                factor = cpu.tables.special_product[prime]
                    .mul(factor, cpu.tables.ring.modulus(prime).value);
            }
            for limb in self.limbs {
                cpu.inverse(prime, limb, factor, &mut |_, _, _| {});
            }
        }
    }
}

impl Cpu {
    /// The digits of a part, ready to be raised. The part itself goes to `copy`.
    pub(super) fn digits(
        &self,
        of: &Part,
        limbs: usize,
        rule: Rule,
        copy: Option<&mut Limbs>,
    ) -> Result<Vec<Source>> {
        let ring = &self.tables.ring;
        let digits: Vec<_> = ring.digits(limbs).map(|digit| Conversion::new(ring, digit)).collect();
        let plan: Vec<_> = digits.iter().map(|digit| (of, digit)).collect();
        self.sources_of(&plan, rule, copy)
    }

    /// The one digit that stands for all of a polynomial with [equal digits](Poly::has_equal_digits).
    /// Over Q it is the polynomial itself, so only P takes any work.
    pub(super) fn common_digit(&self, of: &Poly) -> Result<Vec<Source>> {
        let first = Conversion::new(&self.tables.ring, [0]);
        let mut digits = self.sources_of(&[(&Part::of(of), &first)], Rule::Centre, None)?;
        digits[0].known_below = self.tables.ring.q_count();
        Ok(digits)
    }

    /// A tile of the switched polynomial as its own digit, under [`Rule::ConvertOverSpecial`].
    pub(super) fn own_digit<'a>(
        &self,
        words: &[u64],
        prime: usize,
        spare: &'a mut [u64],
    ) -> &'a [u64] {
        if let Some(&factor) = self.tables.special_inverse.get(prime) {
            self.kernels.scale(Output::new(spare), words, factor, &self.tables.fields[prime]);
        }
        spare
    }

    /// A tile of a part over Q; empty over P.
    pub(super) fn tile_over_q<'a>(
        &self,
        poly: &'a Poly,
        prime: usize,
        tile: &Range<usize>,
    ) -> &'a [u64] {
        if prime < self.tables.ring.q_count() { &self.limb(poly, prime)[tile.clone()] } else { &[] }
    }

    pub(super) fn automorphisms(&self, switches: &[GaloisKey]) -> Vec<Automorphism> {
        switches.iter().map(|switch| Automorphism::new(&self.tables.ring, switch.galois)).collect()
    }

    pub(super) fn keys<'a>(
        &self,
        switches: &[GaloisKey<'a>],
        digits: Digits,
        prime: usize,
    ) -> Result<Vec<KeyLimbs<'a>>> {
        switches.iter().map(|switch| self.key_limbs(switch.key, digits, prime)).collect()
    }

    pub(super) fn rotate_pair(
        &self,
        x: &Pair,
        limbs: usize,
        switches: &[GaloisKey],
        rounding: Rounding,
    ) -> Result<Vec<Pair>> {
        if switches.is_empty() {
            return Ok(Vec::new());
        }
        let digits =
            self.digits(&Part::of(&x[1]), limbs, Rule::ConvertOverSpecial(rounding), None)?;
        let mut results = Undivided::new(self, 2 * switches.len(), limbs, 0, rounding)?;
        let automorphisms = self.automorphisms(switches);
        let needs = Needs { spare_tiles: 3, work: switches.len() * (2 * digits.len() + 4) };
        self.extend(&digits, results.targets(), needs, &|mut digits, mut out, spare| {
            let (prime, [own, b, a]) = (digits.prime, spare.first());
            let (keys, field) =
                (self.keys(switches, Digits::Each(limbs), prime)?, &self.tables.fields[prime]);
            let stream = out.stay() && self.streams(2 * limbs * switches.len());
            let ahead = &mut Ahead::default();
            for [tile, next] in self.tiles_and_next() {
                let [c0, c1] = x.each_ref().map(|part| self.tile_over_q(part, prime, &tile));
                ahead.clear();
                x.iter().for_each(|part| ahead.push(self.tile_over_q(part, prime, &next)));
                // Always one key product ahead.
                keys[1..].iter().for_each(|key| prefetch_key(key, &tile, ahead));
                prefetch_key(&keys[0], &next, ahead);
                digits.advance(&tile, ahead);
                let (start, own) = (base_of(c0), self.own_digit(c1, prime, own));
                for ((key, by), out) in keys.iter().zip(&automorphisms).zip(out.limbs.chunks_mut(2))
                {
                    let sums = [Output::new(b).onto(start), Output::new(a)];
                    let products = key_products(&digits, own, key, &tile);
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
        switch: GaloisKey,
        onto: Option<&Pair>,
    ) -> Result<Pair> {
        let (ring, basis, rounding) = (&self.tables.ring, Basis::qp(limbs), Rounding::Uncorrected);
        let c1 = self.mod_down_parts(&x[1..], limbs, 0, rounding)?.remove(0);
        let digits = self.digits(&Part::of(&c1), limbs, Rule::Convert(rounding), None)?;
        let (mut result, by) = (self.take(2, basis)?, Automorphism::new(ring, switch.galois));
        let (targets, stream) =
            (by_prime(ring.indices(basis), &mut result), self.streams(2 * limbs));
        let needs = Needs { spare_tiles: 2, work: 2 * digits.len() + 4 };
        self.extend(&digits, targets, needs, &|mut digits, mut out, spare| {
            let (prime, [b, a]) = (digits.prime, spare.first());
            let (key, field) = (
                self.key_limbs(switch.key, Digits::Each(limbs), prime)?,
                &self.tables.fields[prime],
            );
            let ahead = &mut Ahead::default();
            for [tile, next] in self.tiles_and_next() {
                let (place, own) = (by.destination(&tile), self.tile_over_q(&c1, prime, &tile));
                let start = &self.limb(&x[0], prime)[tile.clone()];
                let addend = |part: usize| onto.map(|x| &self.limb(&x[part], prime)[place.clone()]);
                ahead.clear();
                (0..2).filter_map(addend).for_each(|words| ahead.push(words));
                ahead.push(self.tile_over_q(&c1, prime, &next));
                ahead.push(&self.limb(&x[0], prime)[next.clone()]);
                prefetch_key(&key, &next, ahead);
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

/// The tile of a part over Q as a base; it is empty over P.
pub fn base_of(tile: &[u64]) -> Base<'_> {
    if tile.is_empty() { Base::Zero } else { Base::Other(tile) }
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
