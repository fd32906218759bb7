//! The baby steps of a linear transform. Only one tile of each rotated ciphertext ever exists:
//! it is multiplied into every group while it is cached.

use std::ops::Range;

use super::automorphism::Automorphism;
use super::extension::{Extended, Needs, Rule};
use super::kernels::{Base, Operand, Output, PairProduct};
use super::keys::KeyLimbs;
use super::memory::Limbs;
use super::prefetch::Ahead;
use super::sums::Part;
use super::switching::{key_products, outputs, prefetch_key};
use super::transforms::next_tile;
use super::{Cpu, by_prime, pairs};
use crate::Result;
use crate::backend::{Diagonal, Pair, Rounding, Switch};
use crate::math::Basis;

/// The work on one prime.
struct Steps<'a> {
    cpu: &'a Cpu,
    x: &'a Pair,
    /// P·(c₀, c₁), the unrotated step.
    raised: Limbs,
    digits: Extended<'a>,
    keys: Vec<KeyLimbs<'a>>,
    automorphisms: &'a [Automorphism],
    /// For each group, its diagonals.
    groups: Vec<Vec<(Option<usize>, Operand<'a>)>>,
}

impl Steps<'_> {
    /// Queues what one baby step reads for a tile of the result.
    fn prefetch_baby(&self, baby: usize, tile: &Range<usize>, ahead: &mut Ahead) {
        if let (Some(key), false) = (self.keys.get(baby), tile.is_empty()) {
            prefetch_key(key, &self.automorphisms[baby].source(tile), ahead);
        }
    }

    fn prefetch_group(&self, group: usize, tile: &Range<usize>, ahead: &mut Ahead) {
        for (_, plain) in &self.groups[group] {
            if let Operand::Dense(words) | Operand::Runs(words, _) = plain.tile(tile) {
                ahead.push(words);
            }
        }
    }

    /// Puts one tile of every rotated step in `spare`, after two tiles for working in.
    fn rotate(&self, tile: &Range<usize>, spare: &mut Limbs, ahead: &mut Ahead) {
        let (cpu, prime) = (self.cpu, self.digits.prime);
        let (field, mut spare) = (&cpu.tables.fields[prime], spare.iter_mut());
        let mut next = || spare.next().expect("a tile for each step");
        let (b, a) = (next(), next());
        for (baby, (key, by)) in self.keys.iter().zip(self.automorphisms).enumerate() {
            ahead.clear();
            self.prefetch_baby(baby + 1, tile, ahead);
            if baby + 1 == self.keys.len() {
                self.prefetch_group(0, tile, ahead);
            }
            let source = by.source(tile);
            let start = Base::Other(&self.raised.limb(0)[source.clone()]);
            let own = cpu.tile_over_q(&self.x[1], prime, &source);
            let products = key_products(&self.digits, own, key, &source);
            let sums = [Output::new(b).onto(start), Output::new(a)];
            cpu.kernels.long_dot_pair(sums, &products, field, ahead);
            for sum in [&*b, &*a] {
                cpu.kernels.shuffle(Output::new(next()), sum, by.shuffle(tile), field);
            }
        }
    }

    fn run(&mut self, out: &mut [&mut [u64]], spare: &mut Limbs, stream: bool) {
        let (cpu, ahead) = (self.cpu, &mut Ahead::default());
        let prime = self.digits.prime;
        let (field, special) = (&cpu.tables.fields[prime], cpu.tables.special_product[prime]);
        for tile in cpu.tiles() {
            ahead.clear();
            let parts = self.x.each_ref().map(|part| cpu.tile_over_q(part, prime, &tile));
            parts.iter().for_each(|part| ahead.push(part));
            self.digits.advance(&tile, ahead);
            for (part, raised) in parts.into_iter().zip(self.raised.iter_mut()) {
                match (part, &mut raised[tile.clone()]) {
                    ([], raised) => raised.fill(0),
                    (_, raised) => cpu.kernels.scale(Output::new(raised), part, special, field),
                }
            }
        }
        for tile in cpu.tiles() {
            self.rotate(&tile, spare, ahead);
            for (index, (group, out)) in self.groups.iter().zip(out.chunks_mut(2)).enumerate() {
                ahead.clear();
                if index + 1 < self.groups.len() {
                    self.prefetch_group(index + 1, &tile, ahead);
                } else {
                    self.prefetch_baby(0, &next_tile(&tile, cpu.tables.ring.n()), ahead);
                }
                let products = group.iter().map(|&(step, plain)| PairProduct {
                    factor: plain.tile(&tile),
                    parts: [0, 1].map(|part| match step {
                        Some(baby) => spare.limb(2 + 2 * baby + part),
                        None => &self.raised.limb(part)[tile.clone()],
                    }),
                });
                let (out, products) = (outputs(out, &tile, stream), Vec::from_iter(products));
                cpu.kernels.long_dot_pair(out, &products, field, ahead);
            }
        }
    }
}

impl Cpu {
    pub(super) fn sum_baby_steps(
        &self,
        x: &Pair,
        limbs: usize,
        babies: &[Switch],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        let (ring, basis) = (&self.tables.ring, Basis::qp(limbs));
        let digits = match babies {
            [] => Vec::new(),
            _ => self.digits(&Part::of(&x[1]), limbs, Rule::Convert(Rounding::Nearest), None)?,
        };
        let (mut sums, automorphisms) =
            (self.take(2 * groups.len(), basis)?, self.automorphisms(babies));
        let diagonals: usize = groups.iter().map(Vec::len).sum();
        let work = babies.len() * (2 * digits.len() + 4) + 2 * diagonals;
        let needs = Needs { spare_tiles: 2 + 2 * babies.len(), work };
        let stream = self.streams(sums.len() * ring.limb_count(basis));
        let targets = by_prime(ring.indices(basis), &mut sums);
        self.extend(&digits, targets, needs, &|digits, mut out, spare| {
            let prime = digits.prime;
            let resolve = |&Diagonal { baby, plain }| {
                let plain = plain.map_or(Operand::Constant(1), |plain| self.operand(plain, prime));
                (baby, plain)
            };
            let groups = groups.iter().map(|group| group.iter().map(resolve).collect()).collect();
            let (keys, automorphisms) = (self.keys(babies, limbs, prime)?, &automorphisms);
            let raised = self.tables.pool.take(2, ring.n())?;
            Steps { cpu: self, x, raised, digits, keys, automorphisms, groups }
                .run(&mut out, spare, stream);
            Ok(())
        })?;
        Ok(pairs(self.polys(sums, basis)))
    }
}
