//! Spreads jobs over threads. The calling thread works too, and alone if the work is short.

use crate::parallel::{Team, Work, cores};

/// The least work, in passes over a word, that is worth waking a thread for.
const WORK_PER_THREAD: usize = 1 << 18;

pub struct Threads {
    count: usize,
    pub(super) work_per_thread: usize,
    team: Team,
}

impl Threads {
    pub fn new(count: Option<usize>) -> Self {
        let count = count.unwrap_or_else(cores).min(super::MAX_THREADS);
        Self { count, work_per_thread: WORK_PER_THREAD, team: Team::new(count) }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many threads should share this much work.
    pub fn worth(&self, work: usize) -> usize {
        (work / self.work_per_thread).clamp(1, self.count)
    }

    /// Runs `work` so that its parallel iterators use these threads.
    pub fn install(&self, work: &mut (dyn FnMut() + Send)) {
        self.team.install(work);
    }

    /// Runs `work` here, and on up to `threads` − 1 other threads.
    pub fn run(&self, threads: usize, work: &Work<'_>) {
        self.team.run(threads, work);
    }
}
