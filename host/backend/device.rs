//! The user's choice of where to compute.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use crate::warning::warn_once;

/// No GPU runs more queues at once.
const MOST_STREAMS: usize = 32;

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
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(crate) memory_budget: Option<usize>,
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(crate) cache_buffers: bool,
    /// The GPU memory of all the backends that were opened with this value or its clones.
    #[cfg_attr(not(feature = "cuda"), allow(dead_code))]
    pub(crate) allocated: Arc<AtomicUsize>,
}

impl Device {
    /// The first GPU if this build has the `cuda` feature and that GPU works, and otherwise the CPU.
    ///
    /// A build with that feature tells the `log` crate why it took the CPU.
    pub fn best() -> Self {
        Self {
            kind: Kind::Best,
            ordinal: 0,
            threads: None,
            limb_batch: None,
            streams: None,
            memory_budget: None,
            cache_buffers: true,
            allocated: Arc::default(),
        }
    }

    /// The CPU, with the widest vector instructions that it has.
    pub fn cpu() -> Self {
        Self { kind: Kind::Cpu, ..Self::best() }
    }

    /// The CUDA device with this number, counting from 0. Needs the `cuda` feature.
    pub fn cuda(ordinal: u32) -> Self {
        Self { kind: Kind::Cuda, ordinal, ..Self::best() }
    }

    /// The CPU backend's thread count. The default, and 0, is one for each core.
    ///
    /// While an operation first reads its keys from a file, one more thread helps to load them.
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

    /// How many CUDA streams the limb batches are spread over. The default, and 0, is 2.
    /// A count over 32 is reduced to 32, with a warning.
    #[must_use]
    pub fn streams(self, streams: usize) -> Self {
        if streams > MOST_STREAMS {
            warn_once(format!(
                "using {MOST_STREAMS} CUDA streams, not {streams}: that is the most"
            ));
        }
        Self { streams: Some(streams.min(MOST_STREAMS)).filter(|&n| n > 0), ..self }
    }

    /// The most GPU memory, in bytes, that is allocated by all the evaluators that are opened with
    /// the result or its clones. Keys that do not fit are loaded again when they are needed.
    /// The default, and 0, is nearly all that the driver reports as free.
    #[must_use]
    pub fn memory_budget(self, bytes: usize) -> Self {
        Self { memory_budget: Some(bytes).filter(|&n| n > 0), allocated: Arc::default(), ..self }
    }

    /// Frees each GPU buffer as soon as it is dropped, so that a test notices any later use.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    #[must_use]
    pub fn without_buffer_cache(self) -> Self {
        Self { cache_buffers: false, ..self }
    }

    /// The same settings, with no falling back to the CPU.
    #[cfg(feature = "cuda")]
    pub(crate) fn only_cuda(self) -> Self {
        Self { kind: Kind::Cuda, ..self }
    }
}
