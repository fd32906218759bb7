//! The CKKS scheme, written once over the backend trait.

mod arithmetic;
pub(crate) mod cache;
mod ciphertext;
pub(crate) mod combination;
mod constants;
pub(crate) mod context;
mod dot;
pub(crate) mod encoder;
mod evaluator;
pub(crate) mod keyring;
pub(crate) mod keys;
mod levels;
mod plaintext;
mod rotation;
pub(crate) mod spec;

pub use ciphertext::Ciphertext;
pub use context::Context;
pub use evaluator::Evaluator;
pub use keys::EvalKeys;
pub use plaintext::{Operand, Plaintext};
pub use spec::{BootstrapSettings, Scaling, SecretDistribution};
