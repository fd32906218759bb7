//! What a file holds, for people.

use std::path::Path;
use std::sync::Arc;

use super::Format;
use super::load::{context_of, key_polys, upload_ciphertext};
use super::read::{Body, Document};
use crate::ckks::keys::KeyKind;
use crate::{Context, EvalKeys, Result};

/// A file, checked against the context that it embeds.
pub(crate) struct Summary {
    pub format: Format,
    /// The releases of OpenFHE that write this layout.
    pub releases: &'static str,
    pub context: Context,
    pub content: Content,
}

/// Key tags are printable ASCII.
pub(crate) enum Content {
    Context,
    PublicKey {
        key_tag: Arc<str>,
    },
    SecretKey {
        key_tag: Arc<str>,
    },
    Ciphertext {
        key_tag: Arc<str>,
        slots: usize,
        limbs: usize,
        levels_left: usize,
        degree: u32,
        parts: usize,
        scale: f64,
    },
    /// Those under the context of the file's first key.
    Keys(EvalKeys),
}

impl Content {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Context => "a context",
            Self::PublicKey { .. } => "a public key",
            Self::SecretKey { .. } => "a secret key",
            Self::Ciphertext { .. } => "a ciphertext",
            Self::Keys(keys) => {
                let multiplies =
                    keys.clients.values().any(|keys| keys.contains_key(&KeyKind::Relinearization));
                if multiplies { "multiplication keys" } else { "automorphism keys" }
            }
        }
    }
}

/// Reads all but the residues of evaluation keys.
pub(crate) fn inspect(path: &Path) -> Result<Summary> {
    let Document { input, releases, body } = Document::read(path)?;
    let (context, content) = match body {
        Body::Context(stored) => (context_of(&stored, &input, None)?, Content::Context),
        Body::PublicKey(key) => {
            let key = key_polys(key, &input, None)?;
            (key.context, Content::PublicKey { key_tag: key.key_tag })
        }
        Body::SecretKey(key) => {
            let key = key_polys(key, &input, None)?;
            (key.context, Content::SecretKey { key_tag: key.key_tag })
        }
        Body::Ciphertext(stored) => {
            let context = context_of(&stored.owned.context, &input, None)?;
            let x = upload_ciphertext(stored, &input, context.clone(), context.host()?.clone())?;
            let content = Content::Ciphertext {
                slots: x.slots,
                limbs: x.limbs,
                levels_left: x.levels_left(),
                degree: x.degree,
                parts: x.parts.len(),
                scale: x.scale,
                key_tag: x.key_tag,
            };
            (context, content)
        }
        Body::Keys(stored) => {
            let first =
                stored.first().ok_or_else(|| input.invalid("the key file holds no keys"))?;
            let mut keys = EvalKeys::none(&context_of(&first.context, &input, None)?);
            keys.add_stored(stored, &input)?;
            (keys.context.clone(), Content::Keys(keys))
        }
    };
    Ok(Summary { format: input.format, releases, context, content })
}

/// Reads a file of any kind to its last residue, for tests, fuzzing and timing. Returns its kind.
#[cfg(feature = "internals")]
pub fn read_every_residue(path: &Path) -> Result<&'static str> {
    let Summary { context, content, .. } = inspect(path)?;
    if let Content::Keys(keys) = &content {
        let (ring, mut limb) = (context.ring(), vec![0; context.ring_dimension()]);
        for (&key_kind, key) in keys.clients.values().flatten() {
            let limbs = if key_kind == KeyKind::ToEphemeral { 1 } else { context.limbs() };
            for digit in 0..ring.digits(limbs).len() {
                for prime in ring.indices(crate::math::Basis::qp(limbs)) {
                    (0..2).try_for_each(|part| key.read(digit, part, prime, &mut limb))?;
                }
            }
        }
    }
    Ok(content.kind())
}
