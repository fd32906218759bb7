//! What a client asks of an extended bootstrap, and its key as an evaluator holds it.

use std::any::Any;
use std::sync::Arc;

/// The options of an extended bootstrap, which keeps its own levels outside the context.
///
/// The context needs no bootstrap setup. Given the key, [`bootstrap`](crate::Evaluator::bootstrap)
/// returns a ciphertext at the context's top level. `docs/bootstrapping.md` has the details.
///
/// ```
/// use ferrofhe::{Device, Evaluator, ExtendedBootstrap, KeySet, Parameters, SecretKey};
///
/// // A tiny ring keeps this example quick. Without these three calls it is secure.
/// let options = ExtendedBootstrap::new().allow_insecure();
/// let parameters = Parameters::new(1).extended_bootstrap(options);
/// let context = parameters.ring_dimension(256).allow_insecure().build()?;
///
/// let secret = SecretKey::generate(&context)?;
/// let keys = secret.eval_keys(&KeySet::new().multiplication().extended_bootstrap(options))?;
/// let eval = Evaluator::new(&context, keys, Device::cpu())?;
/// let mut x = secret.encrypt([0.9])?;
/// for _ in 0..3 {
///     x = eval.bootstrap(&eval.square(&x)?)?;
/// }
/// assert!((secret.decrypt(&x)?[0] - 0.9f64.powi(8)).abs() < 1e-5);
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct ExtendedBootstrap {
    pub(crate) slots: Option<usize>,
    pub(crate) max_value: f64,
    pub(crate) insecure: bool,
}

impl Default for ExtendedBootstrap {
    fn default() -> Self {
        Self { slots: None, max_value: 1.0, insecure: false }
    }
}

impl ExtendedBootstrap {
    /// For the context's slots, with values within ±1, at 128-bit security.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most slots that a bootstrapped ciphertext has. The default is the context's.
    ///
    /// A key serves every smaller slot count too. One made for fewer slots is smaller and faster.
    pub fn slots(self, slots: usize) -> Self {
        Self { slots: Some(slots), ..self }
    }

    /// How large the bootstrapped values are, from 2^-20 to 2^40. The default is 1.
    ///
    /// The error is in proportion to this, and grows quickly for values beyond it.
    pub fn max_value(self, max_value: f64) -> Self {
        Self { max_value, ..self }
    }

    /// Makes the key even if it, or its context, falls short of 128-bit security.
    pub fn allow_insecure(self) -> Self {
        Self { insecure: true, ..self }
    }
}

/// One client's key. Only the bootstrap, which is a layer above this one, knows its content.
#[derive(Clone)]
pub(crate) struct HeldBootstrapKey {
    /// With the slots set.
    pub options: ExtendedBootstrap,
    /// Random, and so different for any two keys.
    pub identity: [u8; 32],
    pub content: Arc<dyn Any + Send + Sync>,
}
