//! Chooses which key leaves a full device.
//!
//! Circuits use their keys in cycles, and there the least recently used key is the very one that
//! is needed next. The best key to evict is the one whose next use is furthest away (Belady, "A study
//! of replacement algorithms for a virtual-storage computer", 1966). We predict those uses by finding
//! the point in the past that is most like the present, and assuming that what followed will repeat.

use std::cmp::Reverse;
use std::collections::VecDeque;

/// The uses that are remembered: dozens of bootstraps' worth.
const MOST_USES: usize = 4096;
/// A match of this many uses is taken without looking for a longer one.
const LONG_MATCH: usize = 256;

/// The order in which keys were used. A key is known by a number.
#[derive(Default)]
pub struct History {
    uses: VecDeque<u64>,
    /// Whether each of the last two keys was on the device when its turn came.
    found: [bool; 2],
}

impl History {
    /// Call it before making room for the key.
    pub fn record(&mut self, key: u64, on_device: bool) {
        if self.uses.back() != Some(&key) {
            self.found = [self.found[1], on_device];
        }
        if self.uses.len() == MOST_USES {
            self.uses.pop_front();
        }
        self.uses.push_back(key);
    }

    /// The earlier use that ends the longest run equal to the latest uses; the last such, in a tie.
    fn most_similar(&self) -> Option<usize> {
        let mut best = (0, None);
        for end in (0..self.uses.len().saturating_sub(1)).rev() {
            let pairs = self.uses.range(..=end).rev().zip(self.uses.iter().rev()).take(LONG_MATCH);
            let length = pairs.take_while(|(then, now)| then == now).count();
            if length > best.0 {
                best = (length, Some(end));
            }
            if length == LONG_MATCH {
                break;
            }
        }
        best.1
    }

    /// Kernels may still be reading the key before the missing one, and a copy into its memory would
    /// have to wait for them. Sparing it lets the copy run beside them instead.
    ///
    /// It is spared only if it was not loaded itself. Then, in a cycle of n keys with room for
    /// n − k, only one place changes hands twice in a round, so a round loads at most k + 1 keys.
    fn spared(&self) -> Option<u64> {
        self.uses.iter().rev().nth(1).copied().filter(|_| self.found == [true, false])
    }

    /// The candidate to evict. Keys with no predicted use go first, the least recently used of them.
    pub fn victim(&self, candidates: impl IntoIterator<Item = u64>) -> Option<u64> {
        let future = self.most_similar().map_or(self.uses.len(), |end| end + 1);
        candidates.into_iter().max_by_key(|&key| {
            let next_use = self.uses.range(future..).position(|&used| used == key);
            let last_use = self.uses.iter().rposition(|&used| used == key);
            (Some(key) != self.spared(), next_use.unwrap_or(usize::MAX), Reverse(last_use))
        })
    }
}
