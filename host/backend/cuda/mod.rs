//! The CUDA backend. An operation records its launches, submits them, and returns without waiting.

mod calls;
mod driver;
mod launches;
mod memory;
mod queue;
mod schedule;
mod selftest;
mod sums;
mod switching;
mod tables;
mod transforms;

use std::sync::{Arc, Mutex};

use ferrofhe_device::arguments::View;
use rayon::prelude::*;
pub use selftest::selftest;

use self::driver::{Gpu, Properties};
use self::memory::{Buffer, Pool};
use self::queue::{Queue, State};
use self::tables::stride;
use super::device::Device;
use super::{Backend, Diagonal, Fill, Form, GaloisKey, Key, Pair, Poly, Rounding, Shape, Sum};
use crate::Result;
use crate::math::{Basis, Ring};

/// Two streams let one batch's last blocks overlap the next batch's first, and share L2 least.
const DEFAULT_STREAMS: usize = 2;
/// No device runs more queues at once.
const MOST_STREAMS: usize = 32;

/// One ring on one device.
pub struct Cuda {
    ring: Arc<Ring>,
    limb_batch: Option<usize>,
    /// Held for the length of an operation: threads take turns to record.
    state: Mutex<State>,
    /// The constant bank points into it.
    twiddles: Option<Arc<Buffer>>,
    /// Dropped last, as it owns the context.
    pool: Arc<Pool>,
}

/// Completes a stored limb whose first `len` entries are written.
fn pad(limb: &mut [u64], len: usize, form: Form) {
    match form {
        Form::Coefficients => limb[len..].fill(0),
        Form::Evaluations => {
            (len..limb.len()).step_by(len).for_each(|at| limb.copy_within(..len, at))
        }
    }
}

impl Cuda {
    /// Loads the kernels and the ring's constants. An absent or unfit device is `Error::NoDevice`.
    pub fn open(ring: Arc<Ring>, device: &Device) -> Result<Self> {
        let streams = device.streams.unwrap_or(DEFAULT_STREAMS).min(MOST_STREAMS);
        let pool = Pool::new(Gpu::open(Properties::of(device.ordinal)?, streams)?);
        let state = Mutex::new(State::new(&ring)?);
        let mut cuda = Self { ring, limb_batch: device.limb_batch, state, twiddles: None, pool };
        let words = tables::twiddles(&cuda.ring);
        let twiddles = cuda.run(|queue| queue.upload(&words))?;
        cuda.pool.gpu.set_constants(&tables::constants(&cuda.ring, twiddles.address))?;
        cuda.twiddles = Some(twiddles);
        Ok(cuda)
    }

    fn run<T>(&self, record: impl FnOnce(&mut Queue) -> Result<T>) -> Result<T> {
        let mut queue = Queue::new(self)?;
        let result = record(&mut queue)?;
        queue.submit().map(|()| result)
    }

    fn buffer<'p>(&self, poly: &'p Poly) -> Option<&'p Arc<Buffer>> {
        poly.storage::<Arc<Buffer>>().filter(|buffer| Arc::ptr_eq(&buffer.pool, &self.pool))
    }

    /// An operand as the kernels take it. They check no bounds, so its limbs are checked here.
    fn view(&self, poly: &Poly, needed: Basis) -> View {
        let Shape { basis, log_len } = poly.shape();
        assert!(basis.limbs >= needed.limbs && basis.extended >= needed.extended, "too few limbs");
        let buffer = self.buffer(poly).expect("a polynomial of this backend");
        self.view_at(buffer.address, basis.limbs, log_len)
    }

    fn views(&self, pair: &Pair, needed: Basis) -> [View; 2] {
        pair.each_ref().map(|part| self.view(part, needed))
    }

    fn view_at(&self, address: u64, limbs: usize, log_len: u32) -> View {
        let (gap, shift) = (self.ring.q_count() - limbs, self.ring.log_n() - log_len);
        View { address, stride: stride(log_len) as u32, gap: gap as u16, shift: shift as u16 }
    }
}

impl Drop for Cuda {
    fn drop(&mut self) {
        // The device may still be reading the pinned memory.
        self.pool.gpu.settle();
    }
}

impl Backend for Cuda {
    fn ring(&self) -> &Ring {
        &self.ring
    }

    fn describe(&self) -> String {
        format!("cuda ({})", self.pool.gpu.properties.name)
    }

    fn holds(&self, poly: &Poly) -> bool {
        self.buffer(poly).is_some()
    }

    fn upload(&self, shape: Shape, form: Form, fill: &Fill) -> Result<Poly> {
        let (len, stride) = (1 << shape.log_len, stride(shape.log_len));
        let primes: Vec<usize> = self.ring.indices(shape.basis).collect();
        let mut words = vec![0; primes.len() * stride];
        words.par_chunks_mut(stride).zip(primes).try_for_each(|(limb, prime)| {
            fill(prime, &mut limb[..len]).map(|()| pad(limb, len, form))
        })?;
        self.run(|queue| queue.make_poly(shape, form, &words))
    }

    fn download(&self, poly: &Poly, basis: Basis, form: Form) -> Result<Vec<u64>> {
        let words = self.run(|queue| queue.read_poly(poly, basis, form))?;
        let (len, stride) = (1 << poly.shape().log_len, stride(poly.shape().log_len));
        if len == stride {
            return Ok(words);
        }
        Ok(words.chunks(stride).flat_map(|limb| &limb[..len]).copied().collect())
    }

    fn wait(&self) -> Result<()> {
        self.pool.gpu.enter()?;
        self.pool.gpu.wait()
    }

    fn combine(&self, sum: &Sum) -> Result<Vec<Poly>> {
        self.run(|queue| queue.combine(sum))
    }

    fn rescale(&self, sum: &Sum) -> Result<Vec<Poly>> {
        self.run(|queue| {
            let parts = queue.combine(sum)?;
            let pairs = parts.chunks(2).map(|parts| queue.rescale(parts, sum.basis.limbs));
            Ok(pairs.collect::<Result<Vec<_>>>()?.concat())
        })
    }

    fn relinearize(&self, sum: &Sum, key: &Key, drop: usize, rounding: Rounding) -> Result<Pair> {
        self.run(|queue| queue.relinearize(sum, key, drop, rounding))
    }

    fn rotate(
        &self,
        x: &Pair,
        limbs: usize,
        switches: &[GaloisKey],
        rounding: Rounding,
    ) -> Result<Vec<Pair>> {
        self.run(|queue| queue.rotate(x, limbs, switches, rounding))
    }

    fn baby_steps(
        &self,
        x: &Pair,
        limbs: usize,
        babies: &[GaloisKey],
        groups: &[Vec<Diagonal>],
    ) -> Result<Vec<Pair>> {
        self.run(|queue| queue.baby_steps(x, limbs, babies, groups))
    }

    fn giant_step(
        &self,
        x: &Pair,
        limbs: usize,
        switch: GaloisKey,
        onto: Option<&Pair>,
    ) -> Result<Pair> {
        self.run(|queue| queue.giant_step(x, limbs, switch, onto))
    }

    fn mod_down(&self, x: &Pair, limbs: usize, drop: usize) -> Result<Pair> {
        self.run(|queue| {
            queue.mod_down(self.views(x, Basis::qp(limbs)), limbs, drop, Rounding::Nearest)
        })
    }

    fn mod_raise(&self, x: &Pair, limbs: usize) -> Result<Pair> {
        self.run(|queue| queue.mod_raise(x, limbs))
    }
}
