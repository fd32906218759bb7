//! What a file holds, for programs and for people.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;

use crate::ckks::keys::KeyKind;
use crate::ckks::range::PlusMinus;
use crate::openfhe::{Content, Summary, summarize};
use crate::{
    Ciphertext, Context, EvalKeys, Format, Result, SecretDistribution, Source, own_formats,
};

/// Labels and values.
type Rows = Vec<(&'static str, String)>;

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FileKind {
    /// A [`Context`].
    Context,
    /// A [`PublicKey`](crate::PublicKey).
    PublicKey,
    /// A [`SecretKey`](crate::SecretKey).
    SecretKey,
    /// A [`Ciphertext`].
    Ciphertext,
    /// [`EvalKeys`]: multiplication, rotation, conjugation or bootstrap keys.
    EvalKeys,
    /// A compiled [`Model`](crate::inference::Model), or a [`Bundle`](crate::inference::Bundle) of its inputs or outputs.
    Inference,
}

/// A description of a context, a key or a ciphertext. `Display` gives what `ferrofhe info` prints.
///
/// Each of OpenFHE's files embeds its context, so no other file is needed.
///
/// ```
/// use ferrofhe::{FileInfo, FileKind, PublicKey};
///
/// let path = "tests/fixtures/1.6.1-binary/public-key";
/// let info = FileInfo::load(path)?;
/// assert_eq!(info.kind(), FileKind::PublicKey);
/// let key = PublicKey::load(info.context()?, path)?;
/// assert_eq!(key.context().depth(), 4);
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FileInfo {
    name: std::path::PathBuf,
    kind: FileKind,
    format: Format,
    context: Option<Context>,
    key_tags: Vec<String>,
    rows: Rows,
}

impl FileInfo {
    /// Reads and checks a whole file, except for the residues of evaluation keys.
    ///
    /// # Errors
    /// If the file cannot be read, is damaged, or uses what ferrofhe does not support.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_source(&Source::open(path)?)
    }

    /// As [`load`](Self::load), from the content of a file.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_source(&Source::from_bytes(bytes)?)
    }

    /// As [`load`](Self::load), from an opened input, which can be read again afterwards.
    ///
    /// # Errors
    /// As [`load`](Self::load).
    pub fn from_source(source: &Source) -> Result<Self> {
        let name = source.name().to_owned();
        if source.starts_with(own_formats::MAGIC)? {
            let (kind, rows) = match own_formats::claims(source)? {
                true => (FileKind::EvalKeys, own_formats::describe(source)?),
                false => (FileKind::Inference, crate::inference::describe(source)?),
            };
            let format = Format::Binary;
            return Ok(Self { name, kind, format, context: None, key_tags: key_tags(&rows), rows });
        }
        let Summary { format, releases, context, content } = summarize(source)?;
        let mut rows = vec![
            ("kind", kind_name(&content).into()),
            ("format", format!("{format}, in the layout of OpenFHE {releases}")),
        ];
        let kind = match &content {
            Content::Context => FileKind::Context,
            Content::PublicKey { key_tag } => {
                rows.push(("key tag", key_tag.to_string()));
                FileKind::PublicKey
            }
            Content::SecretKey { key_tag } => {
                let warning = "this file decrypts everything: it should not be on a server";
                rows.extend([("warning", warning.into()), ("key tag", key_tag.to_string())]);
                FileKind::SecretKey
            }
            Content::Ciphertext(x) => {
                rows.extend(ciphertext_rows(x));
                FileKind::Ciphertext
            }
            Content::Keys(keys) => {
                rows.extend(key_rows(keys));
                FileKind::EvalKeys
            }
        };
        let key_tags = key_tags(&rows);
        rows.extend(context.describe());
        Ok(Self { name, kind, format, context: Some(context), key_tags, rows })
    }

    /// What the file holds.
    pub fn kind(&self) -> FileKind {
        self.kind
    }

    /// Its encoding.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The context that it embeds. For evaluation keys, that of the first.
    ///
    /// # Errors
    /// For a file in one of ferrofhe's own formats, which embeds none.
    pub fn context(&self) -> Result<&Context> {
        let reason = "the file is in ferrofhe's own format, and holds no context";
        self.context.as_ref().ok_or_else(|| crate::Error::invalid_file(&self.name, reason))
    }

    /// The tags of the secret keys that its content belongs to. A context has none.
    pub fn key_tags(&self) -> &[String] {
        &self.key_tags
    }

    /// Labels and values for people. The wording may change from release to release.
    pub fn rows(&self) -> &[(&'static str, String)] {
        &self.rows
    }
}

impl fmt::Display for FileInfo {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.rows.iter().try_for_each(|(label, value)| writeln!(f, "{label:<16}{value}"))
    }
}

impl Context {
    /// The parameters as labels and values for people, as `ferrofhe info` prints them.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let (spec, ring) = (self.spec(), self.ring());
        let data = if self.is_complex() { "COMPLEX" } else { "REAL" };
        let (bits, q, p) = (self.modulus_bits(), self.limbs(), ring.special().len());
        let mut rows = vec![
            ("ring dimension", format!("{} (2^{})", ring.n(), ring.log_n())),
            ("slots", format!("{}, {data}", self.slots())),
            ("depth", self.depth().to_string()),
            ("range", self.describe_range()),
            ("scaling", format!("{}, {} bits", spec.scaling, spec.scale_bits)),
            ("modulus", format!("{bits} bits: {q} in Q and {p} in P, dnum {}", spec.dnum)),
            ("secret", spec.secret.to_string()),
        ];
        for settings in spec.bootstrap.values() {
            let (slots, budget, steps) =
                (settings.slots, settings.level_budget, settings.baby_steps);
            rows.push((
                "bootstrap",
                format!("{slots} slots, level budget {budget:?}, dim1 {steps:?}"),
            ));
        }
        rows.push(("security", security(self)));
        rows
    }

    fn describe_range(&self) -> String {
        let last = format!("{} with no level left", PlusMinus(self.max_value()));
        match self.depth() {
            0 => last,
            _ => format!("{last}, {} with one", PlusMinus(self.max_value_with(1))),
        }
    }
}

fn key_tags(rows: &Rows) -> Vec<String> {
    rows.iter().filter(|row| row.0 == "key tag").map(|row| row.1.clone()).collect()
}

fn kind_name(content: &Content) -> &'static str {
    match content {
        Content::Context => "a context",
        Content::PublicKey { .. } => "a public key",
        Content::SecretKey { .. } => "a secret key",
        Content::Ciphertext(_) => "a ciphertext",
        Content::Keys(keys) => {
            let multiplies = |kind: &KeyKind| *kind == KeyKind::Relinearization;
            let kinds = || keys.clients.values().flat_map(|keys| keys.keys());
            match (kinds().any(multiplies), kinds().all(multiplies)) {
                (false, _) => "automorphism keys",
                (true, true) => "multiplication keys",
                (true, false) => "multiplication and automorphism keys",
            }
        }
    }
}

fn ciphertext_rows(x: &Ciphertext) -> Rows {
    let (limbs, parts) = (x.limbs, x.parts.len());
    vec![
        ("key tag", x.key_tag.to_string()),
        ("values", x.slots.to_string()),
        ("levels left", x.levels_left().to_string()),
        ("range", format!("{}; a larger value has overflowed", PlusMinus(x.max_value()))),
        ("limbs", format!("{limbs} of {}, in {parts} parts", x.context.limbs())),
        ("scale", format!("2^{:.2}, of degree {}", x.scale.log2(), x.degree)),
    ]
}

fn key_rows(keys: &EvalKeys) -> Rows {
    let (ring, mut rows) = (keys.context.ring(), Rows::new());
    let quarter = ring.n() as i64 / 4;
    let steps: HashMap<u32, i64> = (1 - quarter..=quarter).map(|k| (ring.rotation(k), k)).collect();
    for (key_tag, keys) in &keys.clients {
        rows.push(("key tag", key_tag.to_string()));
        let (mut rotations, mut others) = (Vec::new(), Vec::new());
        for &key_kind in keys.keys() {
            match key_kind {
                KeyKind::Relinearization => others.push("multiplication".to_owned()),
                KeyKind::Galois(galois) => match steps.get(&galois) {
                    Some(&step) => rotations.push(step),
                    None if galois == ring.conjugation() => others.push("conjugation".into()),
                    None => others.push(format!("automorphism {galois}")),
                },
                KeyKind::ToEphemeral => others.push("to a bootstrap's ephemeral secret".into()),
                KeyKind::FromEphemeral => others.push("back from that secret".into()),
            }
        }
        if !rotations.is_empty() {
            rotations.sort_unstable();
            rows.push(("rotations", format!("{rotations:?}")));
        }
        if !others.is_empty() {
            rows.push(("keys", others.join(", ")));
        }
    }
    rows
}

fn security(context: &Context) -> String {
    use SecretDistribution::{SparseEncapsulated, SparseTernary};
    let table = "the HomomorphicEncryption.org table";
    match (context.security_bits(), context.spec().secret) {
        (Some(bits), _) if context.ring().log_n() > 15 => {
            format!("{bits} bits, by OpenFHE's extension of {table}")
        }
        (Some(bits), _) => format!("{bits} bits, by {table}"),
        (None, SparseTernary | SparseEncapsulated) => {
            format!("none by {table}, which does not cover sparse secrets")
        }
        (None, _) => format!("none: under 128 bits by {table}, so insecure"),
    }
}

/// Reads a file of any kind to its last residue, for tests, fuzzing and timing. Returns its kind.
#[cfg(feature = "internals")]
pub fn read_every_residue(path: &Path) -> Result<&'static str> {
    let Summary { context, content, .. } = summarize(&Source::open(path)?)?;
    if let Content::Keys(keys) = &content {
        let mut limb = vec![0; context.ring_dimension()];
        for (&key_kind, key) in keys.clients.values().flatten() {
            for (digit, part, prime) in crate::openfhe::key_limbs(&context, key_kind) {
                key.read(digit, part, prime, &mut limb)?;
            }
        }
    }
    Ok(kind_name(&content))
}
