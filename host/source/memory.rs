//! Bytes in memory that may be a secret key's.

use std::io::{self, ErrorKind, Read, Write};

use zeroize::Zeroizing;

const CHUNK_BYTES: usize = 1 << 16;

/// Grows chunk by chunk, so that no reallocation leaves a copy behind, and is wiped when dropped.
#[derive(Default)]
pub(crate) struct Memory {
    /// Words are wiped faster than bytes.
    chunks: Vec<Zeroizing<Box<[u64]>>>,
    len: u64,
}

impl Memory {
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The bytes from `offset`, which is below the length, to the end of their chunk.
    pub fn at(&self, offset: u64) -> &[u8] {
        let (index, start) = (offset / CHUNK_BYTES as u64, offset % CHUNK_BYTES as u64);
        let end = (start + self.len - offset).min(CHUNK_BYTES as u64);
        &bytemuck::cast_slice(&self.chunks[index as usize])[start as usize..end as usize]
    }

    /// Appends what one call of `read` gives, and returns its length.
    pub fn append(&mut self, reader: &mut dyn Read) -> io::Result<usize> {
        let index = (self.len / CHUNK_BYTES as u64) as usize;
        if index == self.chunks.len() {
            let mut words = Vec::new();
            words.try_reserve_exact(CHUNK_BYTES / 8).map_err(|_| ErrorKind::OutOfMemory)?;
            words.resize(CHUNK_BYTES / 8, 0);
            self.chunks.push(Zeroizing::new(words.into()));
        }
        let chunk: &mut [u8] = bytemuck::cast_slice_mut(&mut self.chunks[index]);
        loop {
            match reader.read(&mut chunk[(self.len % CHUNK_BYTES as u64) as usize..]) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                outcome => return outcome.inspect(|&count| self.len += count as u64),
            }
        }
    }

    pub fn copy_to(&self, out: &mut dyn Write) -> io::Result<()> {
        (0..self.len).step_by(CHUNK_BYTES).try_for_each(|offset| out.write_all(self.at(offset)))
    }
}

impl Write for Memory {
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        self.append(&mut bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
