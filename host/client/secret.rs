//! The secret key.

use std::fmt;
use std::sync::Arc;

use rayon::prelude::*;

use super::PublicKey;
use super::random::{Entropy, Random};
use super::sampler::{self, Gaussian};
use super::small::{Small, hide};
use crate::parallel::fork_safe;
use crate::{Context, Result, SecretDistribution};

/// The number of non-zero coefficients in a sparse secret.
const SPARSE_WEIGHT: usize = 192;

/// The key that decrypts, and that all other keys are made from. Keep it off the server.
///
/// Its memory is wiped when it is dropped, and `Debug` shows only its tag.
///
/// ```
/// use ferrofhe::{Parameters, SecretKey};
///
/// let context = Parameters::new(1).slots(4).build()?;
/// let secret = SecretKey::generate(&context)?;
/// let x = secret.public_key()?.encrypt([1.5, -2.0])?;
/// assert!((secret.decrypt(&x)?[1] + 2.0).abs() < 1e-9);
/// # Ok::<(), ferrofhe::Error>(())
/// ```
pub struct SecretKey {
    pub(super) context: Context,
    /// OpenFHE's key tag.
    pub(super) key_tag: Arc<str>,
    pub(super) s: Small,
    pub(super) entropy: Entropy,
}

impl SecretKey {
    /// Draws a key with ChaCha20 seeded by the operating system, as is all that the key makes.
    ///
    /// # Errors
    /// If the operating system gives no randomness.
    pub fn generate(context: &Context) -> Result<Self> {
        Self::draw(context, Entropy::System)
    }

    /// **For tests only**: whoever guesses the seed has the key. The keys and ciphertexts that it
    /// and its public key make repeat too, if they are asked for in the same order.
    ///
    /// # Errors
    /// If the context's error deviation cannot be sampled.
    pub fn insecure_from_seed(context: &Context, seed: u64) -> Result<Self> {
        Self::draw(context, Entropy::seeded(Random::from_number(seed)))
    }

    fn draw(context: &Context, entropy: Entropy) -> Result<Self> {
        let (n, random) = (context.ring_dimension(), &mut entropy.draw()?);
        let coefficients = match context.spec().secret {
            SecretDistribution::Gaussian => errors(context)?.sample(random, n),
            SecretDistribution::UniformTernary => sampler::ternary(random, n),
            SecretDistribution::SparseTernary | SecretDistribution::SparseEncapsulated => {
                sampler::sparse(random, n, SPARSE_WEIGHT)
            }
        };
        let key_tag = format!("{:016x}{:016x}", random.word(), random.word()).into();
        let s = Small::extended(context.host()?, coefficients);
        Ok(Self { context: context.clone(), key_tag, s, entropy })
    }

    /// The context that it was made under.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// Its name, which its public key, its evaluation keys and its ciphertexts all carry.
    pub fn key_tag(&self) -> &str {
        &self.key_tag
    }

    /// Makes a key with which anyone can encrypt for this one.
    ///
    /// # Errors
    /// If the operating system gives no randomness.
    pub fn public_key(&self) -> Result<PublicKey> {
        Ok(PublicKey {
            context: self.context.clone(),
            key_tag: self.key_tag.clone(),
            parts: self.encrypt_zero(self.context.limbs())?,
            entropy: self.entropy.child()?,
        })
    }

    /// (e − a·s, a), limb after limb.
    pub(super) fn encrypt_zero(&self, limbs: usize) -> Result<[Vec<u64>; 2]> {
        let (cpu, n) = (self.context.host()?, self.context.ring_dimension());
        let mut random = self.entropy.draw()?;
        let error = errors(&self.context)?.sample(&mut random, n);
        let (mut b, mut a) = (vec![0; limbs * n], vec![0; limbs * n]);
        fork_safe(|| {
            b.par_chunks_mut(n).zip(a.par_chunks_mut(n)).enumerate().for_each(|(prime, (b, a))| {
                hide(cpu, prime, self.s.limb(prime), &error, random.stream(prime), [b, a]);
            });
        });
        Ok([b, a])
    }
}

/// The distribution of a context's fresh errors.
pub(super) fn errors(context: &Context) -> Result<Gaussian> {
    Gaussian::new(context.spec().sigma)
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("SecretKey").field("tag", &self.key_tag).finish_non_exhaustive()
    }
}
