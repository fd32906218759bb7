//! The header of `bootstrap-key.bin`: whose key it is, for which context, and its layout.

use std::sync::Arc;

use super::layout::Layout;
use super::shape::Shape;
use super::top_level;
use crate::circuits::bootstrap::EPHEMERAL_WEIGHT;
use crate::math::ring::MAX_LIMBS;
use crate::{Context, Error, FileProblem, Result, Source};

/// The name, then a line ending that a transfer in text mode would change.
const MAGIC: &[u8; 24] = b"ferrofhe bootstrap key\r\n";
const NAME_BYTES: usize = 22;
const VERSION: u32 = 1;

/// The magic string, the version and the length of the fields.
const PREFIX_BYTES: usize = MAGIC.len() + 8;
const MAX_FIELD_BYTES: usize = 8192;
const MAX_TAG_BYTES: usize = 1024;

pub(crate) struct Header {
    pub key_tag: Arc<str>,
    /// Gives the uniform half of every switching key.
    pub seed: [u8; 32],
    /// The primes and the scale of the context's top level, and its depth.
    context_primes: Vec<u64>,
    context_scale: f64,
    context_depth: usize,
    /// Whether the context, with its secret, has 128 bits of security by itself.
    context_is_secure: bool,
    pub layout: Layout,
}

fn top_primes(context: &Context) -> Vec<u64> {
    context.ring().primes()[..top_level(context).limbs].iter().map(|prime| prime.value()).collect()
}

/// Whether a file is a bootstrap key, or one that was cut within its name.
pub(crate) fn is_bootstrap_key(source: &Source) -> Result<bool> {
    let start = source.bytes_at(0, NAME_BYTES)?;
    Ok(start.starts_with(b"ferrofhe") && MAGIC.starts_with(&start))
}

impl Header {
    pub fn new(
        context: &Context,
        key_tag: Arc<str>,
        seed: [u8; 32],
        layout: Layout,
    ) -> Result<Self> {
        if key_tag.len() > MAX_TAG_BYTES {
            return Err(Error::argument(format!(
                "a bootstrap key's tag has at most {MAX_TAG_BYTES} bytes"
            )));
        }
        Ok(Self {
            key_tag,
            seed,
            context_primes: top_primes(context),
            context_scale: top_level(context).scale,
            context_depth: context.depth(),
            context_is_secure: context.security_bits().is_some(),
            layout,
        })
    }

    /// What tells `context` from the one that the key was made for, if anything does.
    pub(super) fn difference(&self, context: &Context) -> Option<&'static str> {
        let checks = [
            (self.layout.shape.log_n == context.spec().log_n, "the ring dimension"),
            (self.context_primes == top_primes(context), "the primes"),
            (self.context_scale == top_level(context).scale, "the scale"),
            (self.layout.shape.complex == context.is_complex(), "the data type"),
        ];
        checks.into_iter().find(|(same, _)| !same).map(|(_, difference)| difference)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let Layout { shape, max_value, unit_bits, primes, digit_size, special, raise_special } =
            &self.layout;
        let mut words = vec![
            shape.log_n.into(),
            shape.slots as u64,
            shape.complex.into(),
            max_value.to_bits(),
            (*unit_bits).into(),
            *digit_size as u64,
            *raise_special,
            self.context_scale.to_bits(),
            self.context_depth as u64,
            self.context_is_secure.into(),
        ];
        let stages = Vec::from_iter(shape.stages.iter().map(|&layers| u64::from(layers)));
        for list in [&stages, primes, special, &self.context_primes] {
            words.push(list.len() as u64);
            words.extend(list);
        }
        let words = words.into_iter().flat_map(u64::to_le_bytes);
        let fields = Vec::from_iter(self.seed.into_iter().chain(words).chain(self.key_tag.bytes()));
        let length = (fields.len() as u32).to_le_bytes();
        let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes(), &length, &fields].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// Also returns its length in the file.
    pub(super) fn read(source: &Source) -> Result<(Self, u64)> {
        let bytes = source.bytes_at(0, PREFIX_BYTES + MAX_FIELD_BYTES + 4)?;
        let truncated = || source.refuse(FileProblem::Truncated);
        let number_at = |offset: usize| {
            let found = bytes.get(offset..).and_then(<[u8]>::first_chunk);
            found.map(|number| u32::from_le_bytes(*number)).ok_or_else(truncated)
        };
        let (version, length) = (number_at(MAGIC.len())?, number_at(MAGIC.len() + 4)? as usize);
        if !bytes.starts_with(MAGIC) {
            let reason = "the bootstrap key's line ending has changed: transfer it as binary data";
            return Err(source.damaged(NAME_BYTES as u64, reason));
        }
        if version != VERSION {
            return Err(source.refuse(FileProblem::Unsupported {
                feature: "this version of the bootstrap key's format",
                advice: "read it with the release of ferrofhe that wrote it, or make the key again",
            }));
        }
        if length > MAX_FIELD_BYTES {
            let what = "bytes in a bootstrap key's header";
            return Err(source.refuse(FileProblem::PastLimit { what, limit: MAX_FIELD_BYTES }));
        }
        let (end, damaged) =
            (PREFIX_BYTES + length, |reason| source.damaged(PREFIX_BYTES as u64, reason));
        if number_at(end)? != crc32fast::hash(&bytes[..end]) {
            return Err(damaged("the bootstrap key's header fails its checksum"));
        }
        let header = Fields(&bytes[PREFIX_BYTES..end]).header();
        let header = header.ok_or_else(|| damaged("the bootstrap key's header is malformed"))?;
        header.layout.check().map_err(|error| source.invalid(error))?;
        Ok((header, end as u64 + 4))
    }

    /// Labels and values for people.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let (layout, Shape { log_n, slots, complex, stages }) = (&self.layout, &self.layout.shape);
        let (whole, ephemeral) = layout.modulus_bits();
        let (q, p) = (layout.primes.len() - 1, layout.special.len());
        let security = match self.context_is_secure && layout.is_secure() {
            true => "128 bits, for the whole modulus and for the ephemeral secret's",
            false => "none: under 128 bits, so insecure",
        };
        vec![
            ("kind", "an extended bootstrap key".into()),
            ("format", format!("ferrofhe's own, version {VERSION}")),
            ("key tag", self.key_tag.to_string()),
            ("ring dimension", format!("{} (2^{log_n})", 1 << log_n)),
            ("slots", format!("up to {slots}, {}", if *complex { "COMPLEX" } else { "REAL" })),
            ("range", format!("±{}", layout.max_value)),
            (
                "restores",
                format!(
                    "depth {}, at a scale of 2^{:.0}",
                    self.context_depth,
                    self.context_scale.log2()
                ),
            ),
            (
                "modulus",
                format!(
                    "{whole} bits: {q} in Q and {p} in P, dnum {}",
                    q.div_ceil(layout.digit_size)
                ),
            ),
            (
                "ephemeral",
                format!(
                    "a secret of weight {EPHEMERAL_WEIGHT}, under a modulus of {ephemeral} bits"
                ),
            ),
            ("keys", format!("{}, for FFT stages of {stages:?} layers", layout.keys().len())),
            ("security", security.into()),
        ]
    }
}

/// The fields that are still to be read. Each method gives `None` for one that is missing or too large.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*first)
    }

    fn word<T: TryFrom<u64>>(&mut self) -> Option<T> {
        u64::from_le_bytes(self.bytes()?).try_into().ok()
    }

    fn flag(&mut self) -> Option<bool> {
        self.word().filter(|&flag: &u8| flag <= 1).map(|flag| flag == 1)
    }

    fn list<T: TryFrom<u64>>(&mut self) -> Option<Vec<T>> {
        let count = self.word().filter(|&count: &usize| count <= MAX_LIMBS)?;
        (0..count).map(|_| self.word()).collect()
    }

    fn header(mut self) -> Option<Header> {
        let (seed, log_n, slots, complex) =
            (self.bytes()?, self.word()?, self.word()?, self.flag()?);
        let (max_value, unit_bits) = (f64::from_bits(self.word()?), self.word()?);
        let (digit_size, raise_special) = (self.word()?, self.word()?);
        let (context_scale, context_depth) = (f64::from_bits(self.word()?), self.word()?);
        let context_is_secure = self.flag()?;
        let shape = Shape { log_n, slots, complex, stages: self.list()? };
        let (primes, special, context_primes) = (self.list()?, self.list()?, self.list()?);
        let layout =
            Layout { shape, max_value, unit_bits, primes, digit_size, special, raise_special };
        let key_tag =
            std::str::from_utf8(self.0).ok().filter(|tag| tag.len() <= MAX_TAG_BYTES)?.into();
        Some(Header {
            key_tag,
            seed,
            context_primes,
            context_scale,
            context_depth,
            context_is_secure,
            layout,
        })
    }
}
