//! Stream-ordered allocation, and freeing.
//!
//! A driver may hand out a freed block before the stream has passed the free, but promises nothing.
//! Here the block stays charged to the device until the host has waited for its free.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Driver, Handle};
use crate::fault::{Result, ensure};
use crate::memory::Origin;
use crate::order::{Clock, Step};

/// The size of each block that a pool has reserved, by its address.
#[derive(Default)]
pub(crate) struct Pool(HashMap<u64, u64>);

pub(super) struct QueuedFree {
    step: Arc<Step>,
    address: u64,
    size: u64,
}

impl Driver {
    fn check_pools(&self) -> Result {
        ensure!(self.has_pools, "unknown call: this device has no memory pools");
        Ok(())
    }

    pub(crate) fn new_pool(&mut self) -> Result<Handle> {
        self.check_pools().map(|()| self.objects.pools.insert(Pool::default()))
    }

    pub(crate) fn reserved_by(&mut self, pool: Handle) -> Result<u64> {
        Ok(self.objects.pools.get(pool)?.0.values().sum())
    }

    /// With no `pool`, from the device's default one.
    pub(crate) fn allocate_in_stream(
        &mut self,
        size: u64,
        pool: Option<Handle>,
        stream: Handle,
    ) -> Result<u64> {
        self.check_pools()?;
        let turn = self.take_turn(stream, "the allocation")?;
        let address = self.memory.allocate(size, Origin::Program)?;
        self.memory.claim(&turn, address)?;
        if let Some(pool) = pool {
            self.objects.pools.get(pool)?.0.insert(address, size);
        }
        Ok(address)
    }

    /// Frees in the order of `stream`, or else at once. NVIDIA says only that `cuMemFree` may wait, so it does not.
    pub(crate) fn free(&mut self, address: u64, stream: Option<Handle>) -> Result {
        ensure!(
            !self.memory.is_in_module(address),
            "address {address:#x} is a module's variable, not an allocation"
        );
        let turn = match stream {
            Some(stream) => self.check_pools().and_then(|()| self.take_turn(stream, "the free"))?,
            None => {
                let turn =
                    self.turn_after(&mut Clock::default(), "the free on the host".to_owned());
                self.finished.join(&turn.after);
                turn
            }
        };
        let (_, size) = self.memory.contents.allocation(address)?;
        self.memory.free(&turn, address)?;
        self.memory.awaiting_release += size;
        self.queued_frees.push(QueuedFree { step: turn.step, address, size });
        if stream.is_none() {
            self.release_finished_frees();
        }
        Ok(())
    }

    pub(super) fn release_finished_frees(&mut self) {
        for free in self.queued_frees.extract_if(.., |free| self.finished.covers(&free.step)) {
            self.memory.awaiting_release -= free.size;
            self.objects.pools.0.values_mut().for_each(|pool| _ = pool.0.remove(&free.address));
        }
    }
}
