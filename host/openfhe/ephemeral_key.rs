//! The key from the secret to a bootstrap's ephemeral secret: the sparse-secret encapsulation of
//! Bossuat, Troncoso-Pastoriza and Hubaux (2022), which OpenFHE calls SPARSE_ENCAPSULATED.
//!
//! So sparse a secret is safe only under a small modulus, so OpenFHE gives this key its own special
//! primes P′. We switch the key's modulus from q₀·P′ to q₀·P, which needs no secret and makes it an
//! ordinary key of one digit. Its error grows by P/P′, and key switching divides that out again.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use num_bigint::BigUint;

use crate::backend::cpu::Cpu;
use crate::backend::{Form, KeySource};
use crate::math::{Basis, Conversion, Prime, Ring, primes};
use crate::{Context, Device, Error, Result};

/// q₀ with the special primes of OpenFHE 1.6.1: the two largest of 33 bits that are not in Q.
pub(crate) fn ephemeral_ring(context: &Context) -> Result<Arc<Ring>> {
    let (ring, log_n) = (context.ring(), context.ring().log_n());
    let special = primes::below(1 << 33, log_n)
        .filter(|&candidate| ring.primes().iter().all(|prime| prime.value() != candidate))
        .take(2)
        .map(|prime| Prime::new(prime, None, log_n))
        .collect::<Result<_>>()?;
    Ok(Arc::new(Ring::new(log_n, vec![ring.primes()[0]], special, 1)?))
}

/// Presents a key over all the primes of `narrow` as digit 0 of a key over q₀ and the context's P.
pub(crate) fn widen_ephemeral_key(
    context: &Context,
    narrow: Arc<Ring>,
    source: Arc<dyn KeySource>,
) -> Arc<dyn KeySource> {
    switched(narrow, context.ring().clone(), source)
}

/// The way back, to a key over [`ephemeral_ring`] as a file has it.
pub(super) fn narrow_ephemeral_key(
    context: &Context,
    source: Arc<dyn KeySource>,
) -> Result<Arc<dyn KeySource>> {
    Ok(switched(context.ring().clone(), ephemeral_ring(context)?, source))
}

fn switched(from: Arc<Ring>, ring: Arc<Ring>, source: Arc<dyn KeySource>) -> Arc<dyn KeySource> {
    Arc::new(Switched {
        ring,
        from,
        source,
        parts: Default::default(),
        working: Default::default(),
    })
}

const BASIS: Basis = Basis { limbs: 1, extended: true };

/// A key over q₀ and the special primes of `from`, seen over q₀ and those of `ring`.
struct Switched {
    ring: Arc<Ring>,
    from: Arc<Ring>,
    source: Arc<dyn KeySource>,
    /// The limbs of b and of a, made on first use.
    parts: [OnceLock<Vec<u64>>; 2],
    working: [Mutex<()>; 2],
}

impl Switched {
    /// Stays on the calling thread: a backend's other workers may be waiting for the result.
    fn switch_modulus(&self, part: usize) -> Result<Vec<u64>> {
        let (ring, from, n) = (&self.ring, &self.from, self.ring.n());
        let cpu = Cpu::open(from.clone(), &Device::cpu())?;
        let mut residues = vec![0; from.limb_count(BASIS) * n];
        for (prime, limb) in from.indices(BASIS).zip(residues.chunks_mut(n)) {
            self.source.read(0, part, prime, limb)?;
            cpu.transform_limb(prime, Form::Evaluations, limb);
        }

        // The lift leaves in multiples of the old modulus. They become multiples of the new one.
        let lift = Conversion::new(from, from.indices(BASIS));
        let (old, new) = (from.product(BASIS), ring.product(BASIS));
        let terms: Vec<_> = from
            .indices(BASIS)
            .map(|i| (from.modulus(i), lift.input_factor(i), &old / from.modulus(i).value))
            .collect();
        let switched: Vec<BigUint> = (0..n)
            .map(|index| {
                let lifted: BigUint = (terms.iter().zip(residues.chunks(n)))
                    .map(|((q, factor, weight), limb)| weight * q.mul(limb[index], *factor))
                    .sum();
                (lifted * &new + (&old >> 1)) / &old
            })
            .collect();

        let cpu = Cpu::open(ring.clone(), &Device::cpu())?;
        let mut limbs = vec![0; ring.limb_count(BASIS) * n];
        for (prime, limb) in ring.indices(BASIS).zip(limbs.chunks_mut(n)) {
            let modulus = ring.modulus(prime);
            for (residue, value) in limb.iter_mut().zip(&switched) {
                *residue = value.iter_u64_digits().rev().fold(0, |high, word| {
                    modulus.reduce_wide(u128::from(high) << 64 | u128::from(word))
                });
            }
            cpu.transform_limb(prime, Form::Coefficients, limb);
        }
        Ok(limbs)
    }
}

impl KeySource for Switched {
    fn read(&self, digit: usize, part: usize, prime: usize, out: &mut [u64]) -> Result<()> {
        let _alone = self.working[part].lock().unwrap_or_else(PoisonError::into_inner);
        if self.parts[part].get().is_none() {
            let limbs = self.switch_modulus(part)?;
            self.parts[part].get_or_init(|| limbs);
        }
        let limb = self.borrow(digit, part, prime);
        out.copy_from_slice(limb.ok_or_else(|| {
            Error::argument("the key to a bootstrap's ephemeral secret serves the last level alone")
        })?);
        Ok(())
    }

    fn borrow(&self, digit: usize, part: usize, prime: usize) -> Option<&[u64]> {
        let position = self.ring.indices(BASIS).position(|index| index == prime)?;
        self.parts[part].get().filter(|_| digit == 0)?.chunks(self.ring.n()).nth(position)
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::backend::reference::Reference;
    use crate::backend::{Backend, GaloisKey, Key, Rounding, Shape};
    use crate::ckks::keys::KeyKind;
    use crate::openfhe::read_secret_key;
    use crate::{Ciphertext, EvalKeys, Source};

    #[test]
    fn openfhes_keys_lead_to_the_ephemeral_secret_and_back() {
        for release in ["1.5.1", "1.6.1"] {
            let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
            let folder = fixtures.join(format!("{release}-encapsulated"));
            let secret =
                read_secret_key(&Source::open(folder.join("secret-key")).unwrap(), None).unwrap();
            let (context, ring) = (&secret.context, secret.context.ring());
            let keys = EvalKeys::load(context, [folder.join("rotation-keys")]).unwrap();
            let backend: Arc<dyn Backend> = Arc::new(Reference::new(ring.clone()));
            let x = Ciphertext::load(context, folder.join("x")).unwrap().on(&backend).unwrap();

            let before = [x.parts[0].clone(), x.parts[1].clone()];
            let route = [KeyKind::ToEphemeral, KeyKind::FromEphemeral];
            let after = route.iter().fold(before.clone(), |pair, key_kind| {
                let key = Key::new(keys.clients[&secret.key_tag][key_kind].clone());
                let switch = GaloisKey { key: &key, galois: 1 };
                backend.rotate(&pair, 1, &[switch], Rounding::Nearest).unwrap().remove(0)
            });

            let (q, first) = (ring.modulus(0), Basis::q(1));
            let limb = |poly| backend.download(poly, first, Form::Evaluations).unwrap();
            let (old, new) = (before.each_ref().map(limb), after.each_ref().map(limb));
            let shape = Shape { basis: first, log_len: ring.log_n() };
            let noise = backend.upload(shape, Form::Evaluations, &|_, out| {
                for (i, value) in out.iter_mut().enumerate() {
                    let [c0, c1] = [0, 1].map(|part| q.sub(new[part][i], old[part][i]));
                    *value = q.add(c0, q.mul(c1, secret.parts[0][i]));
                }
                Ok(())
            });
            let noise = backend.download(&noise.unwrap(), first, Form::Coefficients).unwrap();
            let largest = noise.iter().map(|&value| value.min(q.neg(value))).max().unwrap();
            assert!((1..200).contains(&largest), "{release}: {largest}");
        }
    }

    #[test]
    fn the_special_primes_are_those_that_openfhe_took() {
        let folder =
            Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/1.6.1-encapsulated");
        let ring = ephemeral_ring(&Context::load(folder.join("context")).unwrap()).unwrap();
        let file = std::fs::read(folder.join("rotation-keys")).unwrap();
        for prime in ring.primes() {
            let limb = [prime.value(), prime.root].map(u64::to_le_bytes).concat();
            assert!(file.windows(16).any(|window| window == limb), "{prime:?}");
        }
    }
}
