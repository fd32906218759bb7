//! Carries coefficients over to other primes and takes their NTT there: the common half of ModUp,
//! ModDown, rescaling and raising. Each target limb is used up tile by tile as its NTT
//! completes, while it is cached.

use std::ops::Range;
use std::sync::Arc;

use super::kernels::{Kernels, Sources, Target, Twiddles};
use super::memory::Limbs;
use super::ntt::next_tile;
use super::prefetch::Ahead;
use super::weights::Weights;
use super::{Cpu, NTT_WORK};
use crate::Result;
use crate::backend::Rounding;
use crate::math::Conversion;

/// A source of this many primes goes to all targets in one pass, which shares much of the work.
/// A narrower one goes to each target just before its NTT, and so stays in the cache.
const MIN_WIDE_SOURCE: usize = 3;

/// Which integer stands for a source's residues.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    Convert(Rounding),
    /// The same, but divided by P modulo the primes of Q. That costs nothing here, and spares a
    /// key switch from multiplying by P only to divide by it.
    ConvertOverSpecial(Rounding),
    /// The centred residue of a single prime.
    Centre,
}

/// The coefficients yᵢ of a base conversion.
pub struct Source {
    pub weights: Arc<Weights>,
    /// The consumer already has the result for the primes below this index, as for the source's own.
    pub known_below: usize,
    rule: Rule,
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
        prime < self.known_below || self.weights.sources.contains(&prime)
    }

    fn width(&self) -> usize {
        self.weights.sources.len()
    }

    fn is_wide(&self) -> bool {
        self.width() >= MIN_WIDE_SOURCE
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

/// For each target prime, its limb of each wide source.
type Converted<'a> = Vec<Vec<Option<&'a mut [u64]>>>;

impl Cpu {
    /// A source whose limbs are yet to be filled.
    pub(super) fn source(&self, from: &Conversion, rule: Rule) -> Result<Source> {
        let limbs = self.tables.pool.take(from.sources().len(), self.tables.ring.n())?;
        let weights = self.tables.weights(from, matches!(rule, Rule::ConvertOverSpecial(_)));
        Ok(Source { weights, known_below: 0, rule, limbs })
    }

    /// Takes filled sources to each target prime, and hands the result to `consume`.
    pub(super) fn extend<T: Send>(
        &self,
        sources: &[Source],
        targets: Vec<(usize, T)>,
        needs: Needs,
        consume: &Consume<T>,
    ) -> Result<()> {
        let primes: Vec<usize> = targets.iter().map(|(prime, _)| *prime).collect();
        let mut buffers = Vec::new();
        let converted = self.convert_wide(sources, &primes, &mut buffers)?;
        let scratch = self.scratch(sources, primes.len(), needs)?;
        let jobs = targets.into_iter().zip(converted).collect();
        self.each_with(jobs, scratch, &|((prime, target), limbs), (narrow, spare)| {
            consume(self.convert_narrow(sources, prime, limbs, narrow), target, spare)
        })
    }

    /// Something to time: the conversion of an extended polynomial from P to Q, and nothing else.
    #[cfg(feature = "internals")]
    pub fn bare_conversion(&self, poly: &crate::backend::Poly) -> Result<impl Fn() -> Result<()>> {
        let limbs = poly.shape().basis.limbs;
        let (part, from) = (super::Part::of(poly), Conversion::down(&self.tables.ring, limbs, 0));
        let sources =
            self.sources_of(&[(&part, &from)], Rule::Convert(Rounding::Uncorrected), None)?;
        let primes = Vec::from_iter(0..limbs);
        Ok(move || self.convert_wide(&sources, &primes, &mut Vec::new()).map(drop))
    }

    /// For each thread, limbs for the narrow sources, and spare tiles.
    fn scratch(
        &self,
        sources: &[Source],
        targets: usize,
        needs: Needs,
    ) -> Result<Vec<(Limbs, Limbs)>> {
        let (n, pool) = (self.tables.ring.n(), &self.tables.pool);
        let narrow = sources.iter().filter(|source| !source.is_wide()).count();
        let threads = self.threads.worth(targets * n * (sources.len() * NTT_WORK + needs.work));
        let scratch =
            |_| Ok((pool.take(narrow, n)?, pool.take(needs.spare_tiles, self.tile_len())?));
        (0..threads.min(targets)).map(scratch).collect()
    }

    fn convert_wide<'a>(
        &self,
        sources: &[Source],
        primes: &[usize],
        buffers: &'a mut Vec<Limbs>,
    ) -> Result<Converted<'a>> {
        let n = self.tables.ring.n();
        let reached = |source: &Source| -> Vec<usize> {
            primes.iter().copied().filter(|&prime| source.is_wide() && !source.has(prime)).collect()
        };
        let reached: Vec<Vec<usize>> = sources.iter().map(reached).collect();
        for primes in &reached {
            buffers.push(self.tables.pool.take(primes.len(), n)?);
        }
        let stream = self.streams(reached.iter().map(Vec::len).sum());
        let work =
            n * sources.iter().zip(&reached).map(|(s, to)| s.width() * to.len() / 2).sum::<usize>();
        let span = (n / self.threads.worth(work).next_power_of_two() / 4).max(self.tile_len());
        let mut jobs = Vec::new();
        for ((source, primes), buffer) in sources.iter().zip(&reached).zip(&mut *buffers) {
            let mut limbs: Vec<_> = buffer.iter_mut().map(|limb| limb.chunks_mut(span)).collect();
            for start in (0..n).step_by(span).filter(|_| !primes.is_empty()) {
                let spans = primes.iter().copied().zip(limbs.iter_mut().filter_map(Iterator::next));
                jobs.push((source, start, Vec::from_iter(spans)));
            }
        }
        self.each(jobs, work, &|(source, start, mut spans)| {
            self.convert(source, start, &mut spans, stream);
            Ok(())
        })?;
        let mut limbs: Vec<_> = buffers.iter_mut().map(Limbs::iter_mut).collect();
        let target = |prime| {
            let sources = reached.iter().zip(&mut limbs);
            sources
                .map(|(to, limbs)| if to.contains(prime) { limbs.next() } else { None })
                .collect()
        };
        Ok(primes.iter().map(target).collect())
    }

    fn convert_narrow<'a>(
        &'a self,
        sources: &[Source],
        prime: usize,
        mut limbs: Vec<Option<&'a mut [u64]>>,
        scratch: &'a mut Limbs,
    ) -> Extended<'a> {
        let missing = sources.iter().zip(&mut limbs).filter(|(s, _)| !s.is_wide() && !s.has(prime));
        for ((source, limb), words) in missing.zip(scratch.iter_mut()) {
            self.convert(source, 0, &mut [(prime, words)], false);
            *limb = Some(words);
        }
        let twiddles = self.tables.twiddles(prime, self.kernels);
        Extended { prime, limbs, twiddles, kernels: self.kernels }
    }

    /// Fills equally long spans of target limbs, which begin at the entry `start`.
    fn convert(
        &self,
        source: &Source,
        start: usize,
        spans: &mut [(usize, &mut [u64])],
        stream: bool,
    ) {
        let (ring, weights, fields) = (&self.tables.ring, &*source.weights, &self.tables.fields);
        let range = start..start + spans[0].1.len();
        let limbs: Vec<&[u64]> = source.limbs.iter().map(|limb| &limb[range.clone()]).collect();
        let (Rule::Convert(rounding) | Rule::ConvertOverSpecial(rounding)) = source.rule else {
            for (prime, words) in spans {
                self.kernels.lift(
                    words,
                    limbs[0],
                    ring.modulus(weights.sources[0]).value,
                    &fields[*prime],
                );
            }
            return;
        };
        let mut targets = Vec::new();
        for (prime, words) in spans {
            targets.push(Target {
                words,
                field: &fields[*prime],
                weights: weights.to(ring, *prime),
            });
        }
        let sources = Sources { limbs: &limbs, weights, nearest: rounding == Rounding::Nearest };
        self.kernels.convert(&mut targets, sources, stream);
    }
}
