//! Making the key of an extended bootstrap.

use std::io::Write;
use std::path::Path;

use super::small::Small;
use super::switching::{Switch, ephemeral_secret};
use super::{KeySet, SecretKey};
use crate::backend::cpu::{Cpu, Pool};
use crate::circuits::bootstrap::extended::header::Header;
use crate::circuits::bootstrap::extended::key_file::{KeyFile, Limb, contents};
use crate::circuits::bootstrap::extended::layout::Side;
use crate::circuits::bootstrap::extended::layout_for;
use crate::ckks::keys::KeyKind;
use crate::output::Staged;
use crate::source::{Memory, NO_NAME};
use crate::{Device, Error, EvalKeys, ExtendedBootstrap, Result, Source};

impl SecretKey {
    /// Makes the key of an extended bootstrap, and writes it in ferrofhe's own format for
    /// [`EvalKeys::load`](crate::EvalKeys::load). Only one of its switching keys is in memory at a time.
    ///
    /// # Errors
    /// Those of [`ExtendedBootstrap::bytes`]; and if the file cannot be written, or holds a secret key.
    pub fn save_bootstrap_key(
        &self,
        options: ExtendedBootstrap,
        path: impl AsRef<Path>,
    ) -> Result<()> {
        Staged::save(path.as_ref(), |file| self.write_bootstrap_key(options, file))
    }

    /// As [`save_bootstrap_key`](Self::save_bootstrap_key), to a writer such as a `&mut Vec<u8>`.
    /// Other evaluation keys may follow it in the same input, but none may precede it.
    ///
    /// # Errors
    /// As [`save_bootstrap_key`](Self::save_bootstrap_key). The writer may have taken a part.
    pub fn write_bootstrap_key(
        &self,
        options: ExtendedBootstrap,
        mut writer: impl Write,
    ) -> Result<()> {
        self.write_extended(options, &KeySet::new(), &mut writer)
    }

    /// Holds the key in memory as its file would have it. Progress goes to the watcher of `set`.
    pub(super) fn add_bootstrap_key(
        &self,
        options: ExtendedBootstrap,
        set: &KeySet,
        keys: &mut EvalKeys,
    ) -> Result<()> {
        let mut memory = Memory::default();
        self.write_extended(options, set, &mut memory)?;
        KeyFile::read(&Source::in_memory(Path::new(NO_NAME), memory), Some(&self.context))?
            .add_to(keys);
        Ok(())
    }

    /// Progress goes to the watcher of `set`.
    pub(super) fn write_extended(
        &self,
        options: ExtendedBootstrap,
        set: &KeySet,
        out: &mut dyn Write,
    ) -> Result<()> {
        let layout = layout_for(&self.context, &options)?;
        // The seed is published, so it comes from a generator that draws nothing else.
        let header =
            Header::new(&self.context, self.key_tag.clone(), *self.entropy.draw()?.seed(), layout)?;
        let (layout, seed) = (&header.layout, &header.seed);
        let failed = |error| Error::io(Path::new(NO_NAME), error);
        out.write_all(&header.to_bytes()).map_err(failed)?;

        let open = |side| -> Result<(Cpu, Small)> {
            let cpu = Cpu::open(layout.ring(side)?, &Device::cpu())?;
            let secret = Small::extended(&cpu, self.s.coefficients.clone());
            Ok((cpu, secret))
        };
        let sides = [open(Side::Raise)?, open(Side::Main)?];
        let ephemeral = Small::extended(&sides[Side::Raise as usize].0, ephemeral_secret(self)?);
        let (pool, mut task) = (Pool::new(usize::MAX), set.task(layout.keys().len()));
        for (entry, limbs) in contents(layout) {
            task.step()?;
            let (cpu, s) = &sides[entry.side as usize];
            let (from, to) = match (entry.side, entry.kind) {
                // Its one limb keeps the modulus under this sparse secret small.
                (_, KeyKind::ToEphemeral) => (s, &ephemeral),
                (Side::Raise, _) => (&ephemeral, s),
                (Side::Main, _) => (s, s),
            };
            let uniform = |digit: usize, prime: usize, out: &mut [u64]| {
                let is_it = |limb: &&Limb| (limb.digit, limb.prime) == (digit, prime);
                limbs
                    .iter()
                    .find(is_it)
                    .expect("the file has every limb of the key")
                    .expand(seed, out);
            };
            let switch = Switch { cpu, kind: entry.kind, from, to, limbs: entry.limbs };
            let key = switch.make(self, &pool, Some(&uniform))?;
            for limb in &limbs {
                out.write_all(&limb.pack(seed, key.limb(limb.digit, 0, limb.prime)))
                    .map_err(failed)?;
            }
        }
        out.flush().map_err(failed)
    }
}
