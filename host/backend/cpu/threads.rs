//! Spreads jobs over threads. The calling thread works too, and alone if the work is short.

use std::any::Any;
use std::num::NonZero;
use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::memory::lock;

/// The least work, in passes over a word, that is worth waking a thread for.
const WORK_PER_THREAD: usize = 1 << 18;

/// How long a thread stays awake for the others, or for the next work. Waking from sleep takes
/// as long as a limb's transform, and at low levels a step has only a few of those.
const PATIENCE: Duration = Duration::from_micros(1500);

fn linger_while(mut waiting: impl FnMut() -> bool) {
    let start = Instant::now();
    while waiting() && start.elapsed() < PATIENCE {
        std::thread::yield_now();
    }
}

/// Takes up offers until their sender is dropped.
fn help(offers: &Receiver<Arc<Offer>>) -> Option<()> {
    loop {
        let mut next = Err(TryRecvError::Empty);
        linger_while(|| {
            next = offers.try_recv();
            matches!(next, Err(TryRecvError::Empty))
        });
        next.or_else(|_| offers.recv()).ok()?.take_up();
    }
}

pub struct Threads {
    count: usize,
    pub(super) work_per_thread: usize,
    /// Each starts on first use, and is `None` if the system refused. They are not the pool's
    /// threads, as the pool would wake a sleeping one for work that a lingering one is about to take.
    helpers: Vec<OnceLock<Option<Sender<Arc<Offer>>>>>,
    /// For the parallel iterators of host work.
    pool: OnceLock<Option<ThreadPool>>,
}

impl Threads {
    pub fn new(count: Option<usize>) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let count = count.unwrap_or_else(cores).min(super::MAX_THREADS);
        let helpers = (1..count).map(|_| OnceLock::new()).collect();
        Self { count, work_per_thread: WORK_PER_THREAD, helpers, pool: OnceLock::new() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many threads should share this much work.
    pub fn worth(&self, work: usize) -> usize {
        (work / self.work_per_thread).clamp(1, self.count)
    }

    fn helpers(&self) -> impl Iterator<Item = &Sender<Arc<Offer>>> {
        let start = || {
            let (sender, offers) = mpsc::channel();
            let thread = std::thread::Builder::new().name("ferrofhe-helper".into());
            thread.spawn(move || help(&offers)).ok().map(|_| sender)
        };
        self.helpers.iter().map_while(move |helper| helper.get_or_init(start).as_ref())
    }

    /// Runs `work` so that its parallel iterators use these threads.
    pub fn install(&self, work: &mut (dyn FnMut() + Send)) {
        let builder = ThreadPoolBuilder::new().thread_name(|index| format!("ferrofhe-{index}"));
        match self.pool.get_or_init(|| builder.num_threads(self.count).build().ok()) {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }

    /// Runs `work` here, and on up to `threads` − 1 other threads that wake before it is over.
    /// On a busy machine, a thread that is not scheduled in time is not waited for.
    pub fn run(&self, threads: usize, work: &Work<'_>) {
        if threads <= 1 {
            return work();
        }
        // SAFETY: this only lengthens a lifetime. The work is reached through a read lock of the
        // offer alone, and `Withdrawal` takes it out before this function returns or unwinds.
        let lent = unsafe { std::mem::transmute::<&Work<'_>, &'static Work<'static>>(work) };
        let offer = Arc::new(Offer { work: RwLock::new(Some(lent)), panic: Mutex::default() });
        let withdrawal = Withdrawal(&offer);
        for helper in self.helpers().take(threads - 1) {
            _ = helper.send(offer.clone());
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
