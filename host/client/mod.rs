//! The client's side: choosing parameters, making keys, encrypting and decrypting.
//!
//! Secret material stays in this module's own buffers, which are wiped when dropped. It never
//! enters a backend's buffer pool.

mod decrypt;
mod encrypt;
mod files;
mod key_set;
mod parameters;
mod primes;
mod random;
mod sampler;
mod secret;
mod small;
mod switching;

pub use encrypt::{EncryptOptions, PublicKey};
#[cfg(feature = "cli")]
pub(crate) use files::KeyFile;
pub use key_set::KeySet;
pub use parameters::Parameters;
pub use secret::SecretKey;
