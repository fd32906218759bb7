//! Aligned buffers on huge pages, and the pool that recycles them.

use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use memmap2::MmapMut;

use crate::{Error, Result};

const LINE_BYTES: usize = 64;
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// The most free buffers that a pool keeps, so that a search stays short.
const MAX_FREE_BUFFERS: usize = 256;

/// Locks state that a panic cannot leave half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The distance between limbs. Nine cache lines of padding keep equal places of different limbs
/// out of each other's cache sets.
pub fn stride(len: usize) -> usize {
    if len < 256 { len } else { len + 72 }
}

/// Initialized words, aligned to a cache line.
struct Buffer {
    start: NonNull<u64>,
    words: usize,
    /// What holds a large buffer. A small one is on the heap.
    mapping: Option<MmapMut>,
}

// SAFETY: a buffer owns its words, as a `Vec` does.
unsafe impl Send for Buffer {}
// SAFETY: as above.
unsafe impl Sync for Buffer {}

impl Buffer {
    fn layout(words: usize) -> Option<Layout> {
        Layout::from_size_align(words.max(1).checked_mul(8)?, LINE_BYTES).ok()
    }

    /// A large buffer takes up memory only as it is written.
    fn zeroed(words: usize) -> Result<Self> {
        Self::allocate(words).ok_or(Error::OutOfMemory { bytes: words.saturating_mul(8) })
    }

    fn allocate(words: usize) -> Option<Self> {
        let layout = Self::layout(words)?;
        if layout.size() < HUGE_PAGE_BYTES / 2 {
            // SAFETY: the layout's size is not zero.
            let start = NonNull::new(unsafe { alloc::alloc_zeroed(layout) })?.cast();
            return Some(Self { start, words, mapping: None });
        }
        // A last huge page that would be mostly empty is left to small pages.
        let huge = (layout.size() + HUGE_PAGE_BYTES / 4) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
        let mut mapping = MmapMut::map_anon(layout.size().max(huge) + HUGE_PAGE_BYTES).ok()?;
        let skipped = mapping.as_ptr().addr().wrapping_neg() % HUGE_PAGE_BYTES;
        // Only advice: without huge pages the buffer is slower and as good.
        #[cfg(target_os = "linux")]
        let _ = mapping.advise_range(memmap2::Advice::HugePage, skipped, huge);
        let start = NonNull::from(&mut mapping[skipped..]).cast();
        Some(Self { start, words, mapping: Some(mapping) })
    }

    fn words(&self) -> &[u64] {
        // SAFETY: the buffer owns this many initialized words.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.words) }
    }

    fn words_mut(&mut self) -> &mut [u64] {
        // SAFETY: as in `words`, and the borrow is exclusive.
        unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.words) }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let (None, Some(layout)) = (&self.mapping, Self::layout(self.words)) {
            // SAFETY: `allocate` got this pointer for this layout.
            unsafe { alloc::dealloc(self.start.as_ptr().cast(), layout) }
        }
    }
}

/// Freed buffers, oldest first. Faulting in a fresh buffer costs more than an addition.
pub struct Pool {
    free: Mutex<Vec<Buffer>>,
    max_words: usize,
}

impl Pool {
    pub fn new(max_words: usize) -> Arc<Self> {
        Arc::new(Self { free: Mutex::default(), max_words })
    }

    /// `count` limbs of `len` words each, with any content.
    pub fn take(self: &Arc<Self>, count: usize, len: usize) -> Result<Limbs> {
        let words = count.saturating_mul(stride(len));
        if words == 0 {
            return Ok(Limbs { buffer: None, count, len, pool: Weak::new() });
        }
        let buffer = match self.reuse(words) {
            Some(buffer) => buffer,
            None => self.or_after_release(|| Buffer::zeroed(words))?,
        };
        Ok(Limbs { buffer: Some(buffer), count, len, pool: Arc::downgrade(self) })
    }

    /// The tightest fit that wastes at most a third; of equals the latest, which may be cached.
    fn reuse(&self, words: usize) -> Option<Buffer> {
        let mut free = lock(&self.free);
        let fits =
            |index: &usize| (words..=words.saturating_add(words / 2)).contains(&free[*index].words);
        let best = (0..free.len()).rev().filter(fits).min_by_key(|&index| free[index].words)?;
        Some(free.remove(best))
    }

    /// Tries an allocation again with the pool emptied.
    pub fn or_after_release<T>(&self, allocate: impl Fn() -> Result<T>) -> Result<T> {
        allocate().or_else(|_| {
            lock(&self.free).clear();
            allocate()
        })
    }

    fn give(&self, buffer: Buffer) {
        let mut free = lock(&self.free);
        free.push(buffer);
        let mut words: usize = free.iter().map(|buffer| buffer.words).sum();
        let mut evicted = Vec::new();
        while words > self.max_words || free.len() > MAX_FREE_BUFFERS {
            words -= free[0].words;
            evicted.push(free.remove(0));
        }
        // Unmapping is slow, so other threads get the pool back first.
        drop(free);
    }
}

/// Equally long limbs in one buffer, which goes back to its pool if that still exists.
pub struct Limbs {
    buffer: Option<Buffer>,
    count: usize,
    len: usize,
    pool: Weak<Pool>,
}

impl Limbs {
    pub fn limb(&self, index: usize) -> &[u64] {
        assert!(index < self.count, "an operand lacks a limb");
        &self.buffer.as_ref().map_or(&[][..], Buffer::words)[index * stride(self.len)..][..self.len]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u64]> {
        (0..self.count).map(|index| self.limb(index))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [u64]> {
        let (words, len) = (self.buffer.as_mut().map_or(&mut [][..], Buffer::words_mut), self.len);
        words.chunks_exact_mut(stride(len)).take(self.count).map(move |limb| &mut limb[..len])
    }

    pub fn first<const COUNT: usize>(&mut self) -> [&mut [u64]; COUNT] {
        let mut limbs = self.iter_mut();
        std::array::from_fn(|_| limbs.next().expect("enough limbs"))
    }
}

impl Drop for Limbs {
    fn drop(&mut self) {
        if let (Some(buffer), Some(pool)) = (self.buffer.take(), self.pool.upgrade()) {
            pool.give(buffer);
        }
    }
}

/// Slots that are each filled once, on first use, and take up no memory before that.
pub struct LazyLimbs {
    buffer: Buffer,
    len: usize,
    slots: Vec<(AtomicBool, Mutex<()>)>,
}

impl LazyLimbs {
    pub fn new(slots: usize, len: usize) -> Result<Self> {
        let buffer = Buffer::zeroed(slots.saturating_mul(stride(len)))?;
        Ok(Self { buffer, len, slots: (0..slots).map(|_| Default::default()).collect() })
    }

    /// A slot's words, if it has been filled.
    pub fn get(&self, slot: usize) -> Option<&[u64]> {
        self.slots[slot]
            .0
            .load(Ordering::Acquire)
            .then(|| self.get_or_fill(slot, |_| Err(())).ok())?
    }

    /// A slot's words. If `fill` fails, the next call tries again.
    pub fn get_or_fill<E>(
        &self,
        slot: usize,
        fill: impl FnOnce(&mut [u64]) -> Result<(), E>,
    ) -> Result<&[u64], E> {
        let (filled, filling) = &self.slots[slot];
        // SAFETY: the slot exists, so it lies within the buffer.
        let start = unsafe { self.buffer.start.add(slot * stride(self.len)) };
        let mut words = NonNull::slice_from_raw_parts(start, self.len);
        if !filled.load(Ordering::Acquire) {
            let _alone = lock(filling);
            if !filled.load(Ordering::Acquire) {
                // SAFETY: the lock keeps other writers out, and nobody reads an unfilled slot.
                fill(unsafe { words.as_mut() })?;
                filled.store(true, Ordering::Release);
            }
        }
        // SAFETY: a filled slot is never written again.
        Ok(unsafe { words.as_ref() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pool_reuses_aligned_buffers_within_its_bound() {
        let pool = Pool::new(3 << 18);
        for len in [16, 1 << 18] {
            let first = pool.take(1, len).unwrap().limb(0).as_ptr();
            assert!(first.addr().is_multiple_of(LINE_BYTES));
            assert_eq!(pool.take(1, len).unwrap().limb(0).as_ptr(), first);
        }
        drop([(); 5].map(|()| pool.take(1, 1 << 18).unwrap()));
        assert_eq!(lock(&pool.free).len(), 2);
    }

    #[test]
    fn an_impossible_allocation_is_an_error() {
        let pool = Pool::new(0);
        for count in [1 << 40, usize::MAX] {
            assert!(matches!(pool.take(count, 1 << 16), Err(Error::OutOfMemory { .. })));
        }
    }
}
