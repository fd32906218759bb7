//! Loads and stores: finds the state space, checks bounds and alignment, and moves the bytes.

use super::block::Machine;
use super::lanes::{Active, LANES, Lanes, each};
use super::{Depth, global};
use crate::fault::{Result, bail, ensure};
use crate::memory::{OFFSET_BITS, OFFSET_MASK, number};
use crate::ptx::{Access, Op, SHARED_BASE, Space};

/// The spaces that generic addresses reach through a window.
const WINDOWED: [Space; 3] = [Space::Shared, Space::Local, Space::Param];

/// The generic address of address 0 in `space`.
pub(super) fn window(space: Space) -> u64 {
    WINDOWED
        .iter()
        .position(|&windowed| windowed == space)
        .map_or(0, |index| (index as u64 + 1) << OFFSET_BITS)
}

/// The local memory of a block's threads.
#[derive(Default)]
pub(super) struct Local {
    bytes: Vec<u8>,
    initialized: Vec<bool>,
}

impl Local {
    pub fn reset(&mut self, bytes_each: usize, threads: usize) {
        let bytes = bytes_each * threads.next_multiple_of(LANES);
        self.bytes.resize(bytes, 0);
        self.initialized.clear();
        self.initialized.resize(bytes, false);
    }
}

/// The memory that all lanes of one access fall in.
struct Region {
    space: Space,
    /// The address of its first byte, as the instruction sees it.
    start: u64,
    host: *mut u8,
    length: u64,
}

impl Machine<'_> {
    #[inline(always)]
    pub(super) fn access(&mut self, op: &Op, access: Access, active: Active) -> Result {
        if let Some(address) = self.registers.uniform(op.registers[0]).filter(|_| !access.store) {
            let address = address.wrapping_add(op.immediate);
            let region = self.region(access, address)?;
            if matches!(region.space, Space::Param | Space::Const | Space::Global) {
                return self.broadcast(op, access, active, &region, address);
            }
        }

        // The lanes nearly always fall in one allocation, so this loop nearly always runs once.
        let mut remaining = active.mask;
        while remaining != 0 {
            let addresses = self.registers.get(op.registers[0]);
            let first =
                addresses[remaining.trailing_zeros() as usize % LANES].wrapping_add(op.immediate);
            let mut offsets = [0; LANES];
            let mut strays = 0;
            for lane in 0..LANES {
                offsets[lane] = addresses[lane].wrapping_add(op.immediate);
                strays |= offsets[lane] ^ first;
            }
            let mut mask = remaining;
            if number(strays) != 0 {
                mask = each(mask)
                    .filter(|&lane| number(offsets[lane] ^ first) == 0)
                    .fold(0, |mask, lane| mask | 1 << lane);
            }
            // The other lanes repeat the first, so that every lane can load without a test.
            each(!mask).for_each(|lane| offsets[lane] = first);
            let region = self.region(access, first)?;
            self.transfer(
                op,
                access,
                Active { mask, whole: active.whole && mask == active.mask },
                &region,
                &mut offsets,
            )?;
            remaining &= !mask;
        }
        Ok(())
    }

    #[inline(always)]
    fn region(&mut self, access: Access, address: u64) -> Result<Region> {
        let (space, base) = match (access.space, WINDOWED.get(number(address).wrapping_sub(1))) {
            (Space::Generic, Some(&space)) => (space, address & !OFFSET_MASK),
            (Space::Generic | Space::Global, _) => (Space::Global, address & !OFFSET_MASK),
            (space, _) => (space, 0),
        };
        let launch = self.launch;
        let constant = space == Space::Const
            || (space == Space::Global && base == launch.constants && base != 0);
        ensure!(
            !access.store || !(constant || space == Space::Param),
            "a write to read-only address {address:#x}"
        );
        let (start, (host, length)) = match space {
            Space::Shared => (base + SHARED_BASE, self.shared.bytes()),
            Space::Local => {
                (base, (self.local.bytes.as_mut_ptr(), launch.program.local_bytes as u64))
            }
            Space::Param => {
                (base, (launch.parameters.as_ptr().cast_mut(), launch.parameters.len() as u64))
            }
            Space::Const => (0, self.contents.allocation(launch.constants)?),
            Space::Global | Space::Generic => (base, self.contents.allocation(address)?),
        };
        Ok(Region { space, start, host, length })
    }

    #[inline(always)]
    fn check(&self, access: Access, region: &Region, offset: u64, lane: usize) -> Result {
        let size = access.bytes();
        if offset.saturating_add(size) <= region.length && offset & (size - 1) == 0 {
            return Ok(());
        }
        bail!(
            "{}: thread {} would {} {size} bytes at {:?} address {:#x}, offset {} in a region of {} bytes",
            if offset & (size - 1) == 0 { "out of bounds" } else { "misaligned" },
            self.first_thread + lane,
            access.verb(),
            region.space,
            region.start.wrapping_add(offset),
            offset as i64,
            region.length,
        )
    }

    /// A load of the same address in every lane.
    #[inline(always)]
    fn broadcast(
        &mut self,
        op: &Op,
        access: Access,
        active: Active,
        region: &Region,
        address: u64,
    ) -> Result {
        let offset = address.wrapping_sub(region.start);
        self.check(access, region, offset, active.mask.trailing_zeros() as usize)?;
        match region.space {
            Space::Global => global::broadcast(self, access, address, active.mask, true),
            Space::Const => {
                global::broadcast(self, access, self.launch.constants + offset, active.mask, false)
            }
            _ => {}
        }
        for (element, &result) in op.registers[1..=usize::from(access.count)].iter().enumerate() {
            // SAFETY: the whole vector was checked to be inside the region.
            let value = unsafe {
                load(
                    region.host.add(offset as usize + element * usize::from(access.width)),
                    access.width,
                )
            };
            self.registers.set_uniform(result, value, active);
        }
        Ok(())
    }

    /// `offsets` holds addresses on entry.
    #[inline(always)]
    fn transfer(
        &mut self,
        op: &Op,
        access: Access,
        active: Active,
        region: &Region,
        offsets: &mut Lanes,
    ) -> Result {
        let (mut highest, mut low_bits) = (0, 0);
        for offset in offsets.iter_mut() {
            *offset = offset.wrapping_sub(region.start);
            highest = highest.max(*offset);
            low_bits |= *offset;
        }
        if highest.saturating_add(access.bytes()) > region.length
            || low_bits & (access.bytes() - 1) != 0
        {
            each(active.mask)
                .try_for_each(|lane| self.check(access, region, offsets[lane], lane))?;
        }
        ensure!(
            !access.store || access.bytes() >= 4 || region.space == Space::Local,
            "unknown instruction: the rig tracks whole 4-byte words, and this stores part of one"
        );
        match region.space {
            Space::Global | Space::Generic => {
                global::request(self, access, region.start, offsets, active.mask, true)
            }
            Space::Const => {
                global::request(self, access, self.launch.constants, offsets, active.mask, false)
            }
            Space::Shared => {
                self.shared.request(access, offsets, active.mask, self.first_thread, self.at)
            }
            Space::Local => self.local_request(access, offsets, active.mask)?,
            Space::Param => {}
        }

        if access.store && region.space == Space::Global && self.launch.depth != Depth::Whole {
            return Ok(());
        }
        for (element, &register) in op.registers[1..=usize::from(access.count)].iter().enumerate() {
            let host = region.host.wrapping_add(element * usize::from(access.width));
            let place = |lane: usize| host.wrapping_add(offsets[lane] as usize);
            // SAFETY: every lane's offset was checked to be inside the region. Blocks on two host threads touch the
            // same bytes only in a kernel that the ledger then refuses.
            unsafe {
                if access.store {
                    let values = self.registers.get(register);
                    match access.width {
                        8 if active.mask == u64::MAX => (0..LANES).for_each(|lane| {
                            place(lane).cast::<u64>().write_unaligned(values[lane])
                        }),
                        8 => each(active.mask).for_each(|lane| {
                            place(lane).cast::<u64>().write_unaligned(values[lane])
                        }),
                        width => each(active.mask).for_each(|lane| {
                            place(lane).copy_from_nonoverlapping(
                                values[lane].to_le_bytes().as_ptr(),
                                width.into(),
                            );
                        }),
                    }
                } else if access.width == 8 {
                    self.registers.set(register, active, |lane| load(place(lane), 8));
                } else {
                    self.registers.set(register, active, |lane| load(place(lane), access.width));
                }
            }
        }
        Ok(())
    }

    /// Moves each offset into its own thread's memory.
    fn local_request(&mut self, access: Access, offsets: &mut Lanes, mask: u64) -> Result {
        for (lane, offset) in offsets.iter_mut().enumerate() {
            let (thread, address) = (self.first_thread + lane, *offset);
            *offset += (thread * self.launch.program.local_bytes) as u64;
            let flags = &mut self.local.initialized[*offset as usize..][..access.bytes() as usize];
            match (mask >> lane & 1 == 1, access.store) {
                (true, true) => flags.fill(true),
                (true, false) if flags.contains(&false) => {
                    bail!("uninitialized memory: thread {thread} reads local address {address:#x}")
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// # Safety
/// `width` bytes at `host` must be readable.
#[inline(always)]
unsafe fn load(host: *const u8, width: u8) -> u64 {
    // SAFETY: the caller's promise.
    unsafe {
        match width {
            8 => host.cast::<u64>().read_unaligned(),
            4 => host.cast::<u32>().read_unaligned().into(),
            2 => host.cast::<u16>().read_unaligned().into(),
            _ => host.read().into(),
        }
    }
}
