//! A block's shared memory: races, uninitialized reads and bank conflicts.

use super::lanes::{LANES, Lanes, WARP, each, warps};
use crate::counts::Counts;
use crate::fault::{Fault, Result, ensure, violation};
use crate::ptx::{Access, SHARED_BASE};

/// A stamp says when and by whom a word was used: a time, then this many bits that name a thread, a warp or many.
const WHO_BITS: u32 = 11;
const WHO_MASK: u32 = (1 << WHO_BITS) - 1;
const FIRST_WARP: u32 = 1024;
const SEVERAL_WARPS: u32 = WHO_MASK;
const BANKS: usize = 32;

/// The stamps of a word's last write, and of its reads since then. Time 0 means never.
#[derive(Clone, Copy, Default, PartialEq)]
struct Stamps {
    write: u32,
    read: u32,
}

#[derive(Default)]
pub(super) struct Shared {
    bytes: Vec<u8>,
    words: Vec<Stamps>,
    /// The time, shifted as in a stamp. Each barrier advances it.
    now: u32,
    /// The time at which the block last left a barrier.
    block_time: u32,
    /// The time at which each warp last left a warp barrier.
    warp_times: [u32; 32],
}

fn warp_of(stamp: u32) -> u32 {
    let who = stamp & WHO_MASK;
    who.checked_sub(FIRST_WARP).unwrap_or(who / WARP as u32)
}

impl Shared {
    pub fn reset(&mut self, bytes: usize) {
        self.bytes.resize(bytes, 0);
        self.words.clear();
        self.words.resize(bytes.div_ceil(4), Stamps::default());
        (self.now, self.block_time, self.warp_times) = (1 << WHO_BITS, 1 << WHO_BITS, [0; 32]);
    }

    pub fn bytes(&mut self) -> (*mut u8, u64) {
        (self.bytes.as_mut_ptr(), self.bytes.len() as u64)
    }

    fn advance(&mut self) -> Result<u32> {
        ensure!(
            self.now < !WHO_MASK,
            "a block passed two million barriers, more than the rig can track"
        );
        self.now += 1 << WHO_BITS;
        Ok(self.now)
    }

    pub fn block_barrier(&mut self) -> Result {
        self.advance().map(|now| self.block_time = now)
    }

    pub fn warp_barrier(&mut self, warp: usize) -> Result {
        self.advance().map(|now| self.warp_times[warp] = now)
    }

    /// Whether the use that left `stamp` is ordered before what `thread` does now.
    #[inline(always)]
    fn precedes(&self, stamp: u32, thread: u32) -> bool {
        let warp = thread / WARP as u32;
        stamp < self.block_time
            || stamp & WHO_MASK == thread
            || (warp_of(stamp) == warp && stamp < self.warp_times[warp as usize])
    }

    /// The stamps after `thread` uses a word, or `None` if it may not.
    #[inline(always)]
    fn stamp(&self, old: Stamps, store: bool, thread: u32) -> Option<Stamps> {
        let follows_reads = self.precedes(old.read, thread);
        if !self.precedes(old.write, thread) {
            None
        } else if store {
            follows_reads.then_some(Stamps { write: self.now | thread, read: 0 })
        } else {
            let warp = thread / WARP as u32;
            let readers = match () {
                () if follows_reads => thread,
                () if warp_of(old.read) == warp => FIRST_WARP + warp,
                () => SEVERAL_WARPS,
            };
            (old.write != 0).then_some(Stamps { write: old.write, read: self.now | readers })
        }
    }

    #[cold]
    fn refusal(&self, word: usize, access: Access, thread: u32) -> Fault {
        let (old, address) = (self.words[word], SHARED_BASE + 4 * word as u64);
        let (stamp, done) = match () {
            () if !self.precedes(old.write, thread) => (old.write, "wrote"),
            () if access.store => (old.read, "read"),
            () => {
                return violation!(
                    "uninitialized memory: thread {thread} reads shared address {address:#x}"
                );
            }
        };
        let other = match stamp & WHO_MASK {
            other @ ..FIRST_WARP => format!("thread {other}"),
            _ => "other threads".to_owned(),
        };
        let verb = access.verb();
        violation!(
            "shared-memory race: thread {thread} would {verb} address {address:#x}, which {other} {done} with no barrier between"
        )
    }

    /// Checks and counts an access at aligned `offsets` that are in bounds.
    #[inline(always)]
    pub fn request(
        &mut self,
        access: Access,
        offsets: &Lanes,
        mask: u64,
        first_thread: usize,
        counts: &mut Counts,
    ) -> Result {
        let words = access.bytes().div_ceil(4) as usize;
        for lane in each(mask) {
            let (first, thread) = (offsets[lane] as usize / 4, (first_thread + lane) as u32);
            // The words of one access nearly always share their past, and so their future.
            let mut known = None;
            for word in first..first + words {
                let old = self.words[word];
                let new = match known {
                    Some((before, after)) if before == old => after,
                    _ => self
                        .stamp(old, access.store, thread)
                        .ok_or_else(|| self.refusal(word, access, thread))?,
                };
                known = Some((old, new));
                self.words[word] = new;
            }
        }
        counts.shared_requests += warps(mask).count() as u64;
        counts.bank_conflicts += bank_conflicts(offsets, mask, words);
        Ok(())
    }
}

/// The extra passes that an access takes. Hardware serves 128 bytes a pass: a warp of 4-byte accesses, half a warp
/// of 8-byte ones, or a quarter of 16-byte ones. Lanes that use the same address share a pass.
#[inline(always)]
fn bank_conflicts(offsets: &Lanes, mask: u64, words: usize) -> u64 {
    let (lanes, shift) = (BANKS / words, 2 + words.trailing_zeros());
    let bank = |offset: u64| (offset >> shift) as usize & (lanes - 1);
    let mut conflicts = 0;
    for first in (0..LANES).step_by(lanes) {
        let phase = mask & (u64::MAX >> (LANES - lanes)) << first;
        let banks =
            offsets[first..][..lanes].iter().fold(0u64, |banks, &offset| banks | 1 << bank(offset));
        if phase == 0 || banks.count_ones() as usize == lanes {
            continue;
        }
        let (mut latest, mut passes) = ([u64::MAX; BANKS], [0u8; BANKS]);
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
