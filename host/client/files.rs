//! The client's keys as OpenFHE's files.

use std::path::Path;

use zeroize::Zeroizing;

use super::random::Entropy;
use super::small::Small;
use super::switching::KeyMaker;
use super::{KeySet, PublicKey, SecretKey};
use crate::backend::Form;
use crate::ckks::keys::KeyKind;
use crate::openfhe::{self, KeyPolys};
use crate::output::Staged;
use crate::{Context, Error, Format, Result};

/// No distribution gives a secret a coefficient of more bits.
const MOST_SECRET_BITS: u32 = 16;

/// OpenFHE keeps evaluation keys in two files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyFile {
    Multiplication,
    /// All the other keys.
    Rotation,
}

impl SecretKey {
    /// Reads a secret key that OpenFHE or [`save`](Self::save) wrote.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or is not a secret key of this context.
    pub fn load(context: &Context, path: impl AsRef<Path>) -> Result<Self> {
        let KeyPolys { key_tag, parts, .. } =
            openfhe::read_secret_key(path.as_ref(), Some(context))?;
        let (cpu, stored) = (context.host()?, &parts[0]);
        // The file has no limbs for P, so they are made from the coefficients.
        let mut first = Zeroizing::new(stored[..context.ring_dimension()].to_vec());
        cpu.transform_limb(0, Form::Evaluations, &mut first);
        let q = context.ring().modulus(0).value as i64;
        let centred = first.iter().map(|&x| x as i64 - (q & ((q / 2 - x as i64) >> 63)));
        let s = Small::extended(cpu, Zeroizing::new(centred.collect()));
        let differences = stored.iter().zip(s.evaluations.iter()).map(|(a, b)| a ^ b);
        let sizes = s.coefficients.iter().map(|&x| (x ^ (x >> 63)) as u64 >> MOST_SECRET_BITS);
        if differences.chain(sizes).fold(0, |any, bits| any | bits) != 0 {
            return Err(Error::argument(format!(
                "{}: the secret key is damaged: its limbs are not one small polynomial",
                path.as_ref().display()
            )));
        }
        Ok(Self { context: context.clone(), key_tag, s, entropy: Entropy::System })
    }

    /// Writes the key, unencrypted, to a new file that only its owner can read (mode 0600).
    ///
    /// # Errors
    /// If the file exists, since a lost key cannot be made again, or cannot be written.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        self.stage(path.as_ref(), format)?.commit()
    }

    /// Makes the multiplication key and writes it as OpenFHE's `SerializeEvalMultKey` does.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save_multiplication_key(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        let set = KeySet::new().multiplication();
        self.stage_keys(&set, KeyFile::Multiplication, path.as_ref(), format, &|_, _| ())?.commit()
    }

    /// Makes all of a set's keys but the multiplication key, and writes them as OpenFHE's
    /// `SerializeEvalAutomorphismKey` does. Only one is in memory at a time.
    ///
    /// # Errors
    /// As [`eval_keys`](Self::eval_keys); if the set has no such keys; or if the file cannot be written.
    pub fn save_rotation_keys(
        &self,
        set: &KeySet,
        path: impl AsRef<Path>,
        format: Format,
    ) -> Result<()> {
        self.stage_keys(set, KeyFile::Rotation, path.as_ref(), format, &|_, _| ())?.commit()
    }

    pub(crate) fn stage(&self, path: &Path, format: Format) -> Result<Staged> {
        let mut file = Staged::secret(path)?;
        openfhe::write_secret_key(
            &mut file,
            &self.context,
            &self.key_tag,
            &self.s.evaluations,
            format,
        )?;
        Ok(file)
    }

    /// `progress` hears how many keys are done, and of how many.
    pub(crate) fn stage_keys(
        &self,
        set: &KeySet,
        kind: KeyFile,
        path: &Path,
        format: Format,
        progress: &dyn Fn(usize, usize),
    ) -> Result<Staged> {
        let key_kinds = set.key_kinds_in(&self.context, kind)?;
        if key_kinds.is_empty() {
            return Err(Error::argument("the key set has no keys for this file"));
        }
        let (mut file, maker) = (Staged::create(path)?, KeyMaker::new(self)?);
        let mut done = 0;
        let mut make = |key_kind| {
            progress(done, key_kinds.len());
            done += 1;
            maker.make(key_kind)
        };
        openfhe::write_keys(
            &mut file,
            &self.context,
            &self.key_tag,
            &key_kinds,
            format,
            &mut make,
        )?;
        progress(done, key_kinds.len());
        Ok(file)
    }
}

impl KeySet {
    /// The keys that go into one of the two files.
    pub(crate) fn key_kinds_in(&self, context: &Context, kind: KeyFile) -> Result<Vec<KeyKind>> {
        let belongs = |key_kind: &KeyKind| {
            (*key_kind == KeyKind::Relinearization) == (kind == KeyFile::Multiplication)
        };
        Ok(self.key_kinds(context)?.into_iter().filter(belongs).collect())
    }
}

impl PublicKey {
    /// Reads a public key that OpenFHE or [`save`](Self::save) wrote.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or is not a public key of this context.
    pub fn load(context: &Context, path: impl AsRef<Path>) -> Result<Self> {
        let KeyPolys { key_tag, mut parts, .. } =
            openfhe::read_public_key(path.as_ref(), Some(context))?;
        let parts = [0, 1].map(|part| std::mem::take(&mut *parts[part]));
        Ok(Self { context: context.clone(), key_tag, parts, entropy: Entropy::System })
    }

    /// Writes the key as OpenFHE's `SerializeToFile` does.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        self.stage(path.as_ref(), format)?.commit()
    }

    pub(crate) fn stage(&self, path: &Path, format: Format) -> Result<Staged> {
        let (mut file, [b, a]) = (Staged::create(path)?, &self.parts);
        openfhe::write_public_key(&mut file, &self.context, &self.key_tag, [b, a], format)?;
        Ok(file)
    }
}
