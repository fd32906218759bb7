//! The CKKS scheme, written once over the backend trait.

mod ciphertext;
mod context;
pub(crate) mod keys;
pub(crate) mod spec;

pub use ciphertext::Ciphertext;
pub use context::Context;
pub use keys::EvalKeys;
pub use spec::{BootstrapSettings, Scaling, SecretDistribution};
