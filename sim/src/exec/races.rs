//! Finds races and uninitialized reads in a block's shared memory.

use super::lanes::WARP;
use crate::fault::{Fault, Result, ensure, violation};
use crate::ptx::{Access, SHARED_BASE};

/// A stamp says when and by whom a word was used: a time, then this many bits that name a thread, a warp or many.
const WHO_BITS: u32 = 11;
const WHO_MASK: u32 = (1 << WHO_BITS) - 1;
const FIRST_WARP: u32 = 1024;
const SEVERAL_WARPS: u32 = WHO_MASK;

/// The stamps of a word's last write, and of its reads since then. Time 0 means never.
#[derive(Clone, Copy, Default)]
struct Stamps {
    write: u32,
    read: u32,
}

pub(super) struct Races {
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

impl Races {
    pub fn new(bytes: usize) -> Self {
        let (words, start) = (vec![Stamps::default(); bytes.div_ceil(4)], 1 << WHO_BITS);
        Self { words, now: start, block_time: start, warp_times: [0; 32] }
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

    /// Checks that `thread` may make an aligned access that is in bounds.
    pub fn access(&mut self, access: Access, offset: u32, thread: u32) -> Result {
        let first = offset as usize / 4;
        for word in first..first + access.bytes().div_ceil(4) as usize {
            let stamps = self.stamp(self.words[word], access.store, thread);
            self.words[word] = stamps.ok_or_else(|| self.refusal(word, access, thread))?;
        }
        Ok(())
    }
}
