//! ModRaise: a ciphertext of the last level, read as one over many more primes.

use crate::backend::{Form, Rounding, Shape};
use crate::ckks::combination::LevelScale;
use crate::ckks::keyring::HeldKey;
use crate::ckks::keys::KeyKind;
use crate::math::Basis;
use crate::math::integers::MixedRadix;
use crate::{Ciphertext, Evaluator, Result, SecretDistribution};

/// With sparse-secret encapsulation (Bossuat, Troncoso-Pastoriza and Hubaux, 2022) it happens under
/// a far sparser secret, which keeps EvalMod's range small.
pub(super) fn mod_raise(eval: &Evaluator, x: Ciphertext, to: LevelScale) -> Result<Ciphertext> {
    if x.limbs > 1 {
        return from_several_primes(eval, &x, to);
    }
    let encapsulated = eval.context.spec().secret == SecretDistribution::SparseEncapsulated;
    let switched = |x: Ciphertext, key_kind| match eval.keys.find(&x.key_tag, key_kind)? {
        Some(key) if encapsulated => Ok(eval
            .apply_galois_keys(&x, &[HeldKey { key, galois: 1 }], Rounding::Nearest)?
            .remove(0)),
        _ => Ok(x),
    };
    let x: Ciphertext = switched(x, KeyKind::ToEphemeral)?;
    let parts = eval.backend.mod_raise(&x.pair(), to.limbs)?;
    switched(x.with(parts.into(), to), KeyKind::FromEphemeral)
}

/// Under composite scaling the last level is several primes. The backends lift one prime only, so
/// the host composes the centred coefficients.
fn from_several_primes(eval: &Evaluator, x: &Ciphertext, to: LevelScale) -> Result<Ciphertext> {
    let (backend, ring) = (&eval.backend, eval.context.ring());
    let shape = Shape { basis: Basis::q(to.limbs), log_len: ring.log_n() };
    let lift = |part| {
        let residues = backend.download(part, Basis::q(x.limbs), Form::Coefficients)?;
        let coefficients = MixedRadix::new(ring, &residues);
        backend.upload(shape, Form::Coefficients, &|prime, out| {
            coefficients.reduce(ring.modulus(prime), out);
            Ok(())
        })
    };
    Ok(x.with(x.parts.iter().map(lift).collect::<Result<_>>()?, to))
}
