//! Which work is known to finish before which, as vector clocks.
//!
//! The rig runs each piece of work as soon as it is queued. What hardware would be free to reorder is found here.

use std::ops::Range;
use std::sync::Arc;

use crate::fault::{Result, bail};

/// For each timeline, how much of its work is known to be finished.
#[derive(Clone, Default)]
pub(crate) struct Clock(Vec<u64>);

impl Clock {
    pub(crate) fn join(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), 0);
        for (mine, &theirs) in self.0.iter_mut().zip(&other.0) {
            *mine = theirs.max(*mine);
        }
    }

    pub(crate) fn covers(&self, step: &Step) -> bool {
        self.0.get(step.timeline).is_some_and(|&tick| tick >= step.tick)
    }

    pub(crate) fn covers_all(&self, other: &Self) -> bool {
        other.0.iter().enumerate().all(|(timeline, tick)| self.0.get(timeline) >= Some(tick))
    }

    /// On the clock of all queued work: queues a step that waits for `after`, which then covers it too.
    ///
    /// A timeline is any totally ordered chain of steps, so there are only as many as can run at once.
    pub(crate) fn step(&mut self, after: &mut Self, label: String) -> Arc<Step> {
        let finished = self.0.iter().zip(&after.0).position(|(queued, known)| queued == known);
        let timeline = finished.unwrap_or_else(|| {
            self.0.push(0);
            self.0.len() - 1
        });
        self.0[timeline] += 1;
        after.0.resize(self.0.len(), 0);
        after.0[timeline] = self.0[timeline];
        Arc::new(Step { timeline, tick: self.0[timeline], label })
    }
}

/// A launch, copy, allocation or free.
pub(crate) struct Step {
    timeline: usize,
    tick: u64,
    pub label: String,
}

/// The latest reads, or the latest writes, that one timeline made to an allocation.
struct Track {
    write: bool,
    latest: Arc<Step>,
    /// Sorted and disjoint.
    spans: Vec<(Range<u64>, Arc<Step>)>,
}

/// Who has used which addresses of an allocation.
#[derive(Default)]
pub(crate) struct History(Vec<Track>);

impl History {
    /// Records that `step` used the sorted `ranges`, if it waited for every conflicting use before it.
    pub(crate) fn record(
        &mut self,
        step: &Arc<Step>,
        after: &Clock,
        ranges: &[Range<u64>],
        write: bool,
    ) -> Result {
        if ranges.is_empty() {
            return Ok(());
        }
        for track in
            self.0.iter().filter(|track| (write || track.write) && !after.covers(&track.latest))
        {
            for (span, earlier) in track.spans.iter().filter(|(_, earlier)| !after.covers(earlier))
            {
                let next = ranges.partition_point(|range| range.end <= span.start);
                if let Some(range) = ranges.get(next).filter(|range| range.start < span.end) {
                    bail!(
                        "unordered streams: {} {} address {:#x}, which {} {}, and no event orders the two",
                        step.label,
                        if write { "changes" } else { "reads" },
                        range.start.max(span.start),
                        earlier.label,
                        if track.write { "changes" } else { "reads" },
                    );
                }
            }
        }

        let own = self
            .0
            .iter()
            .position(|track| track.write == write && track.latest.timeline == step.timeline);
        let older = own.map(|index| self.0.swap_remove(index).spans).unwrap_or_default();
        self.0.push(Track { write, latest: step.clone(), spans: overlay(older, ranges, step) });
        Ok(())
    }

    /// Drops what the host has waited for: all later work comes after it.
    pub(crate) fn forget(&mut self, finished: &Clock) {
        self.0.retain(|track| !finished.covers(&track.latest));
    }
}

fn overlay(
    older: Vec<(Range<u64>, Arc<Step>)>,
    ranges: &[Range<u64>],
    step: &Arc<Step>,
) -> Vec<(Range<u64>, Arc<Step>)> {
    let mut spans: Vec<_> = ranges.iter().map(|range| (range.clone(), step.clone())).collect();
    for (Range { mut start, end }, earlier) in older {
        let first = ranges.partition_point(|range| range.end <= start);
        for cover in ranges[first..].iter().take_while(|range| range.start < end) {
            if start < cover.start {
                spans.push((start..cover.start, earlier.clone()));
            }
            start = cover.end;
        }
        if start < end {
            spans.push((start..end, earlier));
        }
    }
    spans.sort_by_key(|(span, _)| span.start);
    spans
}
