//! The things that a stream can do.

use super::{Driver, Handle, Kernel};
use crate::exec::Depth;
use crate::fault::{Result, ensure};
use crate::memory::Turn;

/// `host` is the address of `length` bytes that the caller of the API promised are valid.
pub(crate) enum Work {
    Kernel(Kernel),
    Upload { device: u64, host: usize, length: u64 },
    Download { host: usize, device: u64, length: u64 },
    Copy { to: u64, from: u64, length: u64 },
    Fill { device: u64, pattern: Vec<u8>, count: u64 },
}

impl Driver {
    /// Runs `work` now, and checks it in its place in the stream.
    pub(crate) fn submit(&mut self, stream: Handle, work: &Work) -> Result {
        let what = match work {
            Work::Kernel(kernel) => &format!("kernel `{}`", self.kernel_name(kernel)?),
            Work::Upload { .. } => "the copy from the host",
            Work::Download { .. } => "the copy to the host",
            Work::Copy { .. } => "the copy",
            Work::Fill { .. } => "the fill",
        };
        let turn = self.take_turn(stream, what)?;
        self.carry_out(work, &turn).map_err(|fault| fault.within(&turn.step.label))
    }

    fn carry_out(&mut self, work: &Work, turn: &Turn) -> Result {
        let partial = self.survey.is_some_and(|depth| depth != Depth::Whole);
        match *work {
            Work::Kernel(ref kernel) => self.run_kernel(kernel, turn)?,
            Work::Upload { length: 0, .. }
            | Work::Download { length: 0, .. }
            | Work::Copy { length: 0, .. }
            | Work::Fill { count: 0, .. } => {}
            Work::Upload { device, length, .. } if partial && !self.memory.is_in_module(device) => {
                self.report.copy_bytes += length;
            }
            Work::Upload { device, host, length } => {
                self.objects.pinned.upload(turn, host, self.memory.write(turn, device, length)?)?;
                self.report.copy_bytes += length;
                if self.last_kernel.as_ref().is_some_and(|kernel| !turn.after.covers(kernel)) {
                    self.report.overlapped_upload_bytes += length;
                }
            }
            // A sample has not computed the values, so the copy is only counted.
            Work::Download { length, .. } if partial => self.report.copy_bytes += length,
            Work::Download { host, device, length } => {
                self.objects.pinned.download(
                    turn,
                    host,
                    self.memory.read(turn, device, length)?,
                )?;
                self.report.copy_bytes += length;
            }
            Work::Copy { to, from, length } => {
                ensure!(
                    to.abs_diff(from) >= length,
                    "overlapping copy: {length} bytes from {from:#x} to {to:#x}"
                );
                let bytes = self.memory.read(turn, from, length)?.to_vec();
                self.memory.write(turn, to, length)?.copy_from_slice(&bytes);
                self.report.copy_bytes += 2 * length;
            }
            Work::Fill { device, ref pattern, count } => {
                let width = pattern.len() as u64;
                ensure!(
                    device % width == 0,
                    "misaligned: a fill of {width}-byte values at address {device:#x}"
                );
                let bytes = self.memory.write(turn, device, count.saturating_mul(width))?;
                bytes
                    .iter_mut()
                    .zip(pattern.iter().cycle())
                    .for_each(|(byte, value)| *byte = *value);
                self.report.copy_bytes += count * width;
            }
        }
        Ok(())
    }
}
