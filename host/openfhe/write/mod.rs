//! The six kinds of file, as stock OpenFHE loads them.

mod encoder;
mod objects;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use objects::Writer;

use super::Format;
use super::ephemeral_key::{ephemeral_ring, narrow_ephemeral_key};
use super::layout::{BASE, CKKS_ENCODING, Class, ELEMENT, EVAL_KEY_TYPE, Limb, key_index};
use super::stored::Origin;
use crate::backend::KeySource;
use crate::ckks::keys::KeyKind;
use crate::output::Staged;
use crate::warning::warn_once;
use crate::{Ciphertext, Context, EvalKeys, Evaluator, Result};

impl Context {
    /// The format that it was read in, or binary if it was made here.
    pub fn format(&self) -> Format {
        self.origin::<Origin>().map_or(Format::Binary, |origin| origin.format)
    }

    /// Writes the context, with its bootstrap settings, for OpenFHE's `DeserializeFromFile`.
    ///
    /// # Errors
    /// If the file cannot be written, or holds a secret key. Whatever was at `path` is then left as it was.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file, format))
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
        write_context(&mut writer, self, format)
    }
}

impl Ciphertext {
    /// Writes the ciphertext for OpenFHE's `DeserializeFromFile`.
    ///
    /// # Errors
    /// If the file cannot be written or holds a secret key, or the device fails. Whatever was at
    /// `path` is then left as it was.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file, format))
    }

    /// The content of the file that [`save`](Self::save) writes.
    ///
    /// # Errors
    /// If the device that holds it fails, or memory runs out.
    pub fn to_bytes(&self, format: Format) -> Result<Vec<u8>> {
        to_vec(|bytes| self.write_to(bytes, format))
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer fails, which may then have taken a part.
    pub fn write_to(&self, mut writer: impl Write, format: Format) -> Result<()> {
        write_ciphertext(&mut writer, self, format)
    }
}

impl Evaluator {
    /// Writes a ciphertext in the format that the context was read in, or else in binary.
    /// [`Ciphertext::save`] takes a format.
    ///
    /// # Errors
    /// As [`Ciphertext::save`].
    pub fn save(&self, x: &Ciphertext, path: impl AsRef<Path>) -> Result<()> {
        x.save(path, self.context.format())
    }

    /// The content of the file that [`save`](Self::save) writes.
    ///
    /// # Errors
    /// As [`Ciphertext::to_bytes`].
    pub fn to_bytes(&self, x: &Ciphertext) -> Result<Vec<u8>> {
        x.to_bytes(self.context.format())
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// As [`Ciphertext::write_to`].
    pub fn write_to(&self, x: &Ciphertext, writer: impl Write) -> Result<()> {
        x.write_to(writer, self.context.format())
    }
}

impl EvalKeys {
    /// Writes all the keys to one file, for [`load`](Self::load). For each client it holds what
    /// `SerializeEvalMultKey` writes and then what `SerializeEvalAutomorphismKey` writes. OpenFHE
    /// expects those as two files, which [`SecretKey`](crate::SecretKey) can write. The keys of
    /// extended bootstraps come before all of those, in their own format.
    ///
    /// # Errors
    /// If the file cannot be written or holds a secret key, or a key cannot be read from its own.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_to(file, format))
    }

    /// The content of the file that [`save`](Self::save) writes.
    ///
    /// # Errors
    /// If a key cannot be read from its file, or memory runs out.
    pub fn to_bytes(&self, format: Format) -> Result<Vec<u8>> {
        to_vec(|bytes| self.write_to(bytes, format))
    }

    /// Writes that content to a writer, and flushes it.
    ///
    /// # Errors
    /// If the writer fails, which may then have taken a part.
    pub fn write_to(&self, mut writer: impl Write, format: Format) -> Result<()> {
        crate::own_formats::write_keys(self, &mut writer)?;
        if self.clients.values().all(|keys| keys.is_empty()) && self.bootstrap_keys.is_empty() {
            let mut empty = Writer::new(&mut writer, &self.context, format);
            empty.out.open_list(BASE, 0);
            return empty.out.finish();
        }
        for (key_tag, keys) in &self.clients {
            let (multiplication, others): (Vec<_>, Vec<_>) =
                keys.keys().partition(|&&key_kind| key_kind == KeyKind::Relinearization);
            let mut key = |key_kind| match (key_kind, keys[&key_kind].clone()) {
                (KeyKind::ToEphemeral, key) => narrow_ephemeral_key(&self.context, key),
                (_, key) => Ok(key),
            };
            for key_kinds in [multiplication, others].iter().filter(|kinds| !kinds.is_empty()) {
                write_keys(&mut writer, &self.context, key_tag, key_kinds, format, &mut key)?;
            }
        }
        Ok(())
    }
}

/// What `write` writes. Running out of memory is an error here, where a `Vec` would abort.
pub(crate) fn to_vec(write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Vec<u8>> {
    struct Bytes(Vec<u8>);
    impl Write for Bytes {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.try_reserve(bytes.len())?;
            self.0.write(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut bytes = Bytes(Vec::new());
    write(&mut bytes).map(|()| bytes.0)
}

pub(crate) fn write_context(out: &mut dyn Write, context: &Context, format: Format) -> Result<()> {
    if context.origin::<Origin>().is_some_and(|origin| origin.stored.has_switching_setup) {
        warn_once(
            "the context is written without its scheme-switching setup: it serves for CKKS, \
             and switching to FHEW needs the original file"
                .into(),
        );
    }
    let mut writer = Writer::new(out, context, format);
    writer.context(BASE);
    writer.out.finish()
}

pub(crate) fn write_ciphertext(out: &mut dyn Write, x: &Ciphertext, format: Format) -> Result<()> {
    let may_be_for_1_3_0 = |origin: &Origin| {
        origin.stored.may_be_from_1_3_0() && !origin.read_a_ciphertext.load(Ordering::Relaxed)
    };
    if format == Format::Binary && x.context.origin().is_some_and(may_be_for_1_3_0) {
        warn_once(
            "the key may be from OpenFHE 1.3.0, whose keys look like those of 1.3.1 to 1.4.2. \
             Those read this binary ciphertext, and 1.3.0 does not: for 1.3.0, write JSON \
             (`--format json`)"
                .into(),
        );
    }
    let mut writer = Writer::new(out, &x.context, format);
    writer.open_object(BASE, None, Class::Ciphertext);
    writer.key_tag(&x.key_tag);
    writer.out.open_list("v", x.parts.len());
    for part in 0..x.parts.len() {
        writer.poly_over_q(ELEMENT, x.limbs, &x.download(part)?)?;
    }
    writer.out.close(1);
    writer.out.u32("sl", x.slots as u32);
    writer.out.u32("l", (x.context.limbs() - x.limbs) as u32);
    writer.out.u32("t", 0);
    writer.out.u32("d", x.degree);
    writer.out.f64("s", x.scale);
    writer.integer("si", 1);
    writer.out.u32("e", CKKS_ENCODING);
    writer.out.open_plain("m");
    writer.out.new_object();
    writer.out.open_list("data", 0);
    writer.out.finish()
}

/// `parts` are b and a: evaluations over Q, limb after limb.
pub(crate) fn write_public_key(
    out: &mut dyn Write,
    context: &Context,
    key_tag: &str,
    parts: [&[u64]; 2],
    format: Format,
) -> Result<()> {
    let mut writer = Writer::new(out, context, format);
    writer.open_object(BASE, None, Class::PublicOrSecretKey);
    writer.key_owner(key_tag);
    writer.out.open_list("h", parts.len());
    for part in parts {
        writer.poly_over_q(ELEMENT, context.limbs(), part)?;
    }
    writer.out.finish()
}

/// `secret` is evaluations over Q, limb after limb.
pub(crate) fn write_secret_key(
    out: &mut dyn Write,
    context: &Context,
    key_tag: &str,
    secret: &[u64],
    format: Format,
) -> Result<()> {
    let mut writer = Writer::new(out, context, format);
    writer.open_object(BASE, None, Class::PublicOrSecretKey);
    writer.key_owner(key_tag);
    writer.poly_over_q("s", context.limbs(), secret)?;
    writer.out.finish()
}

/// Writes a multiplication key file for that purpose alone, and otherwise an automorphism key file.
///
/// Each key is asked for once and dropped when written. The key to the ephemeral secret is over
/// [`ephemeral_ring`].
pub(crate) fn write_keys(
    out: &mut dyn Write,
    context: &Context,
    key_tag: &str,
    key_kinds: &[KeyKind],
    format: Format,
    key: &mut dyn FnMut(KeyKind) -> Result<Arc<dyn KeySource>>,
) -> Result<()> {
    let mut writer = Writer::new(out, context, format);
    writer.out.open_list(BASE, 1);
    writer.out.open_plain(ELEMENT);
    writer.out.text("key", key_tag);
    if let &[key_kind @ KeyKind::Relinearization] = key_kinds {
        writer.out.open_list("value", 1);
        write_key(&mut writer, ELEMENT, context, key_tag, key_kind, &*key(key_kind)?)?;
        return writer.out.finish();
    }
    writer.out.open_plain("value");
    writer.out.new_object();
    writer.out.open_list("data", key_kinds.len());
    for &key_kind in key_kinds {
        let index = key_index(key_kind, context.ring());
        writer.out.open_plain(ELEMENT);
        writer.out.u32("key", index.expect("the multiplication key has a file of its own"));
        write_key(&mut writer, "value", context, key_tag, key_kind, &*key(key_kind)?)?;
        writer.out.close(1);
    }
    writer.out.finish()
}

fn write_key(
    writer: &mut Writer,
    name: &str,
    context: &Context,
    key_tag: &str,
    key_kind: KeyKind,
    key: &dyn KeySource,
) -> Result<()> {
    let narrow = key_kind == KeyKind::ToEphemeral;
    let ring = if narrow { ephemeral_ring(context)? } else { context.ring().clone() };
    let (basis, digits) = (Limb::all(&ring), ring.digits(ring.q_count()).len());
    let mut limb = vec![0; ring.n()];
    writer.open_object(name, Some(EVAL_KEY_TYPE), Class::EvalKey);
    writer.out.open(BASE, Class::BaseEvalKey);
    writer.key_owner(key_tag);
    writer.out.close(1);
    for (name, part) in [("ak", 1), ("bk", 0)] {
        writer.out.open_list(name, digits);
        for digit in 0..digits {
            writer.poly(ELEMENT, &basis, &mut |prime, out| {
                if let Some(residues) = key.borrow(digit, part, prime) {
                    return out.residues("v", residues);
                }
                key.read(digit, part, prime, &mut limb)?;
                out.residues("v", &limb)
            })?;
        }
        writer.out.close(1);
    }
    writer.out.close(3);
    Ok(())
}
