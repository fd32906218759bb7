//! Logs a block's accesses to global memory, coalesced by warp as hardware would, and counts their traffic.

use super::block::Machine;
use super::lanes::{Lanes, WARP, each, warps};
use crate::counts::Counts;
use crate::memory::{LINE, bitmap, lines, word_mask};
use crate::ptx::Access;

/// The words of one 256-byte line that one warp request used.
#[derive(Clone, Copy)]
pub(super) struct Touch {
    pub line: u64,
    pub words: u64,
    pub op: u32,
    /// Which of the line's bitmaps it belongs in.
    pub bitmap: u8,
    pub warp: u8,
    /// How many barriers the block had passed, modulo 2^16.
    pub phase: u16,
}

impl Touch {
    pub fn writes(&self) -> bool {
        usize::from(self.bitmap) == bitmap::WRITTEN
    }
}

#[inline(always)]
fn touch(machine: &Machine, access: Access) -> Touch {
    let bitmap = match access {
        Access { store: true, .. } => bitmap::WRITTEN,
        Access { non_coherent: true, .. } => bitmap::READ_NON_COHERENT,
        _ => bitmap::READ,
    };
    Touch {
        line: 0,
        words: 0,
        op: machine.at as u32,
        bitmap: bitmap as u8,
        warp: (machine.first_thread / WARP) as u8,
        phase: machine.phase,
    }
}

#[inline(always)]
fn count(counts: &mut Counts, access: Access, words: u64) {
    let (bytes, sectors) = match access {
        Access { store: true, .. } => (&mut counts.store_bytes, &mut counts.store_sectors),
        Access { twiddle: true, .. } => (&mut counts.twiddle_bytes, &mut counts.twiddle_sectors),
        _ => (&mut counts.load_bytes, &mut counts.load_sectors),
    };
    // A sector is eight words, so one byte of the mask.
    let (nibbles, low_bits) = (words | words >> 4, 0x0101_0101_0101_0101);
    let pairs = nibbles | nibbles >> 2;
    *sectors += u64::from(((pairs | pairs >> 1) & low_bits).count_ones());
    *bytes += 4 * u64::from(words.count_ones());
}

/// One address, read by every lane.
#[inline(always)]
pub(super) fn broadcast(
    machine: &mut Machine,
    access: Access,
    address: u64,
    mask: u64,
    counted: bool,
) {
    let words = word_mask(address..address + access.bytes());
    let template = Touch { line: address / LINE, words, ..touch(machine, access) };
    for (first, _) in warps(mask) {
        machine.log.push(Touch { warp: template.warp + (first / WARP) as u8, ..template });
        if counted {
            count(machine.counts, access, words);
        }
    }
}

/// Aligned `offsets` into the allocation at `base`.
#[inline(always)]
pub(super) fn request(
    machine: &mut Machine,
    access: Access,
    base: u64,
    offsets: &Lanes,
    mask: u64,
    counted: bool,
) {
    let (template, size) = (touch(machine, access), access.bytes());
    let element = word_mask(0..size);
    let log = &mut *machine.log;
    for (first, part) in warps(mask) {
        let (logged, template) =
            (log.len(), Touch { warp: template.warp + (first / WARP) as u8, ..template });
        let start = offsets[first];
        let gaps = (0..)
            .zip(&offsets[first..][..WARP])
            .fold(0, |gaps, (lane, offset): (u64, _)| gaps | offset ^ (start + lane * size));
        if gaps == 0 && part.count_ones() as usize == WARP {
            let range = base + start..base + start + WARP as u64 * size;
            log.extend(lines(range).map(|(line, words)| Touch { line, words, ..template }));
        } else {
            let mut current =
                Touch { line: (base + offsets[part.trailing_zeros() as usize]) / LINE, ..template };
            let mut highest = 0;
            let mut flush = |run: Touch| {
                let earlier = if run.line > highest {
                    None
                } else {
                    log[logged..].iter_mut().find(|old| old.line == run.line)
                };
                match earlier {
                    Some(earlier) => earlier.words |= run.words,
                    None => log.push(run),
                }
                highest = highest.max(run.line);
            };
            for lane in each(part) {
                let address = base + offsets[lane];
                if address / LINE != current.line {
                    flush(current);
                    (current.line, current.words) = (address / LINE, 0);
                }
                current.words |= element << (address % LINE / 4);
            }
            flush(current);
        }
        if counted {
            log[logged..].iter().for_each(|touch| count(machine.counts, access, touch.words));
        }
    }
}
