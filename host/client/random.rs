//! Where randomness comes from.

use std::sync::{Mutex, PoisonError};

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use zeroize::Zeroizing;

use crate::math::{Modulus, uniform};
use crate::{Error, Result};

/// A ChaCha20 stream whose state is overwritten when it is dropped.
pub(super) struct Random(ChaCha20Rng);

impl Random {
    pub fn from_number(seed: u64) -> Self {
        Self(ChaCha20Rng::seed_from_u64(seed))
    }

    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub fn fill(&mut self, words: &mut [u64]) {
        self.0.fill_bytes(bytemuck::cast_slice_mut(words));
        words.iter_mut().for_each(|word| *word = u64::from_le(*word));
    }

    /// Uniform residues, which are public.
    pub fn uniform(&mut self, modulus: &Modulus, out: &mut [u64]) {
        uniform::fill(&mut self.0, modulus, out);
    }

    pub fn seed(&mut self) -> Zeroizing<[u8; 32]> {
        let mut seed = Zeroizing::new([0; 32]);
        self.0.fill_bytes(&mut *seed);
        seed
    }

    /// An independent generator.
    pub fn fork(&mut self) -> Self {
        Self(ChaCha20Rng::from_seed(*self.seed()))
    }

    /// One of many independent streams, so that the result does not depend on the thread count.
    pub fn stream(&self, number: usize) -> Self {
        let mut stream = Self(ChaCha20Rng::from_seed(self.0.get_seed()));
        stream.0.set_stream(number as u64 + 1);
        stream
    }
}

impl Drop for Random {
    fn drop(&mut self) {
        self.0 = ChaCha20Rng::from_seed([0; 32]);
        std::hint::black_box(&mut self.0);
    }
}

/// What seeds each operation of a key.
pub(super) enum Entropy {
    /// Asked anew every time, so that a forked process never repeats its parent's randomness.
    System,
    Seeded(Box<Mutex<Random>>),
}

impl Entropy {
    pub fn seeded(random: Random) -> Self {
        Self::Seeded(Box::new(Mutex::new(random)))
    }

    pub fn draw(&self) -> Result<Random> {
        match self {
            Self::System => ChaCha20Rng::try_from_os_rng().map(Random).map_err(|error| Error::Io {
                path: "the operating system's random source".into(),
                source: std::io::Error::other(error.to_string()),
            }),
            Self::Seeded(random) => {
                Ok(random.lock().unwrap_or_else(PoisonError::into_inner).fork())
            }
        }
    }

    /// The source for a key that is derived from this one's.
    pub fn child(&self) -> Result<Self> {
        Ok(match self {
            Self::System => Self::System,
            Self::Seeded(_) => Self::seeded(self.draw()?),
        })
    }
}
