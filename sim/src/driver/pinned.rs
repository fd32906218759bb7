//! The host's side of a copy.
//!
//! A pageable source is staged before the call returns. A page-locked source must not change until the host has waited
//! for the copy. Until that wait, every destination holds only poison.

use std::collections::BTreeMap;
use std::sync::Arc;

use memmap2::{MmapMut, MmapRaw};

use crate::fault::{Result, bail, ensure, violation};
use crate::memory::Turn;
use crate::order::Step;

const POISON: u8 = 0xA5;

pub(super) struct InFlight {
    pub step: Arc<Step>,
    host: usize,
    /// What an upload read, or what a download will deliver.
    bytes: Vec<u8>,
    download: bool,
}

impl InFlight {
    fn overlaps(&self, host: usize, length: usize) -> bool {
        self.host < host + length && host < self.host + self.bytes.len()
    }
}

#[derive(Default)]
pub(crate) struct Pinned {
    buffers: BTreeMap<usize, MmapRaw>,
    in_flight: Vec<InFlight>,
}

/// # Safety
/// The range must be host memory that is valid for the use made of it, as the Driver API requires of a copy.
unsafe fn host_bytes<'a>(host: usize, length: usize) -> &'a mut [u8] {
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts_mut(std::ptr::with_exposed_provenance_mut(host), length) }
}

impl Pinned {
    pub(crate) fn allocate(&mut self, size: usize) -> Result<usize> {
        ensure!(size > 0, "an allocation of 0 bytes");
        let mut buffer = MmapMut::map_anon(size)
            .map_err(|error| violation!("cannot map {size} bytes: {error}"))?;
        buffer.fill(POISON);
        let host = buffer.as_mut_ptr().expose_provenance();
        self.buffers.insert(host, buffer.into());
        Ok(host)
    }

    pub(crate) fn free(&mut self, host: usize) -> Result {
        let Some(buffer) = self.buffers.remove(&host) else {
            bail!("freed memory: {host:#x} is not a page-locked allocation")
        };
        if let Some(copy) = self.in_flight.iter().find(|copy| copy.overlaps(host, buffer.len())) {
            bail!(
                "unordered streams: the host frees page-locked address {host:#x} without waiting for {}",
                copy.step.label
            );
        }
        Ok(())
    }

    /// Whether the range is page-locked.
    pub(super) fn holds(&self, host: usize, length: u64) -> Result<bool> {
        let end = self
            .buffers
            .range(..=host)
            .next_back()
            .map_or(0, |(start, buffer)| start + buffer.len());
        ensure!(
            host >= end || length <= (end - host) as u64,
            "out of bounds: {length} bytes at page-locked address {host:#x}"
        );
        Ok(host < end)
    }

    pub(super) fn upload(&mut self, turn: &Turn, host: usize, device: &mut [u8]) -> Result {
        let pinned = self.begin(turn, host, device.len(), false)?;
        // SAFETY: the caller of the API promised that the source is readable.
        device.copy_from_slice(unsafe {
            std::slice::from_raw_parts(std::ptr::with_exposed_provenance(host), device.len())
        });
        if pinned {
            self.in_flight.push(InFlight {
                step: turn.step.clone(),
                host,
                bytes: device.to_vec(),
                download: false,
            });
        }
        Ok(())
    }

    pub(super) fn download(&mut self, turn: &Turn, host: usize, device: &[u8]) -> Result {
        self.begin(turn, host, device.len(), true)?;
        // SAFETY: the caller of the API promised that the destination is writable.
        unsafe { host_bytes(host, device.len()) }.fill(POISON);
        let (step, bytes) = (turn.step.clone(), device.to_vec());
        self.in_flight.push(InFlight { step, host, bytes, download: true });
        Ok(())
    }

    /// Completes the copies that a new one conflicts with, which it must come after. Returns [`Self::holds`].
    fn begin(&mut self, turn: &Turn, host: usize, length: usize, download: bool) -> Result<bool> {
        let conflicts =
            |copy: &InFlight| (download || copy.download) && copy.overlaps(host, length);
        if let Some(copy) =
            self.in_flight.iter().find(|copy| conflicts(copy) && !turn.after.covers(&copy.step))
        {
            bail!(
                "unordered streams: {} uses host address {host:#x} too, and no event orders the two",
                copy.step.label
            );
        }
        self.settle(conflicts)?;
        self.holds(host, length as u64)
    }

    /// Completes the copies that are `done`.
    pub(super) fn settle(&mut self, done: impl Fn(&InFlight) -> bool) -> Result {
        for copy in self.in_flight.extract_if(.., |copy| done(copy)) {
            // SAFETY: `free` keeps a page-locked range while its copy is in flight. A pageable one is the caller's to keep.
            let host = unsafe { host_bytes(copy.host, copy.bytes.len()) };
            let untouched = if copy.download {
                host.iter().all(|&byte| byte == POISON)
            } else {
                *host == *copy.bytes
            };
            ensure!(
                untouched,
                "unordered streams: the host wrote to its address {:#x} without waiting for {}",
                copy.host,
                copy.step.label
            );
            if copy.download {
                host.copy_from_slice(&copy.bytes);
            }
        }
        Ok(())
    }
}
