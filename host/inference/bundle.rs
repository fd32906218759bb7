//! The encrypted inputs or outputs of some samples.

use std::io::Write;
use std::path::Path;

use super::Client;
use super::envelope::{Envelope, Reader, Writer};
use super::limits::MAX_BUNDLE_BYTES;
use crate::output::Staged;
use crate::{Ciphertext, Error, Format, Result, Source};

pub(super) const BUNDLE: Envelope = Envelope {
    magic: b"ferrofhe batch\r\n",
    name: "a bundle from `ferrofhe encrypt --for` or `ferrofhe infer`",
    max_bytes: MAX_BUNDLE_BYTES,
};

/// The encrypted inputs or outputs of one or more samples, for one model. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Bundle {
    /// That of the [`Client`] that it belongs to.
    pub(super) fingerprint: u32,
    pub(super) is_output: bool,
    pub(super) samples: usize,
    /// Batch after batch.
    pub(super) ciphertexts: Vec<Ciphertext>,
}

impl Bundle {
    /// How many samples it holds.
    pub fn samples(&self) -> usize {
        self.samples
    }

    /// Reads a bundle's file.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or belongs to another model than that of `client`.
    pub fn load(client: &Client, path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(client, &Source::open(path)?)
    }

    /// As [`load`](Self::load), from a file's content.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(client: &Client, bytes: &[u8]) -> Result<Self> {
        Self::from_source(client, &Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from an opened input.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(client: &Client, source: &Source) -> Result<Self> {
        BUNDLE.read(source, |file| {
            let (mut bundle, ciphertexts) = Self::read_parts(file)?;
            let read = || {
                client.check_fingerprint(&bundle)?;
                for bytes in ciphertexts {
                    bundle.ciphertexts.push(Ciphertext::from_bytes(client.context(), bytes)?);
                }
                client.check_bundle(&bundle, bundle.is_output).map(|()| bundle)
            };
            read().map_err(|error| error.to_string())
        })
    }

    /// A bundle without its ciphertexts, and their bytes.
    pub(super) fn read_parts<'a>(file: &mut Reader<'a>) -> Result<(Self, Vec<&'a [u8]>), String> {
        let (fingerprint, is_output, samples) =
            (file.count()? as u32, file.count()? != 0, file.count()?);
        let ciphertexts = (0..file.count()?).map(|_| file.bytes()).collect::<Result<_, _>>()?;
        Ok((Self { fingerprint, is_output, samples, ciphertexts: Vec::new() }, ciphertexts))
    }

    /// Writes a bundle's file.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file))
    }

    /// The content of that file.
    ///
    /// # Errors
    /// If the device that holds the ciphertexts fails.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write_to(&mut bytes).map(|()| bytes)
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer or the device fails.
    pub fn write_to(&self, writer: impl Write) -> Result<()> {
        let mut out = Writer::default();
        let counts = [
            self.fingerprint as usize,
            self.is_output.into(),
            self.samples,
            self.ciphertexts.len(),
        ];
        counts.into_iter().for_each(|count| out.count(count));
        for x in &self.ciphertexts {
            out.bytes(&x.to_bytes(Format::Binary)?);
        }
        BUNDLE.write(writer, &out)
    }
}

impl Client {
    fn check_fingerprint(&self, bundle: &Bundle) -> Result<()> {
        if bundle.fingerprint == self.fingerprint {
            return Ok(());
        }
        Err(Error::argument(
            "the ciphertexts were made for another model: use the client.json and the model.bin of one compilation",
        ))
    }

    pub(super) fn check_bundle(&self, bundle: &Bundle, is_output: bool) -> Result<()> {
        self.check_fingerprint(bundle)?;
        let layout = if is_output { &self.output.layout } else { &self.input.layout };
        let is_whole = bundle.samples > 0
            && bundle.ciphertexts.len() == bundle.samples.div_ceil(self.batch) * layout.ciphertexts
            && bundle.ciphertexts.iter().all(|x| x.slots == layout.period * self.batch);
        Err(Error::argument(match (bundle.is_output, is_output) {
            (true, false) => "the ciphertexts are the model's outputs, not its inputs",
            (false, true) => {
                "the ciphertexts are the model's inputs, not its outputs: run `infer` on them"
            }
            _ if is_whole => return Ok(()),
            _ => "the ciphertexts do not match their count of samples",
        }))
    }
}
