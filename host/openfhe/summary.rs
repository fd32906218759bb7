//! Reading a file of any kind under the context that it embeds.

use std::sync::Arc;

use super::Format;
use super::load::{context_of, key_polys, upload_ciphertext};
use super::read::{Body, Document};
use crate::{Ciphertext, Context, EvalKeys, Result, Source};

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
    Ciphertext(Ciphertext),
    /// Those under the context of the file's first key.
    Keys(EvalKeys),
}

/// Reads all but the residues of evaluation keys.
pub(crate) fn summarize(source: &Source) -> Result<Summary> {
    let mut documents = Document::read_all(source)?;
    if let Body::Keys(_) = documents[0].body {
        return summarize_keys(documents, source);
    }
    let Document { input, releases, body } = documents.remove(0);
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
            (context, Content::Ciphertext(x))
        }
        Body::Keys(_) => unreachable!("keys were dealt with above"),
    };
    Ok(Summary { format: input.format, releases, context, content })
}

fn summarize_keys(documents: Vec<Document>, source: &Source) -> Result<Summary> {
    let first = documents.iter().find_map(|document| match &document.body {
        Body::Keys(keys) => Some((document, keys.first()?)),
        _ => None,
    });
    let (document, key) = first.ok_or_else(|| source.invalid("the key file holds no keys"))?;
    let (format, releases) = (document.input.format, document.releases);
    let context = context_of(&key.context, &document.input, None)?;
    let mut keys = EvalKeys::none(&context);
    keys.add_documents(documents, source)?;
    Ok(Summary { format, releases, context, content: Content::Keys(keys) })
}
