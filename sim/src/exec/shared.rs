//! A block's shared memory.
//!
//! Its uses are recorded, and checked when the block ends. Nearly every block leaves the same trace as some earlier
//! one, and then a comparison stands in for the check.

use super::lanes::{LANES, Lanes, each, warps};
use super::races::Races;
use crate::counts::Counts;
use crate::fault::Result;
use crate::ptx::{Access, Program};

const BANKS: usize = 32;
const REMEMBERED_TRACES: usize = 64;

#[derive(Clone, PartialEq)]
enum Event {
    Request { access: Access, op: u32, first_thread: u32, mask: u64 },
    BlockBarrier,
    WarpBarrier(u8),
}

#[derive(Clone, Default, PartialEq)]
struct Trace {
    events: Vec<Event>,
    /// For each request.
    offsets: Vec<[u32; LANES]>,
}

#[derive(Default)]
pub(super) struct Shared {
    bytes: Vec<u8>,
    trace: Trace,
    /// Traces that passed, and their counts. The most recently used is first.
    passed: Vec<(Trace, Counts)>,
}

impl Shared {
    pub fn reset(&mut self, bytes: usize) {
        self.bytes.resize(bytes, 0);
        self.trace.events.clear();
        self.trace.offsets.clear();
    }

    pub fn bytes(&mut self) -> (*mut u8, u64) {
        (self.bytes.as_mut_ptr(), self.bytes.len() as u64)
    }

    pub fn block_barrier(&mut self) {
        self.trace.events.push(Event::BlockBarrier);
    }

    pub fn warp_barrier(&mut self, warp: usize) {
        self.trace.events.push(Event::WarpBarrier(warp as u8));
    }

    /// Records an access at aligned `offsets` that are in bounds.
    #[inline(always)]
    pub fn request(
        &mut self,
        access: Access,
        offsets: &Lanes,
        mask: u64,
        first_thread: usize,
        op: usize,
    ) {
        self.trace.events.push(Event::Request {
            access,
            op: op as u32,
            first_thread: first_thread as u32,
            mask,
        });
        let mut narrow = [0; LANES];
        narrow.iter_mut().zip(offsets).for_each(|(narrow, &offset)| *narrow = offset as u32);
        self.trace.offsets.push(narrow);
    }

    /// Checks and counts what the block did.
    pub fn check(&mut self, program: &Program, counts: &mut Counts) -> Result {
        match self.passed.iter().position(|(trace, _)| *trace == self.trace) {
            Some(index) => self.passed[..=index].rotate_right(1),
            None => {
                self.passed.truncate(REMEMBERED_TRACES - 1);
                self.passed.insert(0, (self.trace.clone(), self.replay(program)?));
            }
        }
        counts.add(&self.passed[0].1);
        Ok(())
    }

    fn replay(&self, program: &Program) -> Result<Counts> {
        let (mut races, mut counts) = (Races::new(self.bytes.len()), Counts::default());
        let mut requests = self.trace.offsets.iter();
        for event in &self.trace.events {
            match *event {
                Event::BlockBarrier => races.block_barrier()?,
                Event::WarpBarrier(warp) => races.warp_barrier(warp.into())?,
                Event::Request { access, op, first_thread, mask } => {
                    let offsets = requests.next().expect("each request has its offsets");
                    each(mask)
                        .try_for_each(|lane| {
                            races.access(access, offsets[lane], first_thread + lane as u32)
                        })
                        .map_err(|fault| fault.within(program.describe(op as usize)))?;
                    counts.shared_requests += warps(mask).count() as u64;
                    counts.bank_conflicts +=
                        bank_conflicts(offsets, mask, access.bytes().div_ceil(4) as usize);
                }
            }
        }
        Ok(counts)
    }
}

/// The extra passes that an access takes. Hardware serves 128 bytes a pass: a warp of 4-byte accesses, half a warp
/// of 8-byte ones, or a quarter of 16-byte ones. Lanes that use the same address share a pass.
fn bank_conflicts(offsets: &[u32; LANES], mask: u64, words: usize) -> u64 {
    let (lanes, shift) = (BANKS / words, 2 + words.trailing_zeros());
    let bank = |offset: u32| (offset >> shift) as usize & (lanes - 1);
    let mut conflicts = 0;
    for first in (0..LANES).step_by(lanes) {
        let phase = mask & (u64::MAX >> (LANES - lanes)) << first;
        let banks =
            offsets[first..][..lanes].iter().fold(0u64, |banks, &offset| banks | 1 << bank(offset));
        if phase == 0 || banks.count_ones() as usize == lanes {
            continue;
        }
        let (mut latest, mut passes) = ([u32::MAX; BANKS], [0u8; BANKS]);
        for lane in each(phase) {
            let (offset, bank) = (offsets[lane], bank(offsets[lane]));
            let repeated =
                || each(phase & ((1 << lane) - 1)).any(|earlier| offsets[earlier] == offset);
            if latest[bank] != offset && (passes[bank] == 0 || !repeated()) {
                passes[bank] += 1;
            }
            latest[bank] = offset;
        }
        conflicts += passes.into_iter().max().map_or(0, |most| u64::from(most) - 1);
    }
    conflicts
}
