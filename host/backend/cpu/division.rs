//! Division by primes (rescaling and ModDown), and its opposite, raising the modulus.

use super::extension::{Needs, Rule, Source, SourceLimb};
use super::kernels::{Base, Operand, Output};
use super::memory::Limbs;
use super::ntt::next_tile;
use super::prefetch::Ahead;
use super::sums::Part;
use super::{Cpu, NTT_WORK, by_prime};
use crate::Result;
use crate::backend::{Poly, Rounding};
use crate::math::{Basis, Conversion};

impl Cpu {
    /// The source of a conversion from the given primes of a part, for each of `plan`.
    /// The evaluations go to `copies`, limb after limb, as far as there are any.
    pub(super) fn sources_of(
        &self,
        plan: &[(&Part, &Conversion)],
        rule: Rule,
        copies: Option<&mut Limbs>,
    ) -> Result<Vec<Source>> {
        let sources = plan.iter().map(|(_, from)| self.source(from, rule));
        let mut sources = sources.collect::<Result<Vec<_>>>()?;
        let (n, mut jobs, mut work) = (self.tables.ring.n(), Vec::new(), 0);
        let mut copies = copies.into_iter().flat_map(Limbs::iter_mut);
        for (source, &(part, from)) in sources.iter_mut().zip(plan) {
            jobs.extend(source.limbs().map(|limb| (part, limb, copies.next())));
            work += from.sources().len() * n * (part.work() + NTT_WORK);
        }
        // Neighbours then share their twiddles.
        jobs.sort_by_key(|(_, limb, _)| limb.prime);
        let stream = self.streams(jobs.len());
        self.each(jobs, work, &|(part, SourceLimb { prime, factor, words }, mut copy)| {
            let sum = self.limb_sum(part, prime);
            self.inverse(prime, words, factor, &mut |tile, words, ahead| {
                sum.prefetch(&next_tile(&tile, n), ahead);
                sum.write(&tile, Output::new(words), ahead);
                if let Some(copy) = &mut copy {
                    let copy = Output::new(&mut copy[tile]).streamed(stream);
                    self.kernels.add(
                        copy,
                        &[(Operand::Dense(words), false)],
                        &self.tables.fields[prime],
                        ahead,
                    );
                }
            });
            Ok(())
        })?;
        Ok(sources)
    }

    /// Each part less its residue modulo the primes of `by`, divided by them, over `limbs` limbs.
    pub(super) fn divide(
        &self,
        parts: &[Part],
        by: &Conversion,
        rule: Rule,
        limbs: usize,
    ) -> Result<Vec<Poly>> {
        let plan: Vec<_> = parts.iter().map(|part| (part, by)).collect();
        let remainders = self.sources_of(&plan, rule, None)?;
        let mut quotients = self.take(parts.len(), Basis::q(limbs))?;
        self.subtract_and_divide(&mut quotients, Some(parts), &remainders)?;
        Ok(self.polys(quotients, Basis::q(limbs)))
    }

    pub(super) fn mod_down_parts(
        &self,
        x: &[Poly],
        limbs: usize,
        drop: usize,
        rounding: Rounding,
    ) -> Result<Vec<Poly>> {
        let parts: Vec<Part> = x.iter().map(Part::of).collect();
        let by = Conversion::down(&self.tables.ring, limbs, drop);
        self.divide(&parts, &by, Rule::Convert(rounding), limbs - drop)
    }

    /// Sets each of `out` to (dividend − remainder) / M. Without `dividends`, `out` holds them.
    pub(super) fn subtract_and_divide(
        &self,
        out: &mut [Limbs],
        dividends: Option<&[Part]>,
        remainders: &[Source],
    ) -> Result<()> {
        let (ring, weights) = (&self.tables.ring, remainders[0].weights.clone());
        let (parts, dividends) = (out.len(), dividends.unwrap_or_default());
        let targets = by_prime(0..ring.q_count(), out);
        let stream = !dividends.is_empty() && self.streams(parts * targets.len());
        let work = parts + dividends.iter().map(Part::work).sum::<usize>();
        let needs = Needs { spare_tiles: 1, work };
        self.extend(remainders, targets, needs, &|mut remainders, mut out, spare| {
            let (prime, [spare]) = (remainders.prime, spare.first());
            let (field, divisor) = (&self.tables.fields[prime], weights.to(ring, prime).divisor);
            let sums: Vec<_> = dividends.iter().map(|part| self.limb_sum(part, prime)).collect();
            let ahead = &mut Ahead::default();
            for tile in self.tiles() {
                ahead.clear();
                sums.iter().for_each(|sum| sum.prefetch(&tile, ahead));
                if sums.is_empty() {
                    out.iter().for_each(|limb| ahead.push(&limb[tile.clone()]));
                }
                remainders.advance_lazily(&tile, ahead);
                for (part, remainder) in remainders.tiles(&tile, &[]).enumerate() {
                    let dividend = sums.get(part).map(|sum| sum.read(&tile, spare, ahead));
                    let base = dividend.map_or(Base::Own, Base::Other);
                    let out = Output { words: &mut out[part][tile.clone()], base, stream };
                    self.kernels.scale_lazy(out, remainder, divisor, field);
                }
            }
            Ok(())
        })
    }

    pub(super) fn mod_raise_parts(&self, x: &[Poly], limbs: usize) -> Result<Vec<Poly>> {
        let first = Conversion::new(&self.tables.ring, [0]);
        let parts: Vec<Part> = x.iter().map(Part::of).collect();
        let plan: Vec<_> = parts.iter().map(|part| (part, &first)).collect();
        let sources = self.sources_of(&plan, Rule::Centre, None)?;
        let mut raised = self.take(x.len(), Basis::q(limbs))?;
        let needs = Needs { spare_tiles: 0, work: x.len() };
        self.extend(
            &sources,
            by_prime(0..limbs, &mut raised),
            needs,
            &|mut lifted, mut out, _| {
                let ahead = &mut Ahead::default();
                for tile in self.tiles() {
                    ahead.clear();
                    lifted.advance(&tile, ahead);
                    for (part, (out, poly)) in out.iter_mut().zip(x).enumerate() {
                        let own = &self.limb(poly, 0)[tile.clone()];
                        let words = lifted.tiles(&tile, own).nth(part).unwrap_or(own);
                        out[tile.clone()].copy_from_slice(words);
                    }
                }
                Ok(())
            },
        )?;
        Ok(self.polys(raised, Basis::q(limbs)).into_iter().map(Poly::mod_raised).collect())
    }
}
