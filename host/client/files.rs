//! The client's keys as OpenFHE's files.

use std::io::{Read, Write};
use std::path::Path;

use zeroize::Zeroizing;

use super::random::Entropy;
use super::small::Small;
use super::switching::KeyMaker;
use super::{KeySet, PublicKey, SecretKey};
use crate::backend::Form;
use crate::ckks::keys::KeyKind;
use crate::openfhe::{self, KeyPolys, to_vec};
use crate::output::Staged;
use crate::source::Memory;
use crate::{Context, Error, Format, Result, Source};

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
        Self::from_source(context, &Source::open(path)?)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        Self::from_source(context, &Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(context: &Context, reader: impl Read) -> Result<Self> {
        Self::from_source(context, &Source::read_from(reader)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(context: &Context, source: &Source) -> Result<Self> {
        let KeyPolys { key_tag, parts, .. } = openfhe::read_secret_key(source, Some(context))?;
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
            return Err(Error::argument(
                source
                    .describe("the secret key is damaged: its limbs are not one small polynomial"),
            ));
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

    /// The content of the file that [`save`](Self::save) writes, unencrypted. It is the caller's
    /// to keep safe and to wipe, for instance with the `zeroize` crate; no other copy is left.
    ///
    /// # Errors
    /// If memory runs out.
    pub fn to_bytes(&self, format: Format) -> Result<Vec<u8>> {
        // A growing `Vec` would leave parts of the key in freed memory.
        let mut memory = Memory::default();
        self.write_to(&mut memory, format)?;
        let length = memory.len() as usize;
        Source::in_memory("".as_ref(), memory).bytes_at(0, length)
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer fails, which may then have taken a part.
    pub fn write_to(&self, mut writer: impl Write, format: Format) -> Result<()> {
        let Self { context, key_tag, s, .. } = self;
        openfhe::write_secret_key(&mut writer, context, key_tag, &s.evaluations, format)
    }

    /// Makes the multiplication key and writes it as OpenFHE's `SerializeEvalMultKey` does.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key.
    pub fn save_multiplication_key(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        let set = KeySet::new().multiplication();
        self.stage_keys(&set, KeyFile::Multiplication, path.as_ref(), format)?.commit()
    }

    /// Makes all of a set's keys but the multiplication key, and writes them as OpenFHE's
    /// `SerializeEvalAutomorphismKey` does. Only one is in memory at a time.
    ///
    /// # Errors
    /// As [`eval_keys`](Self::eval_keys); if the set has no such keys; or if the file cannot be
    /// written or holds a secret key.
    pub fn save_rotation_keys(
        &self,
        set: &KeySet,
        path: impl AsRef<Path>,
        format: Format,
    ) -> Result<()> {
        self.stage_keys(set, KeyFile::Rotation, path.as_ref(), format)?.commit()
    }

    /// As [`save_multiplication_key`](Self::save_multiplication_key), to a writer such as a
    /// `&mut Vec<u8>`.
    ///
    /// # Errors
    /// If the writer fails, which may then have taken a part.
    pub fn write_multiplication_key(&self, mut writer: impl Write, format: Format) -> Result<()> {
        let set = KeySet::new().multiplication();
        self.write_keys(&set, KeyFile::Multiplication, &mut writer, format)
    }

    /// As [`save_rotation_keys`](Self::save_rotation_keys), to a writer such as a `&mut Vec<u8>`.
    /// Written after the multiplication key, they make one input for
    /// [`EvalKeys::from_bytes`](crate::EvalKeys::from_bytes).
    ///
    /// # Errors
    /// As [`save_rotation_keys`](Self::save_rotation_keys). The writer may have taken a part.
    pub fn write_rotation_keys(
        &self,
        set: &KeySet,
        mut writer: impl Write,
        format: Format,
    ) -> Result<()> {
        self.write_keys(set, KeyFile::Rotation, &mut writer, format)
    }

    pub(crate) fn stage(&self, path: &Path, format: Format) -> Result<Staged> {
        let mut file = Staged::secret(path)?;
        self.write_to(&mut file, format).map(|()| file)
    }

    pub(crate) fn stage_keys(
        &self,
        set: &KeySet,
        kind: KeyFile,
        path: &Path,
        format: Format,
    ) -> Result<Staged> {
        let mut file = Staged::create(path)?;
        self.write_keys(set, kind, &mut file, format).map(|()| file)
    }

    fn write_keys(
        &self,
        set: &KeySet,
        kind: KeyFile,
        out: &mut dyn Write,
        format: Format,
    ) -> Result<()> {
        let key_kinds = set.key_kinds_in(&self.context, kind)?;
        if key_kinds.is_empty() {
            return Err(Error::argument("the key set has no keys for this file"));
        }
        let (maker, mut task) = (KeyMaker::new(self)?, set.task(key_kinds.len()));
        let mut make = |key_kind| task.step().and_then(|()| maker.make(key_kind));
        openfhe::write_keys(out, &self.context, &self.key_tag, &key_kinds, format, &mut make)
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
        Self::from_source(context, &Source::open(path)?)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        Self::from_source(context, &Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from a reader, which is read to its end.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn read_from(context: &Context, reader: impl Read) -> Result<Self> {
        Self::from_source(context, &Source::read_from(reader)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(context: &Context, source: &Source) -> Result<Self> {
        let KeyPolys { key_tag, mut parts, .. } = openfhe::read_public_key(source, Some(context))?;
        let parts = [0, 1].map(|part| std::mem::take(&mut *parts[part]));
        Ok(Self { context: context.clone(), key_tag, parts, entropy: Entropy::System })
    }

    /// Writes the key as OpenFHE's `SerializeToFile` does.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        self.stage(path.as_ref(), format)?.commit()
    }

    /// The content of the file that [`save`](Self::save) writes.
    ///
    /// # Errors
    /// If memory runs out.
    pub fn to_bytes(&self, format: Format) -> Result<Vec<u8>> {
        to_vec(|bytes| self.write_to(bytes, format))
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer fails, which may then have taken a part.
    pub fn write_to(&self, mut writer: impl Write, format: Format) -> Result<()> {
        let [b, a] = &self.parts;
        openfhe::write_public_key(&mut writer, &self.context, &self.key_tag, [b, a], format)
    }

    pub(crate) fn stage(&self, path: &Path, format: Format) -> Result<Staged> {
        let mut file = Staged::create(path)?;
        self.write_to(&mut file, format).map(|()| file)
    }
}
