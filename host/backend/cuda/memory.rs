//! Device memory, and the pinned memory through which the host fills it.
//!
//! Everything is ordered on the main stream, so a dropped buffer can be handed out again at once:
//! whatever uses it next is queued behind whatever used it last.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cust::memory::LockedBuffer;

use super::calls::{self, call, checked};
use super::driver::{Event, Gpu, named};
use crate::{Error, Result};

/// Dropped buffers are kept for reuse up to this fraction of the device's memory.
const IDLE_SHARE: usize = 8;

/// No lock here guards an invariant that a panic could break.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Idle {
    /// Sizes and addresses.
    blocks: BTreeSet<(usize, u64)>,
    bytes: usize,
}

/// Stream-ordered allocation, behind a cache that spares a steady workload its driver calls.
pub struct Pool {
    pub gpu: Gpu,
    idle: Mutex<Idle>,
}

/// Owned device memory.
pub struct Buffer {
    pub address: u64,
    pub bytes: usize,
    pub pool: Arc<Pool>,
}

impl Pool {
    pub fn new(gpu: Gpu) -> Arc<Self> {
        Arc::new(Self { gpu, idle: Mutex::default() })
    }

    /// At least `bytes`, and at most a quarter more; `None` if the device has no room.
    pub fn take(self: &Arc<Self>, bytes: usize) -> Result<Option<Buffer>> {
        let buffer = |(bytes, address)| Some(Buffer { address, bytes, pool: self.clone() });
        let mut idle = lock(&self.idle);
        if let Some(&block) = idle.blocks.range((bytes, 0)..=(bytes + bytes / 4, u64::MAX)).next() {
            idle.blocks.remove(&block);
            idle.bytes -= block.0;
            return Ok(buffer(block));
        }
        let mut address = 0;
        // SAFETY: the only pointer is to a live word.
        match unsafe {
            calls::cuMemAllocAsync(&mut address, bytes, self.gpu.main_stream().as_inner())
        } {
            calls::OUT_OF_MEMORY => Ok(None),
            status => checked("cuMemAllocAsync", status).map(|()| buffer((bytes, address))),
        }
    }

    /// Gives every idle block back to the driver, and says whether there was one.
    pub fn trim(&self) -> bool {
        let Idle { blocks, .. } = std::mem::take(&mut *lock(&self.idle));
        blocks.iter().for_each(|&(_, address)| self.free(address));
        !blocks.is_empty()
    }

    fn free(&self, address: u64) {
        let stream = self.gpu.main_stream().as_inner();
        // SAFETY: the block is this pool's and has no owner. If the device has failed, the next
        // operation reports it.
        _ = self.gpu.enter().and_then(|()| unsafe { call!(cuMemFreeAsync(address, stream)) });
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.trim();
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let mut idle = lock(&self.pool.idle);
        if idle.bytes + self.bytes <= self.pool.gpu.properties.memory / IDLE_SHARE {
            idle.blocks.insert((self.bytes, self.address));
            idle.bytes += self.bytes;
        } else {
            self.pool.free(self.address);
        }
    }
}

/// Pinned memory in two halves: the host fills one while the device reads the other.
///
/// A copy straight from pageable memory may make the host wait for the whole stream.
pub struct Staging {
    memory: LockedBuffer<u64>,
    /// For each half, the end of the copies out of it.
    drained: [Event; 2],
    half: usize,
    used: usize,
}

impl Staging {
    pub fn new(half_words: usize) -> Result<Self> {
        let memory = match LockedBuffer::new(&0, 2 * half_words) {
            Err(cust::error::CudaError::OutOfMemory) => {
                Err(Error::OutOfMemory { bytes: 16 * half_words })
            }
            result => named("cuMemAllocHost", result),
        }?;
        Ok(Self { memory, drained: [Event::new()?, Event::new()?], half: 0, used: 0 })
    }

    /// Queues a copy into `to`, from `offset` words on. It waits only when both halves are in use.
    pub fn copy(&mut self, to: &Buffer, offset: usize, words: &[u64]) -> Result<()> {
        assert!(8 * (offset + words.len()) <= to.bytes);
        let (stream, half_words) = (to.pool.gpu.main_stream(), self.memory.len() / 2);
        for (index, piece) in words.chunks(half_words).enumerate() {
            if self.used + piece.len() > half_words {
                self.drained[self.half].record(stream)?;
                self.drained[1 - self.half].wait()?;
                (self.half, self.used) = (1 - self.half, 0);
            }
            let staged = &mut self.memory[self.half * half_words + self.used..][..piece.len()];
            staged.copy_from_slice(piece);
            self.used += piece.len();
            let address = to.address + 8 * (offset + index * half_words) as u64;
            // SAFETY: the target was checked above, and the source is not written again until the
            // event of its half has passed.
            unsafe {
                call!(cuMemcpyHtoDAsync_v2(
                    address,
                    staged.as_ptr().cast(),
                    8 * piece.len(),
                    stream.as_inner()
                ))?;
            }
        }
        Ok(())
    }
}
