//! The two encodings, and cereal's conventions above them.

use std::io::{self, Write};

use zeroize::Zeroizing;

use crate::openfhe::Format;
use crate::openfhe::layout::{Class, DECLARED_TYPE, NEW, Seen};
use crate::source::NO_NAME;
use crate::{Error, Result};

/// Residues are encoded this many at a time.
const CHUNK: usize = 1 << 12;
/// A comma and the digits of a word.
const MAX_RESIDUE_BYTES: usize = 21;

/// Structure gathers in memory, so only residues and the end of the file can fail.
pub struct Encoder<'a> {
    out: &'a mut dyn Write,
    json: bool,
    pending: Vec<u8>,
    /// Never grows and is wiped, as it may hold a secret key.
    chunk: Zeroizing<Vec<u8>>,
    /// The JSON brackets still to close.
    open: Vec<u8>,
    /// Whether the next member is its object's or list's first.
    first: bool,
    seen: Seen,
    objects: u32,
    types: Vec<&'static str>,
}

impl<'a> Encoder<'a> {
    pub fn new(out: &'a mut dyn Write, format: Format) -> Self {
        let json = format == Format::Json;
        Self {
            out,
            json,
            // A binary file starts by saying that it is little-endian.
            pending: vec![if json { b'{' } else { 1 }],
            chunk: Zeroizing::new(Vec::with_capacity(CHUNK * MAX_RESIDUE_BYTES)),
            open: vec![b'}'],
            first: true,
            seen: Seen::default(),
            objects: 0,
            types: Vec::new(),
        }
    }

    /// Closes whatever is still open.
    pub fn finish(&mut self) -> Result<()> {
        self.close(self.open.len());
        self.out.write_all(&self.pending).and_then(|()| self.out.flush()).map_err(failed)
    }

    fn member(&mut self, name: &str, binary: &[u8], json: &dyn std::fmt::Display) {
        if self.json {
            let comma = if self.first { "" } else { "," };
            let name = if name.is_empty() { String::new() } else { format!("\"{name}\":") };
            self.pending.extend(format!("{comma}{name}{json}").bytes());
        } else {
            self.pending.extend(binary);
        }
        self.first = false;
    }

    pub fn unsigned(&mut self, name: &str, value: u64, bytes: usize) {
        self.member(name, &value.to_le_bytes()[..bytes], &value);
    }

    pub fn u32(&mut self, name: &str, value: u32) {
        self.unsigned(name, value.into(), 4);
    }

    pub fn u64(&mut self, name: &str, value: u64) {
        self.unsigned(name, value, 8);
    }

    pub fn f32(&mut self, name: &str, value: f32) {
        self.member(name, &value.to_le_bytes(), &format_args!("{:?}", f64::from(value)));
    }

    /// A scale of a high degree can overflow, in OpenFHE as here.
    pub fn f64(&mut self, name: &str, value: f64) {
        let text = if value == f64::INFINITY { "Infinity".into() } else { format!("{value:?}") };
        self.member(name, &value.to_le_bytes(), &text);
    }

    pub fn flag(&mut self, name: &str, value: bool) {
        self.member(name, &[value.into()], &value);
    }

    pub fn text(&mut self, name: &str, text: &str) {
        let binary = [&(text.len() as u64).to_le_bytes(), text.as_bytes()].concat();
        self.member(name, &binary, &serde_json::Value::from(text));
    }

    /// Opens a member that has no class version.
    pub fn open_plain(&mut self, name: &str) {
        self.member(name, &[], &'{');
        self.open.push(b'}');
        self.first = true;
    }

    pub fn open(&mut self, name: &str, class: Class) {
        self.open_plain(name);
        if self.seen.is_first(class) {
            self.u32("cereal_class_version", class.version());
        }
    }

    pub fn open_list(&mut self, name: &str, length: usize) {
        self.member(name, &(length as u64).to_le_bytes(), &'[');
        self.open.push(b']');
        self.first = true;
    }

    pub fn close(&mut self, levels: usize) {
        let brackets = self.open.drain(self.open.len() - levels..).rev();
        self.pending.extend(brackets.filter(|_| self.json));
        self.first = false;
    }

    pub fn null(&mut self, name: &str) {
        self.open_plain(name);
        self.u32("polymorphic_id", 0);
        self.close(1);
    }

    /// Opens a pointer to a `derived` class, or else to the declared one.
    pub fn open_pointer(&mut self, name: &str, derived: Option<&'static str>) {
        self.open_plain(name);
        let Some(derived) = derived else {
            return self.u32("polymorphic_id", DECLARED_TYPE);
        };
        if let Some(index) = self.types.iter().position(|&known| known == derived) {
            return self.u32("polymorphic_id", index as u32 + 1);
        }
        self.types.push(derived);
        self.u32("polymorphic_id", NEW | self.types.len() as u32);
        self.text("polymorphic_name", derived);
    }

    /// Starts an open pointer's object and returns its id. Its `data` and two closings remain.
    pub fn new_object(&mut self) -> u32 {
        self.objects += 1;
        self.open_plain("ptr_wrapper");
        self.u32("id", NEW | self.objects);
        self.objects
    }

    /// Ends an open pointer with a reference to an earlier object.
    pub fn refer(&mut self, id: u32) {
        self.open_plain("ptr_wrapper");
        self.u32("id", id);
        self.close(2);
    }

    pub fn residues(&mut self, name: &str, residues: &[u64]) -> Result<()> {
        self.open_list(name, residues.len());
        self.write_through(residues).map_err(failed)?;
        self.close(1);
        Ok(())
    }

    fn write_through(&mut self, residues: &[u64]) -> io::Result<()> {
        self.out.write_all(&self.pending)?;
        self.pending.clear();
        if !self.json && cfg!(target_endian = "little") {
            return self.out.write_all(bytemuck::cast_slice(residues));
        }
        for (index, residues) in residues.chunks(CHUNK).enumerate() {
            self.chunk.clear();
            for residue in residues {
                match self.json {
                    true => write!(self.chunk, ",{residue}")?,
                    false => self.chunk.extend(residue.to_le_bytes()),
                }
            }
            self.out.write_all(&self.chunk[usize::from(self.json && index == 0)..])?;
        }
        Ok(())
    }
}

fn failed(error: io::Error) -> Error {
    Error::io(NO_NAME.as_ref(), error)
}
