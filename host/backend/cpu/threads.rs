//! Spreads jobs over threads. The calling thread works too, and alone if the work is short.

use std::any::Any;
use std::num::NonZero;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::memory::lock;

/// The least work, in passes over a word, that is worth waking a thread for.
const WORK_PER_THREAD: usize = 1 << 19;

/// How long a thread stays awake for the others, or for the next work. Waking from sleep takes
/// as long as a limb's transform, and at low levels a step has only a few of those.
const PATIENCE: Duration = Duration::from_micros(1500);

fn linger_while(waiting: impl Fn() -> bool) {
    let start = Instant::now();
    while waiting() && start.elapsed() < PATIENCE {
        std::thread::yield_now();
    }
}

pub struct Threads {
    count: usize,
    pub(super) work_per_thread: usize,
    /// Started on first use; `None` if the system refused, which leaves the calling thread.
    pool: OnceLock<Option<ThreadPool>>,
    /// How many times work has been offered.
    offers: Arc<AtomicUsize>,
}

impl Threads {
    pub fn new(count: Option<usize>) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let count = count.unwrap_or_else(cores).min(super::MAX_THREADS);
        Self {
            count,
            work_per_thread: WORK_PER_THREAD,
            pool: OnceLock::new(),
            offers: Arc::default(),
        }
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

    /// Runs `work` here, and on up to `threads` − 1 other threads that wake before it is over.
    /// On a busy machine, a thread that is not scheduled in time is not waited for.
    pub fn run(&self, threads: usize, work: &Work<'_>) {
        let Some(pool) = (threads > 1).then(|| self.pool()).flatten() else { return work() };
        // SAFETY: this only lengthens a lifetime. The work is reached through a read lock of the
        // offer alone, and `Withdrawal` takes it out before this function returns or unwinds.
        let lent = unsafe { std::mem::transmute::<&Work<'_>, &'static Work<'static>>(work) };
        let offer = Arc::new(Offer { work: RwLock::new(Some(lent)), panic: Mutex::default() });
        let withdrawal = Withdrawal(&offer);
        let serial = self.offers.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
        for _ in 1..threads {
            let (offer, offers) = (offer.clone(), self.offers.clone());
            pool.spawn(move || {
                offer.take_up();
                linger_while(|| offers.load(Ordering::Relaxed) == serial);
            });
        }
        work();
        drop(withdrawal);
        if let Some(payload) = lock(&offer.panic).take() {
            panic::resume_unwind(payload);
        }
    }
}

type Work<'a> = dyn Fn() + Sync + 'a;

/// Work that other threads may join.
struct Offer {
    work: RwLock<Option<&'static Work<'static>>>,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Offer {
    fn take_up(&self) {
        if let Ok(offered) = self.work.try_read()
            && let Some(work) = *offered
            && let Err(payload) = panic::catch_unwind(AssertUnwindSafe(work))
        {
            *lock(&self.panic) = Some(payload);
        }
    }
}

/// When dropped, waits for the threads that took up an offer, and ends it.
struct Withdrawal<'a>(&'a Offer);

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        linger_while(|| self.0.work.try_write().is_err());
        *self.0.work.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}
