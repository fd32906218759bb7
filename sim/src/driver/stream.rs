//! Streams and events: what each piece of work waits for, and what the host knows to be finished.

use super::{Driver, Handle, Work};
use crate::fault::Result;
use crate::memory::Turn;
use crate::order::Clock;

/// `CU_STREAM_LEGACY`, which a null handle also means.
const LEGACY: Handle = 1;

pub(crate) struct Stream {
    /// What its next piece of work waits for.
    clock: Clock,
    /// It synchronizes with the legacy default stream.
    blocking: bool,
}

/// The work that an event stands for, which is none until it is recorded.
#[derive(Default)]
pub(crate) struct Event(Clock);

impl Driver {
    pub(crate) fn new_stream(&mut self, blocking: bool) -> Handle {
        self.objects.streams.insert(Stream { clock: Clock::default(), blocking })
    }

    pub(crate) fn destroy_stream(&mut self, handle: Handle) -> Result {
        let stream = self.objects.streams.remove(handle)?;
        // Its work goes on, and the legacy default stream still waits for it.
        if stream.blocking {
            self.objects.retired_streams.join(&stream.clock);
        }
        Ok(())
    }

    /// A stream's clock, with the implicit waits between the legacy default stream and blocking streams.
    pub(super) fn clock(&mut self, handle: Handle) -> Result<&mut Clock> {
        let objects = &mut self.objects;
        if handle > LEGACY {
            let stream = objects.streams.get(handle)?;
            if stream.blocking {
                stream.clock.join(&objects.default_stream);
            }
            return Ok(&mut stream.clock);
        }
        let blocking =
            objects.streams.0.values().filter(|stream| stream.blocking).map(|stream| &stream.clock);
        blocking
            .chain([&objects.retired_streams])
            .for_each(|clock| objects.default_stream.join(clock));
        Ok(&mut objects.default_stream)
    }

    /// Queues a step that waits for `after`, and adds the step to it.
    pub(super) fn turn_after(&mut self, after: &mut Clock, label: String) -> Turn {
        after.join(&self.finished);
        let step = self.queued.step(after, label);
        Turn { step, after: after.clone(), finished: self.finished.clone() }
    }

    /// A step that is done when its call returns, and that waits for no stream.
    pub(super) fn host_turn(&mut self, what: &str) -> Turn {
        let turn = self.turn_after(&mut Clock::default(), format!("{what} on the host"));
        self.finished.join(&turn.after);
        turn
    }

    pub(super) fn take_turn(&mut self, stream: Handle, what: &str) -> Result<Turn> {
        let mut after = std::mem::take(self.clock(stream)?);
        let turn = self.turn_after(&mut after, format!("{what} on stream {stream:#x}"));
        *self.clock(stream)? = after;
        Ok(turn)
    }

    /// A copy with no stream argument. It goes in the legacy default stream, and may return before it is done.
    pub(crate) fn submit_synchronous(&mut self, work: &Work) -> Result {
        let waits = match *work {
            Work::Upload { host, length, .. } => {
                // From pageable memory the call waits for earlier work, but not for the copy to reach the device.
                self.synchronize_stream(LEGACY)?;
                self.objects.pinned.holds(host, length)?
            }
            _ => matches!(work, Work::Download { .. }),
        };
        self.submit(LEGACY, work)?;
        if waits { self.synchronize_stream(LEGACY) } else { Ok(()) }
    }

    pub(crate) fn record_event(&mut self, event: Handle, stream: Handle) -> Result {
        self.objects.events.get(event)?.0 = self.clock(stream)?.clone();
        Ok(())
    }

    pub(crate) fn wait_for_event(&mut self, stream: Handle, event: Handle) -> Result {
        let work = self.objects.events.get(event)?.0.clone();
        self.clock(stream).map(|clock| clock.join(&work))
    }

    pub(crate) fn synchronize_stream(&mut self, stream: Handle) -> Result {
        let work = self.clock(stream)?.clone();
        self.finish(&work)
    }

    pub(crate) fn synchronize_event(&mut self, event: Handle) -> Result {
        let work = self.objects.events.get(event)?.0.clone();
        self.finish(&work)
    }

    pub(crate) fn synchronize(&mut self) -> Result {
        self.finish(&self.queued.clone())
    }

    fn finish(&mut self, work: &Clock) -> Result {
        self.finished.join(work);
        self.release_finished_frees();
        self.objects.pinned.settle(|copy| self.finished.covers(&copy.step))
    }
}
