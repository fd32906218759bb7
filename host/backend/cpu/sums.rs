//! Sums of products of polynomials, a tile at a time, with one reduction for many terms.

use std::ops::Range;

use super::Cpu;
use super::kernels::{Base, Field, Kernels, Operand, Output, TILE};
use super::memory::Limbs;
use super::prefetch::Ahead;
use crate::Result;
use crate::backend::{Poly, Shape, Sum, Weight};
use crate::math::Shoup;

/// Terms of a plain sum that one pass reads: the processor follows only so many streams.
const MAX_STREAMS: usize = 8;

/// One part of a [`Sum`].
pub struct Part<'a> {
    terms: Vec<(Weight<'a>, &'a Poly, Option<&'a Poly>)>,
    constant: Option<&'a [u64]>,
}

impl<'a> Part<'a> {
    pub fn new(sum: &Sum<'a>, part: usize) -> Self {
        let mut terms = Vec::new();
        for term in sum.terms {
            for (i, left) in term.left.iter().enumerate().take(part + 1) {
                let right = term.right.get(part - i);
                if right.is_some() || i == part {
                    terms.push((term.weight, left, right));
                }
            }
        }
        Self { terms, constant: sum.constant.filter(|_| part == 0) }
    }

    pub fn of(poly: &'a Poly) -> Self {
        Self::weighted(Weight::One, poly)
    }

    pub fn weighted(weight: Weight<'a>, poly: &'a Poly) -> Self {
        Self { terms: vec![(weight, poly, None)], constant: None }
    }

    pub fn is_empty(&self) -> bool {
        self.terms.is_empty() && self.constant.is_none()
    }

    /// The operand that this part equals, if there is one of full length.
    fn operand(&self, log_n: u32) -> Option<&'a Poly> {
        match (&self.terms[..], self.constant) {
            (&[(Weight::One, poly, None)], None) if poly.shape().log_len == log_n => Some(poly),
            _ => None,
        }
    }

    /// In passes over a limb.
    pub fn work(&self) -> usize {
        self.terms.iter().map(|(_, _, right)| 1 + 2 * usize::from(right.is_some())).sum()
    }
}

/// One limb of a [`Part`], ready to be computed tile by tile.
pub struct LimbSum<'a> {
    kernels: &'static dyn Kernels,
    field: &'a Field,
    /// Terms that are only added, or subtracted if `true`. Empty if there are products.
    signed: Vec<(Operand<'a>, bool)>,
    products: Vec<[Operand<'a>; 2]>,
    /// Products of three factors, one of them a scalar.
    weighted: Vec<([Operand<'a>; 2], u64)>,
}

impl<'a> LimbSum<'a> {
    /// The sum as an operand, if it takes no arithmetic.
    pub fn as_operand(&self) -> Option<Operand<'a>> {
        if let [(operand, false)] = self.signed[..] { Some(operand) } else { None }
    }

    /// Queues what a tile of the sum reads.
    pub fn prefetch(&self, tile: &Range<usize>, ahead: &mut Ahead) {
        let weighted = self.weighted.iter().map(|(product, _)| product);
        let factors = self.products.iter().chain(weighted).flatten();
        for operand in factors.chain(self.signed.iter().map(|(term, _)| term)) {
            if let Operand::Dense(words) = operand {
                ahead.push(&words[tile.clone()]);
            }
        }
    }

    /// A tile of the sum: an operand's own words, or else computed into `spare`.
    pub fn read<'b>(
        &'b self,
        tile: &Range<usize>,
        spare: &'b mut [u64],
        ahead: &mut Ahead,
    ) -> &'b [u64] {
        if let Some(Operand::Dense(limb)) = self.as_operand() {
            return &limb[tile.clone()];
        }
        self.write(tile, Output::new(spare), ahead);
        spare
    }

    pub fn write(&self, tile: &Range<usize>, out: Output, ahead: &mut Ahead) {
        let (kernels, field) = (self.kernels, self.field);
        let Output { words, mut base, stream } = out;
        if !self.signed.is_empty() {
            let terms: Vec<_> =
                self.signed.iter().map(|&(term, sign)| (term.tile(tile), sign)).collect();
            let stream = stream && terms.len() <= MAX_STREAMS;
            for terms in terms.chunks(MAX_STREAMS) {
                kernels.add(Output { words, base, stream }, terms, field, ahead);
                base = Base::Own;
            }
            return;
        }
        if !self.weighted.is_empty() {
            let product = &mut [0; TILE][..tile.len()];
            for (factors, weight) in &self.weighted {
                kernels.dot(Output::new(product), &[factors.map(|f| f.tile(tile))], field, ahead);
                let scaled = [Operand::Dense(product), Operand::Constant(*weight)];
                kernels.dot(Output::new(words).onto(base), &[scaled], field, ahead);
                base = Base::Own;
            }
        }
        let out = Output { words, base, stream: stream && self.weighted.is_empty() };
        match (&self.products[..], base) {
            ([], Base::Own) => {}
            (&[[Operand::Dense(limb), Operand::Constant(scalar)]], Base::Zero) => {
                let scalar = Shoup::new(scalar, field.modulus.value);
                kernels.scale(out, &limb[tile.clone()], scalar, field);
            }
            (products, _) => {
                let cut = |factors: &[Operand<'a>; 2]| factors.map(|factor| factor.tile(tile));
                kernels.long_dot(out, &products.iter().map(cut).collect::<Vec<_>>(), field, ahead);
            }
        }
    }
}

pub fn residue(weight: Weight, prime: usize, field: &Field) -> u64 {
    match weight {
        Weight::One => 1,
        Weight::MinusOne => field.modulus.value - 1,
        Weight::Two => 2,
        Weight::Scalar(residues) => residues[prime],
    }
}

impl Cpu {
    pub(super) fn operand<'a>(&self, poly: &'a Poly, prime: usize) -> Operand<'a> {
        match self.tables.ring.log_n() - poly.shape().log_len {
            0 => Operand::Dense(self.limb(poly, prime)),
            shift => Operand::Runs(self.limb(poly, prime), shift),
        }
    }

    pub(super) fn limb_sum<'a>(&'a self, part: &Part<'a>, prime: usize) -> LimbSum<'a> {
        let field = &self.tables.fields[prime];
        let (mut signed, mut products, mut weighted) = (Vec::new(), Vec::new(), Vec::new());
        signed.extend(part.constant.map(|residues| (Operand::Constant(residues[prime]), false)));
        let plain = part
            .terms
            .iter()
            .all(|term| matches!(term, (Weight::One | Weight::MinusOne | Weight::Two, _, None)));
        for &(weight, left, right) in &part.terms {
            let left = self.operand(left, prime);
            let scalar = residue(weight, prime, field);
            match (right.map(|right| self.operand(right, prime)), scalar) {
                (None, 2) if plain => signed.extend([(left, false); 2]),
                (None, _) if plain => signed.push((left, scalar != 1)),
                (None, _) => products.push([left, Operand::Constant(scalar)]),
                (Some(right), 1) => products.push([left, right]),
                (Some(right), 2) => products.extend([[left, right]; 2]),
                (Some(right), _) => weighted.push(([left, right], scalar)),
            }
        }
        if !plain {
            products.extend(signed.drain(..).map(|(constant, _)| [constant, Operand::Constant(1)]));
        }
        LimbSum { kernels: self.kernels, field, signed, products, weighted }
    }

    /// Adds a sum to `target`, which may have fewer parts, or none.
    pub(super) fn add_onto(&self, target: &mut Vec<Poly>, sum: &Sum) -> Result<()> {
        let ring = &self.tables.ring;
        let shape = Shape { basis: sum.basis, log_len: ring.log_n() };
        let (count, mut work) = (ring.limb_count(sum.basis), 0);
        // Parts that are not changed in place, each with its new value.
        let mut shared: Vec<(usize, Poly)> = Vec::new();
        let mut fresh: Vec<(usize, Part, Limbs)> = Vec::new();
        let mut in_place: Vec<(Part, &mut Limbs)> = Vec::new();
        let parts = sum.parts().max(target.len());
        let mut polys = target.iter_mut();
        for index in 0..parts {
            let mut part = Part::new(sum, index);
            if let Some(poly) = polys.next() {
                let owned = poly.shape() == shape && poly.storage_mut::<Limbs>().is_some();
                if owned && !part.terms.is_empty() {
                    work += part.work() + 1;
                    in_place.extend(poly.storage_mut().map(|limbs| (part, limbs)));
                    continue;
                }
                part.terms.push((Weight::One, poly, None));
            }
            match part.operand(shape.log_len) {
                Some(poly) => shared.push((index, poly.clone())),
                None => {
                    work += part.work();
                    fresh.push((index, part, self.tables.pool.take(count, ring.n())?));
                }
            }
        }
        let stream = self.streams(fresh.len() * count);
        let mut jobs: Vec<_> = ring.indices(sum.basis).map(|prime| (prime, Vec::new())).collect();
        let kept =
            in_place.iter_mut().map(|(part, limbs)| (&*part, &mut **limbs, Base::Own, false));
        let new = fresh.iter_mut().map(|(_, part, limbs)| (&*part, limbs, Base::Zero, stream));
        for (part, limbs, base, stream) in kept.chain(new) {
            for ((_, outputs), words) in jobs.iter_mut().zip(limbs.iter_mut()) {
                outputs.push((part, Output { words, base, stream }));
            }
        }
        self.each(jobs, work * count * ring.n(), &|(prime, outputs)| {
            self.write_limbs(prime, outputs);
            Ok(())
        })?;
        shared.extend(fresh.into_iter().map(|(index, _, limbs)| (index, Poly::new(shape, limbs))));
        shared.sort_by_key(|(index, _)| *index);
        for (index, poly) in shared {
            match target.get_mut(index) {
                Some(old) => *old = poly,
                None => target.push(poly),
            }
        }
        Ok(())
    }

    /// The parts take turns on each tile, so that an operand they share is read from memory once.
    fn write_limbs(&self, prime: usize, outputs: Vec<(&Part, Output)>) {
        let mut sums: Vec<_> =
            outputs.into_iter().map(|(part, out)| (self.limb_sum(part, prime), out)).collect();
        let ahead = &mut Ahead::default();
        for [tile, next] in self.tiles_and_next() {
            for (sum, Output { words, base, stream }) in &mut sums {
                let out = Output { words: &mut words[tile.clone()], base: *base, stream: *stream };
                ahead.clear();
                sum.prefetch(&next, ahead);
                sum.write(&tile, out, ahead);
            }
        }
    }
}
