//! The extended bootstrap, whose primes are in a key file of ours and not in the user's context.
//!
//! A ciphertext is switched to the bootstrap's own modulus, refreshed there, and switched back to
//! the context's top level. `docs/extended-bootstrap.md` describes the method and the file.

mod circuit;
mod cost;
pub(crate) mod header;
pub(crate) mod key_file;
pub(crate) mod layout;
mod modulus_switch;
mod scales;
mod search;
mod shape;

use std::sync::Arc;

pub(crate) use search::{fits_securely, layout_for};

use self::circuit::{Circuit, Rings};
use self::key_file::KeyFile;
use super::Refresh;
use crate::ckks::cache::Cache;
use crate::ckks::combination::{Combination, Factor, LevelScale};
use crate::ckks::extended_bootstrap::HeldBootstrapKey;
use crate::{Ciphertext, Context, Error, Evaluator, ExtendedBootstrap, Result};

impl ExtendedBootstrap {
    /// The size of the key's file. In use, the key takes a little over twice that in memory.
    ///
    /// # Errors
    /// [`Error::Insecure`] if the key would fall short of 128 bits, naming the depth or the ring
    /// that would fit, and [`Error::InvalidParameters`] for slots or a range that cannot be served.
    pub fn bytes(&self, context: &Context) -> Result<u64> {
        Ok(key_file::body_bytes(&layout_for(context, self)?))
    }
}

/// The level and scale of a result: those of a fresh ciphertext, with no rescale due.
fn top_level(context: &Context) -> LevelScale {
    context.standard((context.depth() + 1) * context.spec().primes_per_level, 1)
}

/// What an evaluator keeps for one client: the bootstrap's rings, and a circuit for each slot count.
struct Prepared {
    rings: Rings,
    circuits: Cache<usize, Arc<Circuit>>,
}

/// An extended bootstrap that an evaluator has the key for, or is planning for.
pub(super) struct Extended {
    options: ExtendedBootstrap,
    key: Option<HeldBootstrapKey>,
}

impl Extended {
    /// `None` if `x` is for a bootstrap with OpenFHE's keys. A planner notes the key here.
    pub fn find(eval: &Evaluator, x: &Ciphertext) -> Result<Option<Self>> {
        let has_settings = eval.bootstrap_settings.contains_key(&x.slots);
        let key = match eval.keys.bootstrap_key(&x.key_tag) {
            // Keys of other clients say nothing about how this one meant to bootstrap.
            Err(_) if has_settings || eval.keys.any_bootstrap_options().is_none() => None,
            key => key?,
        };
        let Some(options) = key.as_ref().map(|key| key.options).or(eval.planned_bootstrap) else {
            return Ok(None);
        };
        if let Some(most) = options.slots.filter(|&most| most < x.slots) {
            if has_settings {
                return Ok(None);
            }
            return Err(Error::argument(format!(
                "the ciphertext has {0} slots, and the bootstrap key serves up to {most}: make it \
                 with `--bootstrap-slots {0}` (`ExtendedBootstrap::slots`)",
                x.slots
            )));
        }
        eval.keys.record(|wanted| {
            let earlier = wanted.extended_bootstrap.unwrap_or(options).slots;
            wanted.extended_bootstrap = Some(options.slots(x.slots.max(earlier.unwrap_or(1))));
        });
        Ok(Some(Self { options, key }))
    }

    /// Opens the rings and encodes the matrices, once. A dry run has no circuit.
    fn prepared(
        &self,
        eval: &Evaluator,
        x: &Ciphertext,
    ) -> Result<Option<(Arc<Prepared>, Arc<Circuit>)>> {
        let Some(key) = self.key.as_ref().filter(|_| !eval.dry) else { return Ok(None) };
        let file: &KeyFile = key.content.downcast_ref().expect("only this module makes such keys");
        let open = || {
            let prepared = Prepared { rings: Rings::open(eval, file)?, circuits: Cache::default() };
            Ok(Arc::new(prepared) as Arc<_>)
        };
        // No ciphertext has 0 slots, so this entry is not that of a bootstrap with OpenFHE's keys.
        let any = eval.precomputed.get_or_make(&eval.backend, (x.key_tag.clone(), 0), open)?;
        let prepared: Arc<Prepared> = any.downcast().expect("the entry is made above");
        let encode =
            || Circuit::new(eval, &prepared.rings, &file.header.layout, x.slots).map(Arc::new);
        let circuit = prepared.circuits.get_or_make(&eval.backend, x.slots, encode)?;
        Ok(Some((prepared, circuit)))
    }
}

impl Refresh for Extended {
    fn is_needed(&self, x: &Ciphertext, extra: usize) -> Result<bool> {
        Ok(x.levels_left() + extra < x.context.depth())
    }

    fn prepare(&self, eval: &Evaluator, x: &Ciphertext) -> Result<usize> {
        self.prepared(eval, x).map(|_| eval.context.depth())
    }

    fn error(&self, eval: &Evaluator, x: &Ciphertext) -> Result<f64> {
        Ok(self.prepared(eval, x)?.map_or(1.0, |(_, circuit)| circuit.error))
    }

    fn refresh(&self, eval: &Evaluator, x: &Ciphertext) -> Result<Ciphertext> {
        let x = eval.relinearize(x)?;
        modulus_switch::check_room(&x, self.options.max_value)?;
        match self.prepared(eval, &x)? {
            Some((prepared, circuit)) => circuit.run(eval, &prepared.rings, &x),
            None => Ok(x.with(x.parts.clone(), top_level(&eval.context))),
        }
    }

    fn refresh_error(
        &self,
        eval: &Evaluator,
        [x, first]: [&Ciphertext; 2],
        zoom: f64,
    ) -> Result<Ciphertext> {
        let limbs = x.limbs + eval.context.spec().primes_per_level;
        let scale = x.scale * eval.context.level_divisor(limbs);
        let mut lowered = Combination::new(eval, first, LevelScale { limbs, degree: 2, scale });
        lowered.add_scaled(1.0, first)?;
        // Reading the difference at a smaller scale magnifies it for free.
        let magnified = LevelScale { scale: x.scale / zoom, ..x.level_scale() };
        let mut error = Combination::new(eval, x, magnified);
        error.add(Factor::One, x, None)?;
        error.add(Factor::MinusOne, &lowered.rescale()?, None)?;
        self.refresh(eval, &error.combine()?)
    }
}
