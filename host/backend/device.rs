//! The user's choice of where to compute.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Best,
    Cpu,
    Cuda,
}

/// Where an evaluator computes. Results are the same, bit for bit, on every device.
#[derive(Clone, Debug)]
pub struct Device {
    pub(super) kind: Kind,
    pub(crate) ordinal: u32,
    pub(crate) threads: Option<usize>,
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(crate) limb_batch: Option<usize>,
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(crate) streams: Option<usize>,
}

impl Device {
    /// The first GPU if this build has the `cuda` feature and one is present, else the CPU.
    pub fn best() -> Self {
        Self { kind: Kind::Best, ordinal: 0, threads: None, limb_batch: None, streams: None }
    }

    /// The CPU, with the widest vector instructions that it has.
    pub fn cpu() -> Self {
        Self { kind: Kind::Cpu, ..Self::best() }
    }

    /// The CUDA device with this number, counting from 0. Needs the `cuda` feature.
    pub fn cuda(ordinal: u32) -> Self {
        Self { kind: Kind::Cuda, ordinal, ..Self::best() }
    }

    /// The CPU backend's thread count. The default, and 0, is one a core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads).filter(|&n| n > 0), ..self }
    }

    /// How many limbs a GPU launch covers. The default, and 0, follows the size of the L2 cache;
    /// `usize::MAX` turns batching off.
    #[must_use]
    pub fn limb_batch(self, limbs: usize) -> Self {
        Self { limb_batch: Some(limbs).filter(|&n| n > 0), ..self }
    }

    /// How many CUDA streams the limb batches are spread over. 0 restores the default.
    #[must_use]
    pub fn streams(self, streams: usize) -> Self {
        Self { streams: Some(streams).filter(|&n| n > 0), ..self }
    }
}
