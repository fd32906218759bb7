//! The evaluator: a backend, a context and keys.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::cache::Cache;
use super::keyring::{Keyring, Wanted};
use super::{BootstrapSettings, Ciphertext, Context, EvalKeys};
use crate::backend::dry::Dry;
use crate::backend::open::open;
use crate::backend::{Backend, Form, Shape};
use crate::math::Basis;
use crate::{Device, Error, Result};

/// Computes on ciphertexts. It can be shared between threads.
///
/// Operands may have any levels and scale degrees, two or three parts, and may live on any device.
/// In the automatic scaling modes levels are managed as OpenFHE manages them; under
/// [`Scaling::FixedManual`](super::Scaling::FixedManual) the caller rescales.
///
/// # Errors
/// Besides those that it lists, any operation can fail with [`Error::ContextMismatch`] or
/// [`Error::OwnerMismatch`] for operands or keys that do not belong together, with [`Error::Io`] or
/// [`Error::File`] when a key is first read from its file, and with [`Error::OutOfMemory`] or
/// [`Error::Device`]. An operation that needs two parts relinearizes three, which takes the
/// multiplication key.
pub struct Evaluator {
    pub(crate) context: Context,
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) keys: Arc<Keyring>,
    /// Whether results are only bookkeeping, which lets long circuits skip to their end.
    pub(crate) dry: bool,
    /// The context's, and those that the caller supplied, by slot count.
    pub(crate) bootstrap_settings: BTreeMap<usize, BootstrapSettings>,
    /// What circuits have precomputed, by key tag and slot count.
    pub(crate) precomputed: Cache<(Arc<str>, usize), Arc<dyn Any + Send + Sync>>,
}

impl Evaluator {
    /// Opens `device` for this context. Keys are loaded later, as operations use them.
    ///
    /// # Errors
    /// [`Error::ContextMismatch`] if the keys are another context's, and [`Error::NoDevice`].
    pub fn new(context: &Context, keys: EvalKeys, device: Device) -> Result<Self> {
        Self::with_backend(context, keys, open(&device, context.ring())?)
    }

    fn with_backend(context: &Context, keys: EvalKeys, backend: Arc<dyn Backend>) -> Result<Self> {
        context.check_same(&keys.context)?;
        Ok(Self::assemble(context, Arc::new(Keyring::new(keys)), backend))
    }

    fn assemble(context: &Context, keys: Arc<Keyring>, backend: Arc<dyn Backend>) -> Self {
        Self {
            context: context.clone(),
            backend,
            keys,
            dry: false,
            bootstrap_settings: context.spec().bootstrap.clone(),
            precomputed: Cache::default(),
        }
    }

    /// An evaluator on a backend that the caller opened on this context's ring.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn on_backend(
        context: &Context,
        keys: EvalKeys,
        backend: Arc<dyn Backend>,
    ) -> Result<Self> {
        Self::with_backend(context, keys, backend)
    }

    /// The context that it computes in.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// Names the hardware in use, for people to read.
    pub fn device(&self) -> String {
        self.backend.describe()
    }

    /// Blocks until all queued work is done. Only a timing needs this: saving and decrypting wait.
    ///
    /// # Errors
    /// [`Error::Device`] if queued work failed.
    pub fn wait(&self) -> Result<()> {
        self.backend.wait()
    }

    /// Checks a ciphertext's context and brings it to this device.
    pub(crate) fn adopt(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.context.check_same(&x.context)?;
        x.on(&self.backend)
    }
}

/// Dry runs.
impl Evaluator {
    /// The same keys and the same refusals, without the arithmetic.
    pub(crate) fn rehearsal(&self) -> Self {
        let bootstrap_settings = self.bootstrap_settings.clone();
        Self { bootstrap_settings, ..Self::dry(&self.context, self.keys.clone()) }
    }

    /// No arithmetic; takes every key to exist and records those that it uses.
    pub(crate) fn planner(context: &Context) -> Self {
        Self::dry(context, Arc::new(Keyring::assumed(context.ring().clone())))
    }

    fn dry(context: &Context, keys: Arc<Keyring>) -> Self {
        let backend = Arc::new(Dry(context.ring().clone()));
        Self { dry: true, ..Self::assemble(context, keys, backend) }
    }

    /// What a planner has used so far.
    pub(crate) fn wanted(&self) -> Wanted {
        self.keys.record(|wanted| wanted.clone()).unwrap_or_default()
    }

    /// Stands for an encryption with `levels_spent` levels fewer than a fresh one.
    pub(crate) fn placeholder(&self, levels_spent: usize) -> Result<Ciphertext> {
        let (context, left) = (&self.context, self.context.depth());
        let levels = left.checked_sub(levels_spent).ok_or(Error::OutOfLevels {
            operation: "the input",
            needed: levels_spent,
            left,
        })?;
        let limbs = match levels_spent {
            0 => context.limbs(),
            _ => (levels + 1) * context.spec().primes_per_level,
        };
        let (degree, scale) = context.fresh_scale(limbs);
        let shape = Shape { basis: Basis::q(limbs), log_len: context.ring().log_n() };
        let zero = self.backend.upload(shape, Form::Evaluations, &|_, out| {
            out.fill(0);
            Ok(())
        })?;
        Ok(Ciphertext {
            context: context.clone(),
            home: self.backend.clone(),
            parts: vec![zero; 2],
            limbs,
            degree,
            scale,
            slots: context.slots(),
            key_tag: "".into(),
        })
    }
}

impl fmt::Debug for Evaluator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Evaluator")
            .field("context", &self.context)
            .field("device", &self.device())
            .finish_non_exhaustive()
    }
}
