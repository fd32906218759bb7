//! Fetches what the next step will read while the current step computes.

/// The words in a cache line.
const LINE: usize = 8;

/// A queue of memory to bring into the L2 cache. It never reads through its pointers.
#[derive(Default)]
pub struct Ahead {
    current: std::ops::Range<*const u64>,
    waiting: std::collections::VecDeque<std::ops::Range<*const u64>>,
}

impl Ahead {
    /// Forgets what was not fetched in time.
    pub fn clear(&mut self) {
        self.current.start = self.current.end;
        self.waiting.clear();
    }

    pub fn push(&mut self, words: &[u64]) {
        if !words.is_empty() {
            self.waiting.push_back(words.as_ptr_range());
        }
    }

    pub fn push_first(&mut self, words: &[u64]) {
        self.waiting.push_front(words.as_ptr_range());
    }

    /// Fetches a little. The kernels call this at about the rate that memory can deliver.
    #[inline(always)]
    pub fn pull(&mut self) {
        self.pull_lines(4);
    }

    /// Fetches so many cache lines.
    #[inline(always)]
    pub fn pull_lines(&mut self, lines: usize) {
        if self.current.is_empty() {
            let Some(next) = self.waiting.pop_front() else { return };
            self.current = next;
        }
        for line in 0..lines {
            prefetch(self.current.start.wrapping_add(LINE * line));
        }
        self.current.start = self.current.start.wrapping_add(LINE * lines);
    }
}

/// Asks for a cache line in the L2 cache. On other processors this does nothing.
#[inline(always)]
fn prefetch(_line: *const u64) {
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_line.cast());
    }
    // SAFETY: a prefetch of any address is harmless.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl2keep, [{}]", in(reg) _line, options(readonly, nostack, preserves_flags));
    }
}
