//! Where the lanes of a group stand when they have taken different branches.
//!
//! The path earliest in the program always runs first, so that paths meet again as soon as they can.

use super::lanes::each;
use crate::fault::{Result, bail};
use crate::ptx::{Kind, Program};

#[derive(Clone, Copy)]
pub(super) struct Path {
    pub op: usize,
    pub mask: u64,
    /// It has reached a barrier or shuffle, and lets the other paths catch up.
    waiting: bool,
}

#[derive(Default)]
pub(super) struct Paths {
    /// All but the running one.
    parked: Vec<Path>,
    /// The lanes that have not exited.
    pub alive: u64,
}

impl Paths {
    pub fn start(&mut self, lanes: u64) {
        self.parked.clear();
        self.alive = lanes;
        self.park(0, lanes, false);
    }

    pub fn park(&mut self, op: usize, mask: u64, waiting: bool) {
        match self.parked.iter_mut().find(|path| path.op == op) {
            Some(path) => path.mask |= mask,
            None if mask != 0 => self.parked.push(Path { op, mask, waiting }),
            None => {}
        }
    }

    /// Whether some parked path can still move.
    pub fn any_behind(&self) -> bool {
        self.parked.iter().any(|path| !path.waiting)
    }

    /// The path to run, and the operation at which it meets the next. `None` if all are at a block barrier.
    pub fn next(&mut self, program: &Program) -> Option<(Path, usize)> {
        let runnable =
            |path: &Path| !(path.waiting && matches!(program.ops[path.op].kind, Kind::Barrier));
        let candidates = self.parked.iter().enumerate().filter(|(_, path)| runnable(path));
        let (index, _) = candidates.min_by_key(|(_, path)| (path.waiting, path.op))?;
        let path = self.parked.swap_remove(index);
        let meeting = self.parked.iter().map(|other| other.op).filter(|&op| op > path.op).min();
        Some((path, meeting.unwrap_or(usize::MAX)))
    }

    /// The barrier at which some lanes wait, once the group has stopped.
    pub fn barrier(&self) -> Option<usize> {
        self.parked.first().map(|path| path.op)
    }

    /// Moves the group past `barrier`, at which all its `lanes` must be. `first` is its first thread.
    pub fn release(&mut self, barrier: usize, lanes: u64, first: usize) -> Result {
        let arrived =
            self.parked.iter().find(|path| path.op == barrier).map_or(0, |path| path.mask);
        if let Some(lane) = each(lanes & !arrived).next() {
            let fate =
                if self.alive >> lane & 1 == 0 { "has exited" } else { "waits at another barrier" };
            bail!("divergent barrier: thread {} {fate}", first + lane);
        }
        self.parked[0] = Path { op: barrier + 1, mask: lanes, waiting: false };
        Ok(())
    }
}
