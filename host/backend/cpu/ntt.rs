//! NTTs of whole limbs, and the way in and out of the backend.

use std::ops::Range;

use super::kernels::{self, Method, Twiddles, tiles};
use super::prefetch::Ahead;
use super::{Cpu, NTT_WORK};
use crate::backend::{Fill, Form, Poly, Shape};
use crate::math::Basis;
use crate::{Error, Result};

/// Writes a tile of a limb just before its NTT, and queues what the next tile will read.
pub type FillTile<'a> = dyn FnMut(Range<usize>, &mut [u64], &mut Ahead) + 'a;

/// The tile after this one; it is empty at the end of the limb.
pub fn next_tile(tile: &Range<usize>, len: usize) -> Range<usize> {
    tile.end..len.min(tile.end + tile.len())
}

impl Twiddles<'_> {
    /// Queues the twiddles of a tile's last stages, ahead of all else.
    pub fn prefetch(&self, tile: &Range<usize>, len: usize, ahead: &mut Ahead) {
        for stage in 1..=8.min(len.ilog2()) {
            let range = (len + tile.start) >> stage..(len + tile.end) >> stage;
            ahead.push_first(&self.values[range.clone()]);
            if self.method != Method::Double {
                ahead.push_first(&self.companions[range]);
            }
        }
    }
}

impl Cpu {
    /// Takes a limb of reduced residues to the other form, in place and on the calling thread.
    ///
    /// Its length is a power of two from 16 to N. No copy of it is left anywhere.
    pub fn transform_limb(&self, prime: usize, from: Form, limb: &mut [u64]) {
        if from == Form::Evaluations {
            return self.inverse(prime, limb, 1, &mut |_, _, _| {});
        }
        let (len, kernels) = (limb.len(), kernels::for_length(self.kernels, limb.len()));
        let (twiddles, ahead) = (self.tables.twiddles(prime, kernels), &mut Ahead::default());
        kernels.prepare(limb, twiddles.field);
        for tile in tiles(len) {
            ahead.clear();
            twiddles.prefetch(&next_tile(&tile, len), len, ahead);
            kernels.forward(limb, tile.clone(), &twiddles, ahead);
            kernels.reduce(&mut limb[tile], twiddles.field);
        }
    }

    /// Takes the evaluations that `fill` leaves in a limb to their coefficients times `factor`.
    pub(super) fn inverse(&self, prime: usize, limb: &mut [u64], factor: u64, fill: &mut FillTile) {
        let (len, kernels) = (limb.len(), kernels::for_length(self.kernels, limb.len()));
        let (twiddles, ahead) = (self.tables.twiddles(prime, kernels), &mut Ahead::default());
        let modulus = &twiddles.field.modulus;
        // The length divides q − 1, which gives its inverse.
        let factor = modulus.mul(factor, modulus.neg((modulus.value - 1) >> len.ilog2()));
        for tile in tiles(len) {
            ahead.clear();
            fill(tile.clone(), &mut limb[tile.clone()], ahead);
            let next = next_tile(&tile, len);
            twiddles.prefetch(&(len - next.end..len - next.start), len, ahead);
            kernels.inverse(limb, tile, &twiddles, factor, ahead);
        }
    }

    pub(super) fn upload_poly(&self, shape: Shape, form: Form, fill: &Fill) -> Result<Poly> {
        let (ring, len) = (&self.tables.ring, 1 << shape.log_len);
        let mut limbs = self.tables.pool.take(ring.limb_count(shape.basis), len)?;
        let jobs: Vec<_> = ring.indices(shape.basis).zip(limbs.iter_mut()).collect();
        let work = jobs.len() * len * NTT_WORK;
        self.each(jobs, work, &|(prime, limb)| {
            fill(prime, limb)?;
            if form == Form::Coefficients {
                self.transform_limb(prime, form, limb);
            }
            Ok(())
        })?;
        Ok(Poly::new(shape, limbs))
    }

    pub(super) fn download_poly(&self, poly: &Poly, basis: Basis, form: Form) -> Result<Vec<u64>> {
        let (ring, len) = (&self.tables.ring, 1 << poly.shape().log_len);
        let (mut words, count) = (Vec::new(), ring.limb_count(basis) * len);
        words.try_reserve_exact(count).map_err(|_| Error::OutOfMemory { bytes: 8 * count })?;
        ring.indices(basis).for_each(|prime| words.extend_from_slice(self.limb(poly, prime)));
        if form == Form::Coefficients {
            let jobs = ring.indices(basis).zip(words.chunks_exact_mut(len)).collect();
            self.each(jobs, count * NTT_WORK, &|(prime, limb)| {
                self.transform_limb(prime, Form::Evaluations, limb);
                Ok(())
            })?;
        }
        Ok(words)
    }
}
