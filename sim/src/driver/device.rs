//! The GPUs that the rig can pose as, and their launch limits.

use crate::exec::Shape;
use crate::fault::{Result, bail, ensure};

const MAX_THREADS: u32 = 1024;
const MAX_BLOCK: [u32; 3] = [1024, 1024, 64];
const MAX_GRID: [u32; 3] = [i32::MAX as u32, 65_535, 65_535];
/// What a block may use unless its function opts in to more.
pub(super) const DEFAULT_SHARED_BYTES: u32 = 48 << 10;

pub(crate) struct Device {
    pub name: &'static str,
    /// Such as 89 for compute capability 8.9.
    pub architecture: u32,
    pub memory_bytes: u64,
    pub max_shared_bytes: u32,
    multiprocessors: u32,
    threads_per_multiprocessor: u32,
    shared_bytes_per_multiprocessor: u32,
    l2_bytes: u32,
}

pub(super) static RTX_4090: Device = Device {
    name: "ferrofhe sim (as an RTX 4090)",
    architecture: 89,
    memory_bytes: 24 << 30,
    max_shared_bytes: 99 << 10,
    multiprocessors: 128,
    threads_per_multiprocessor: 1536,
    shared_bytes_per_multiprocessor: 100 << 10,
    l2_bytes: 72 << 20,
};

pub(super) static V100: Device = Device {
    name: "ferrofhe sim (as a V100)",
    architecture: 70,
    memory_bytes: 16 << 30,
    max_shared_bytes: 96 << 10,
    multiprocessors: 80,
    threads_per_multiprocessor: 2048,
    shared_bytes_per_multiprocessor: 96 << 10,
    l2_bytes: 6 << 20,
};

impl Device {
    /// The value of a `CUdevice_attribute`.
    pub(crate) fn attribute(&self, attribute: u32) -> Result<u32> {
        Ok(match attribute {
            1 => MAX_THREADS,
            2..=4 => MAX_BLOCK[attribute as usize - 2],
            5..=7 => MAX_GRID[attribute as usize - 5],
            8 => DEFAULT_SHARED_BYTES,
            // Constant bytes, and registers for a block and for a multiprocessor.
            9 | 12 | 82 => 64 << 10,
            // The warp size.
            10 => 32,
            16 => self.multiprocessors,
            // Concurrent kernels and unified addressing.
            31 | 41 => 1,
            38 => self.l2_bytes,
            39 => self.threads_per_multiprocessor,
            75 => self.architecture / 10,
            76 => self.architecture % 10,
            81 => self.shared_bytes_per_multiprocessor,
            97 => self.max_shared_bytes,
            _ => bail!("unknown call: device attribute {attribute} is not modelled"),
        })
    }
}

pub(super) fn check_shape(shape: &Shape) -> Result {
    for (name, extents, limits) in
        [("grid", shape.grid, MAX_GRID), ("block", shape.block, MAX_BLOCK)]
    {
        let fits = extents.iter().zip(limits).all(|(extent, limit)| (1..=limit).contains(extent));
        ensure!(
            fits,
            "launch limit: a {name} of {extents:?} is not between [1, 1, 1] and {limits:?}"
        );
    }
    let threads = shape.threads();
    ensure!(
        threads <= MAX_THREADS.into(),
        "launch limit: a block of {threads} threads, over {MAX_THREADS}"
    );
    Ok(())
}
