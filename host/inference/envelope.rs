//! What the files of models and bundles share: a magic string, a version, the length of the body,
//! the body, and a CRC-32 of all that. Numbers are little-endian.

use std::io::{self, Write};

use crate::source::NO_NAME;
use crate::{Error, FileProblem, Result, Source};

const VERSION: u32 = 1;
const MAGIC_BYTES: usize = 16;
const HEADER_BYTES: usize = MAGIC_BYTES + 4 + 8;

/// One of the two kinds of file.
pub(super) struct Envelope {
    pub magic: &'static [u8; MAGIC_BYTES],
    pub name: &'static str,
    pub max_bytes: usize,
}

impl Envelope {
    pub fn claims(&self, source: &Source) -> Result<bool> {
        source.starts_with(self.magic)
    }

    pub fn write(&self, mut out: impl Write, body: &Writer) -> Result<()> {
        let length = (body.0.len() as u64).to_le_bytes();
        let header = [&self.magic[..], &VERSION.to_le_bytes(), &length].concat();
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(&header);
        checksum.update(&body.0);
        let parts = [&header[..], &body.0, &checksum.finalize().to_le_bytes()];
        let written: io::Result<()> = parts.iter().try_for_each(|part| out.write_all(part));
        written.and_then(|()| out.flush()).map_err(|error| Error::io(NO_NAME.as_ref(), error))
    }

    /// Checks the envelope, and has `parse` read the whole body.
    pub fn read<T>(
        &self,
        source: &Source,
        parse: impl FnOnce(&mut Reader) -> Result<T, String>,
    ) -> Result<T> {
        let header = source.bytes_at(0, HEADER_BYTES)?;
        if !self.magic.starts_with(&header[..header.len().min(MAGIC_BYTES)]) {
            return Err(source.invalid(format!("this is not {}", self.name)));
        }
        let mut fields = Reader(header.get(MAGIC_BYTES..).unwrap_or_default());
        let (Ok(version), Ok(length)) = (fields.array(), fields.array()) else {
            return Err(source.refuse(FileProblem::Truncated));
        };
        if u32::from_le_bytes(version) != VERSION {
            return Err(source.refuse(FileProblem::Unsupported {
                feature: "this version of the file",
                advice: "read it with the release of ferrofhe that wrote it",
            }));
        }
        let length = u64::from_le_bytes(length);
        if length > self.max_bytes as u64 {
            return Err(
                source.refuse(FileProblem::PastLimit { what: "bytes", limit: self.max_bytes })
            );
        }
        let end = HEADER_BYTES + length as usize;
        if source.len() < end as u64 + 4 {
            return Err(source.refuse(FileProblem::Truncated));
        }
        if source.len() > end as u64 + 4 {
            return Err(
                source.refuse(FileProblem::Trailing { offset: end as u64 + 4, found: "more data" })
            );
        }
        let bytes = source.bytes_at(0, end + 4)?;
        if bytes[end..] != crc32fast::hash(&bytes[..end]).to_le_bytes() {
            return Err(source.invalid("the file is damaged: its checksum is wrong; copy it again"));
        }
        let mut body = Reader(&bytes[HEADER_BYTES..end]);
        match parse(&mut body) {
            Ok(_) if !body.0.is_empty() => {
                Err(source.damaged((end - body.0.len()) as u64, "it goes on after its content"))
            }
            outcome => outcome.map_err(|problem| source.invalid(problem)),
        }
    }
}

/// A list is its length, then its items.
#[derive(Default)]
pub(super) struct Writer(pub Vec<u8>);

impl Writer {
    /// The limits keep every count and index within 32 bits.
    pub fn count(&mut self, count: usize) {
        self.0.extend((count as u32).to_le_bytes());
    }

    pub fn counts(&mut self, counts: impl ExactSizeIterator<Item = usize>) {
        self.count(counts.len());
        counts.for_each(|count| self.count(count));
    }

    pub fn floats(&mut self, values: &[f64]) {
        self.count(values.len());
        self.0.extend(values.iter().flat_map(|value| value.to_le_bytes()));
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.0.extend(bytes);
    }
}

pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8], String> {
        self.0
            .split_off(..length)
            .ok_or_else(|| "the file is damaged: a list runs past its end".into())
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], String> {
        Ok(self.take(N)?.as_chunks().0[0])
    }

    fn list<const N: usize>(&mut self) -> Result<&'a [[u8; N]], String> {
        let count = self.count()?;
        Ok(self.take(count.saturating_mul(N))?.as_chunks().0)
    }

    pub fn count(&mut self) -> Result<usize, String> {
        Ok(u32::from_le_bytes(self.array()?) as usize)
    }

    pub fn counts(&mut self) -> Result<impl ExactSizeIterator<Item = usize> + use<'a>, String> {
        Ok(self.list()?.iter().map(|&bytes| u32::from_le_bytes(bytes) as usize))
    }

    pub fn floats<T: FromIterator<f64>>(&mut self) -> Result<T, String> {
        Ok(self.list()?.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect())
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], String> {
        Ok(self.list::<1>()?.as_flattened())
    }
}
