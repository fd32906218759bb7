//! Watching long work, and stopping it.

use std::fmt;
use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use crate::{Error, Result};

/// How far a task has come. Tasks nest: a bootstrap also reports the polynomial inside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, for people to read: "evaluating a polynomial".
    pub task: &'static str,
    /// The steps that are done, from 0.
    pub done: usize,
    /// The steps that the task has.
    pub total: usize,
}

type Listener = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// Hears of the progress of long work, and can cancel it.
///
/// Give it to [`Evaluator::watched`](crate::Evaluator::watched) or
/// [`KeySet::watched`](crate::KeySet::watched). It is called before each step of a program, a
/// polynomial, a matrix product, a bootstrap or key generation, on the thread that asked for the work.
#[derive(Clone)]
pub struct Watcher(Arc<AssertUnwindSafe<Box<Listener>>>);

impl Watcher {
    /// When `listener` answers [`ControlFlow::Break`], the work ends with [`Error::Cancelled`].
    /// Its operands and its evaluator stay usable.
    pub fn new(listener: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self(Arc::new(AssertUnwindSafe(Box::new(listener))))
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Watcher").finish_non_exhaustive()
    }
}

/// Counts the steps of one task.
pub(crate) struct Task<'a> {
    watcher: Option<&'a Watcher>,
    next: Progress,
}

impl<'a> Task<'a> {
    pub fn new(watcher: Option<&'a Watcher>, task: &'static str, total: usize) -> Self {
        Self { watcher, next: Progress { task, done: 0, total } }
    }

    /// Announces the next step, and fails if the watcher cancels.
    pub fn step(&mut self) -> Result<()> {
        let progress = self.next;
        self.next.done = progress.total.min(progress.done + 1);
        match self.watcher.map(|watcher| (watcher.0.0)(progress)) {
            Some(ControlFlow::Break(())) => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }
}
