//! The library's threads. Everything in a process that asks for the same number of threads shares
//! one set of them, and a forked child, which inherits no threads, starts its own.

use std::any::Any;
use std::num::NonZero;
use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock, Weak};
use std::time::{Duration, Instant};
use std::{process, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Ignores poisoning: nothing that the library locks is left half changed by a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// Runs `work`, whose parallel iterators use rayon's current pool. In a forked child that pool
/// has no threads left and would never finish, so they use the library's own.
pub(crate) fn fork_safe<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    if !is_forked() {
        return work();
    }
    let (mut work, mut result) = (Some(work), None);
    default_team().install(&mut || result = work.take().map(|work| work()));
    result.expect("`install` runs its work once")
}

fn is_forked() -> bool {
    static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();
    *FIRST_PROCESS.get_or_init(process::id) != process::id()
}

/// For host work beside a GPU: as many threads as rayon's pool was given.
pub(crate) fn default_team() -> &'static Team {
    static TEAM: OnceLock<Team> = OnceLock::new();
    TEAM.get_or_init(|| Team::new(if is_forked() { cores() } else { rayon::current_num_threads() }))
}

/// A handle on `count` threads, of which the calling thread is one.
pub(crate) struct Team(Mutex<Arc<Workers>>);

impl Team {
    pub fn new(count: usize) -> Self {
        Self(Mutex::new(Workers::shared(count)))
    }

    fn workers(&self) -> Arc<Workers> {
        let mut workers = lock(&self.0);
        if workers.process != process::id() {
            *workers = Workers::shared(workers.count);
        }
        workers.clone()
    }

    /// Runs `work` so that its parallel iterators use these threads.
    pub fn install(&self, work: &mut (dyn FnMut() + Send)) {
        let workers = self.workers();
        let Some(pool) = workers.pool() else { return work() };
        if rayon::current_thread_index().is_none() || pool.current_thread_index().is_some() {
            return pool.install(work);
        }
        // A worker of the caller's own pool would take up other jobs while it waits, and one of
        // them could wait for the very result that is being made here. Joining a thread only blocks.
        let started = thread::scope(|scope| {
            let waiter = thread::Builder::new().spawn_scoped(scope, || pool.install(&mut *work));
            waiter
                .map(|waiter| waiter.join().unwrap_or_else(|panic| panic::resume_unwind(panic)))
                .is_ok()
        });
        if !started {
            pool.install(work);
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
        for helper in self.workers().helpers().take(threads - 1) {
            _ = helper.send(offer.clone());
        }
        work();
        drop(withdrawal);
        if let Some(payload) = lock(&offer.panic).take() {
            panic::resume_unwind(payload);
        }
    }
}

/// Threads that start on first use, and stop when the last team that shares them is dropped.
struct Workers {
    /// The process in which they run.
    process: u32,
    count: usize,
    /// Each is `None` if the system refused. They are not the pool's threads, as the pool would
    /// wake a sleeping one for work that a lingering one is about to take.
    helpers: Vec<OnceLock<Option<Sender<Arc<Offer>>>>>,
    /// For parallel iterators.
    pool: OnceLock<Option<ThreadPool>>,
}

impl Workers {
    fn shared(count: usize) -> Arc<Self> {
        static ALL: Mutex<Vec<Weak<Workers>>> = Mutex::new(Vec::new());
        // Notes this process before any child of it can be taken for the first.
        is_forked();
        let (mut all, process) = (lock(&ALL), process::id());
        all.retain(|workers| workers.strong_count() > 0);
        let mut running = all.iter().filter_map(Weak::upgrade);
        running.find(|workers| (workers.process, workers.count) == (process, count)).unwrap_or_else(
            || {
                let helpers = (1..count).map(|_| OnceLock::new()).collect();
                let workers = Arc::new(Self { process, count, helpers, pool: OnceLock::new() });
                all.push(Arc::downgrade(&workers));
                workers
            },
        )
    }

    fn helpers(&self) -> impl Iterator<Item = &Sender<Arc<Offer>>> {
        let start = || {
            let (sender, offers) = mpsc::channel();
            let thread = thread::Builder::new().name("ferrofhe-helper".into());
            thread.spawn(move || help(&offers)).ok().map(|_| sender)
        };
        self.helpers.iter().map_while(move |helper| helper.get_or_init(start).as_ref())
    }

    fn pool(&self) -> Option<&ThreadPool> {
        let builder = ThreadPoolBuilder::new().thread_name(|index| format!("ferrofhe-{index}"));
        self.pool.get_or_init(|| builder.num_threads(self.count).build().ok()).as_ref()
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // Stopping threads takes locks, which the parent's threads may have held at the fork.
        if self.process != process::id() {
            std::mem::forget((std::mem::take(&mut self.helpers), self.pool.take()));
        }
    }
}

/// How long a thread stays awake for the others, or for the next work. Waking from sleep takes
/// as long as a limb's NTT, and at low levels a step has only a few of those.
const PATIENCE: Duration = Duration::from_micros(1500);

fn linger_while(mut waiting: impl FnMut() -> bool) {
    let start = Instant::now();
    while waiting() && start.elapsed() < PATIENCE {
        thread::yield_now();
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

pub(crate) type Work<'a> = dyn Fn() + Sync + 'a;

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
