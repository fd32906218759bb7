//! The six kinds of file, as stock OpenFHE loads them.

mod encoder;
mod objects;

use std::path::Path;
use std::sync::Arc;

use objects::Writer;

use super::layout::{BASE, CKKS_ENCODING, Class, ELEMENT, EVAL_KEY_TYPE, Limb, key_index};
use super::stored::Origin;
use super::{Format, temporary_ring};
use crate::backend::KeySource;
use crate::ckks::keys::KeyKind;
use crate::output::Staged;
use crate::{Ciphertext, Context, Evaluator, Result};

impl Context {
    /// Writes the context, with its bootstrap settings, for OpenFHE's `DeserializeFromFile`.
    ///
    /// # Errors
    /// If the file cannot be written. Whatever was at `path` is then left as it was.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        let mut out = Staged::create(path.as_ref())?;
        write_context(&mut out, self, format)?;
        out.commit()
    }
}

impl Ciphertext {
    /// Writes the ciphertext for OpenFHE's `DeserializeFromFile`.
    ///
    /// # Errors
    /// If the file cannot be written, or the device fails. Whatever was at `path` is then left as
    /// it was.
    pub fn save(&self, path: impl AsRef<Path>, format: Format) -> Result<()> {
        let mut out = Staged::create(path.as_ref())?;
        write_ciphertext(&mut out, self, format)?;
        out.commit()
    }
}

impl Evaluator {
    /// Writes a ciphertext in the format that the context was read in, or else in binary.
    /// [`Ciphertext::save`] takes a format.
    ///
    /// # Errors
    /// As [`Ciphertext::save`].
    pub fn save(&self, x: &Ciphertext, path: impl AsRef<Path>) -> Result<()> {
        x.save(path, self.context.origin::<Origin>().map_or(Format::Binary, |origin| origin.format))
    }
}

pub(crate) fn write_context(out: &mut Staged, context: &Context, format: Format) -> Result<()> {
    let mut writer = Writer::new(out, context, format);
    writer.context(BASE);
    writer.out.finish()
}

pub(crate) fn write_ciphertext(out: &mut Staged, x: &Ciphertext, format: Format) -> Result<()> {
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
    out: &mut Staged,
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
    out: &mut Staged,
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
/// Each key is asked for once and dropped when written. The key to the temporary secret is over
/// [`temporary_ring`].
pub(crate) fn write_keys(
    out: &mut Staged,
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
    let ring = if narrow { temporary_ring(context)? } else { context.ring().clone() };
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
