//! Carries coefficients over to other primes and transforms them there: the common half of ModUp,
//! ModDown, rescaling and raising. A few target limbs exist at a time, and each is used up tile by
//! tile as its transform completes.

use std::ops::Range;
use std::sync::Arc;

use super::kernels::{Kernels, MAX_TARGETS, Target, Twiddles, tiles};
use super::memory::Limbs;
use super::prefetch::Ahead;
use super::tables::Weights;
use super::transforms::next_tile;
use super::{Cpu, TRANSFORM_WORK};
use crate::Result;
use crate::backend::Rounding;
use crate::math::{Conversion, Fraction};

/// The most converted limbs that a thread holds at once, unless one target alone needs more.
const MAX_HELD_LIMBS: usize = 16;

/// Which integer stands for a source's residues.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Convert(Rounding),
    /// The centred residue of a single prime.
    Centre,
}

/// The coefficients yᵢ of a base conversion.
pub struct Source {
    pub weights: Arc<Weights>,
    rule: Rule,
    /// One limb for each prime; with [`Rounding::Nearest`], one more for the overflow.
    limbs: Limbs,
}

/// A limb of a [`Source`], to be filled with coefficients times `factor`.
pub struct SourceLimb<'a> {
    pub prime: usize,
    pub factor: u64,
    pub words: &'a mut [u64],
}

impl Source {
    pub fn limbs(&mut self) -> impl Iterator<Item = SourceLimb<'_>> {
        let primes = self.weights.sources.iter().zip(&self.weights.input_factors);
        let limb = |((&prime, &factor), words)| SourceLimb { prime, factor, words };
        primes.zip(self.limbs.iter_mut()).map(limb)
    }

    fn has(&self, prime: usize) -> bool {
        self.weights.sources.contains(&prime)
    }
}

/// The sources at one target prime, on their way to evaluations.
pub struct Extended<'a> {
    pub prime: usize,
    /// For each source; `None` if the prime is one of its own.
    limbs: Vec<Option<&'a mut [u64]>>,
    twiddles: Twiddles<'a>,
    kernels: &'static dyn Kernels,
}

impl Extended<'_> {
    /// Completes the next tile of every limb as lazy words, fetching `ahead` meanwhile.
    pub fn advance_lazily(&mut self, tile: &Range<usize>, ahead: &mut Ahead) {
        let len = self.twiddles.values.len();
        self.twiddles.prefetch(&next_tile(tile, len), len, ahead);
        for limb in self.limbs.iter_mut().flatten() {
            self.kernels.forward(limb, tile.clone(), &self.twiddles, ahead);
        }
    }

    /// As [`Extended::advance_lazily`], then reduces.
    pub fn advance(&mut self, tile: &Range<usize>, ahead: &mut Ahead) {
        self.advance_lazily(tile, ahead);
        for limb in self.limbs.iter_mut().flatten() {
            self.kernels.reduce(&mut limb[tile.clone()], self.twiddles.field);
        }
    }

    /// A completed tile of each source; `own` stands in for the one that has this prime.
    pub fn tiles<'b>(
        &'b self,
        tile: &Range<usize>,
        own: &'b [u64],
    ) -> impl Iterator<Item = &'b [u64]> + use<'b> {
        let tile = tile.clone();
        self.limbs.iter().map(move |limb| limb.as_ref().map_or(own, |limb| &limb[tile.clone()]))
    }
}

/// Uses up one target: its limbs, what the caller attached to it, and spare tiles.
pub type Consume<'a, T> = dyn Fn(Extended, T, &mut Limbs) -> Result<()> + Sync + 'a;

/// What a consumer needs beside its target.
#[derive(Clone, Copy)]
pub struct Needs {
    pub spare_tiles: usize,
    /// In passes over a limb.
    pub work: usize,
}

impl Cpu {
    /// A source whose limbs are yet to be filled.
    pub(super) fn source(&self, from: &Conversion, rule: Rule) -> Result<Source> {
        let count = from.sources().len() + usize::from(rule == Rule::Convert(Rounding::Nearest));
        let limbs = self.tables.pool.take(count, self.tables.ring.n())?;
        Ok(Source { weights: self.tables.weights(from), rule, limbs })
    }

    fn estimate_overflows(&self, sources: &mut [Source]) -> Result<()> {
        let (ring, mut jobs, mut work) = (&self.tables.ring, Vec::new(), 0);
        for source in sources.iter_mut().filter(|s| s.rule == Rule::Convert(Rounding::Nearest)) {
            let mut limbs = source.limbs.iter_mut();
            let fractions = source.weights.sources.iter().map(|&p| ring.modulus(p).value);
            let residues = fractions.zip(&mut limbs).map(|(q, limb)| (&*limb, Fraction::new(q)));
            let residues: Vec<_> = residues.collect();
            work += residues.len() * ring.n();
            jobs.extend(limbs.map(|overflow| (overflow, residues.clone())));
        }
        self.each(jobs, work, &|(overflow, residues)| {
            self.kernels.overflow(overflow, &residues);
            Ok(())
        })
    }

    /// Takes filled sources to each target prime, and hands the result to `consume`.
    pub(super) fn extend<T: Send>(
        &self,
        sources: &mut [Source],
        targets: Vec<(usize, T)>,
        needs: Needs,
        consume: &Consume<T>,
    ) -> Result<()> {
        self.estimate_overflows(sources)?;
        let (n, count) = (self.tables.ring.n(), targets.len());
        let widths = sources.iter().map(|source| source.weights.sources.len());
        let passes = widths.clone().sum::<usize>() + sources.len() * TRANSFORM_WORK + needs.work;
        let threads = self.threads.worth(count * n * passes).min(count);
        // Targets share a pass over the sources, which pays if the sources are many.
        let most = widths.max().unwrap_or(1).min(MAX_HELD_LIMBS / sources.len().max(1));
        let most = most.clamp(1, MAX_TARGETS);
        let batches = count.div_ceil(most).next_multiple_of(threads).min(count);
        let mut targets = targets.into_iter();
        let batch =
            |index| targets.by_ref().take((count + batches - 1 - index) / batches).collect();
        let jobs: Vec<Vec<(usize, T)>> = (0..batches).map(batch).collect();
        let scratch = |_| {
            let held = self.tables.pool.take(count.div_ceil(batches) * sources.len(), n)?;
            Ok((held, self.tables.pool.take(needs.spare_tiles, self.tile_len())?))
        };
        let scratch = (0..threads).map(scratch).collect::<Result<_>>()?;
        self.each_with(jobs, scratch, &|batch, (held, spare)| {
            let primes: Vec<usize> = batch.iter().map(|(prime, _)| *prime).collect();
            let mut all = self.convert(sources, &primes, held).into_iter().zip(batch);
            all.try_for_each(|(extended, (_, target))| consume(extended, target, spare))
        })
    }

    fn convert<'a>(
        &'a self,
        sources: &[Source],
        primes: &[usize],
        held: &'a mut Limbs,
    ) -> Vec<Extended<'a>> {
        let (ring, kernels, mut held) = (&self.tables.ring, self.kernels, held.iter_mut());
        let extended = |&prime: &usize| {
            let limb = |source: &Source| if source.has(prime) { None } else { held.next() };
            let limbs = sources.iter().map(limb).collect();
            Extended { prime, limbs, twiddles: self.tables.twiddles(prime), kernels }
        };
        let mut all: Vec<Extended> = primes.iter().map(extended).collect();
        for (index, source) in sources.iter().enumerate() {
            let limbs: Vec<&[u64]> = source.limbs.iter().collect();
            let mut targets = Vec::new();
            for Extended { prime, limbs, twiddles, .. } in &mut all {
                if let Some(words) = &mut limbs[index] {
                    let weights = &source.weights.to(ring, *prime).weights;
                    targets.push(Target { words, field: twiddles.field, weights });
                }
            }
            if source.rule == Rule::Centre {
                let from = ring.modulus(source.weights.sources[0]).value;
                targets.into_iter().for_each(|t| kernels.lift(t.words, limbs[0], from, t.field));
            } else {
                kernels.convert(&mut targets, &limbs);
            }
        }
        all
    }

    /// The tiles of a limb of full length.
    pub(super) fn tiles(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        tiles(self.tables.ring.n())
    }
}
