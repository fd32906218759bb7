//! The client's side: choosing parameters, making keys, encrypting and decrypting.
//!
//! Secret material stays in this module's own buffers, which are wiped when dropped. It never
//! enters a backend's buffer pool.

mod bootstrap_key;
mod decrypt;
mod encrypt;
mod files;
mod key_folder;
mod key_set;
mod parameters;
mod primes;
mod random;
mod sampler;
mod secret;
mod small;
mod switching;

pub use encrypt::{EncryptOptions, PublicKey};
pub use key_folder::KeyFolder;
pub use key_set::KeySet;
pub use parameters::Parameters;
pub use secret::SecretKey;
