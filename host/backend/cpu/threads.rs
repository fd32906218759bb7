//! Spreads jobs over threads. The calling thread works too, and alone if the work is short.

use std::num::NonZero;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// The least work, in passes over a word, that is worth waking a thread for.
const WORK_PER_THREAD: usize = 1 << 19;

/// How long the calling thread spins for the others before it sleeps.
const PATIENCE: Duration = Duration::from_micros(200);

pub struct Threads {
    count: usize,
    pub(super) work_per_thread: usize,
    /// Started on first use; `None` if the system refused, which leaves the calling thread.
    pool: OnceLock<Option<ThreadPool>>,
}

impl Threads {
    pub fn new(count: Option<usize>) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let count = count.unwrap_or_else(cores).min(super::MAX_THREADS);
        Self { count, work_per_thread: WORK_PER_THREAD, pool: OnceLock::new() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many threads should share this much work.
    pub fn worth(&self, work: usize) -> usize {
        (work / self.work_per_thread).clamp(1, self.count)
    }

    fn pool(&self) -> Option<&ThreadPool> {
        let builder = ThreadPoolBuilder::new().thread_name(|index| format!("ferrofhe-{index}"));
        self.pool.get_or_init(|| builder.num_threads(self.count).build().ok()).as_ref()
    }

    /// Runs `work` so that its parallel iterators use these threads.
    pub fn install(&self, work: &mut (dyn FnMut() + Send)) {
        match self.pool() {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    /// Runs `work` on up to `threads` threads at once, this one among them.
    pub fn run(&self, threads: usize, work: &(dyn Fn() + Sync)) {
        let Some(pool) = (threads > 1).then(|| self.pool()).flatten() else { return work() };
        let working = AtomicUsize::new(threads - 1);
        pool.in_place_scope(|scope| {
            for _ in 1..threads {
                scope.spawn(|_| {
                    work();
                    working.fetch_sub(1, Relaxed);
                });
            }
            work();
            // The scope would put this thread to sleep, and waking takes as long as a short job.
            let start = Instant::now();
            while working.load(Relaxed) > 0 && start.elapsed() < PATIENCE {
                std::hint::spin_loop();
            }
        });
    }
}
