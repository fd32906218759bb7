//! An automorphism as a shuffle of tiles, of runs of eight within a tile, and of lanes within a run.

use std::ops::Range;

use super::kernels::{Shuffle, TILE, tiles};
use crate::math::Ring;

pub struct Automorphism {
    /// The source of the first entry of each run.
    starts: Vec<u32>,
    lanes: [[u64; 8]; 8],
    /// For each tile, the start of the tile that it moves to.
    destinations: Vec<usize>,
}

impl Automorphism {
    pub fn new(ring: &Ring, galois: u32) -> Self {
        let source = |index| ring.automorphism_source(galois, index);
        let starts: Vec<u32> = (0..ring.n()).step_by(8).map(|at| source(at) as u32).collect();
        // The lane that a run starts from determines where its other lanes come from.
        let mut lanes = [[0; 8]; 8];
        for first in 0..8 {
            if let Some(run) = starts.iter().position(|start| start % 8 == first) {
                let lane = |lane| source(8 * run + lane) as u64 % 8;
                lanes[first as usize] = std::array::from_fn(lane);
            }
        }
        let mut destinations = vec![0; ring.n().div_ceil(TILE)];
        tiles(ring.n()).for_each(|tile| destinations[source(tile.start) / TILE] = tile.start);
        Self { starts, lanes, destinations }
    }

    /// The tile that a tile of the result comes from. Any aligned power of two from 8 is a tile here.
    pub fn source(&self, tile: &Range<usize>) -> Range<usize> {
        let start = self.starts[tile.start / 8] as usize & !(tile.len() - 1);
        start..start + tile.len()
    }

    /// The tile of the result that a tile moves to.
    pub fn destination(&self, tile: &Range<usize>) -> Range<usize> {
        let start = self.destinations[tile.start / TILE];
        start..start + tile.len()
    }

    /// How a tile of the result is made from its source.
    pub fn shuffle(&self, tile: &Range<usize>) -> Shuffle<'_> {
        Shuffle { starts: &self.starts[tile.start / 8..tile.end / 8], lanes: &self.lanes }
    }
}
