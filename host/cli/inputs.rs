//! The files of `--in`: ciphertexts and plain numbers, told apart by their content.

use std::collections::BTreeSet;
use std::path::Path;

use super::failure::Outcome;
use super::language::{Bindings, Value};
use super::options::{NamedFile, distinct_names};
use crate::openfhe::sniff;
use crate::{Ciphertext, Format, Result, Table, TableOptions};

pub(super) struct Inputs<'a> {
    plain: Bindings,
    encrypted: Vec<&'a NamedFile>,
    /// That of the first ciphertext.
    pub format: Format,
}

impl<'a> Inputs<'a> {
    /// Reads the CSV files. `slots` is the context's.
    pub fn read(files: &'a [NamedFile], slots: usize) -> Outcome<Self> {
        distinct_names(files, "--in")?;
        let (mut plain, mut encrypted, mut first) = (Bindings::new(), Vec::new(), None);
        for file in files {
            if let Some(format) = sniff(&file.path)? {
                first.get_or_insert(format);
                encrypted.push(file);
            } else {
                let table = Table::load_with(&file.path, &TableOptions::new().slots(slots))?;
                plain.insert(file.name.clone(), table.into());
            }
        }
        Ok(Self { plain, encrypted, format: first.unwrap_or_default() })
    }

    /// All the values, with the ciphertexts as `load` reads them.
    pub fn bind(&self, load: &dyn Fn(&Path) -> Result<Ciphertext>) -> Result<Bindings> {
        let mut bindings = self.plain.clone();
        for file in &self.encrypted {
            bindings.insert(file.name.clone(), load(&file.path)?.into());
        }
        Ok(bindings)
    }
}

/// The slot counts of the ciphertexts.
pub(super) fn slot_counts(bindings: &Bindings) -> BTreeSet<usize> {
    bindings.values().filter_map(Value::as_ciphertext).map(Ciphertext::slots).collect()
}
