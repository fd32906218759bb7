//! Polynomials with small secret coefficients, and the samples that hide them.

use rayon::prelude::*;
use zeroize::Zeroizing;

use super::random::Random;
use super::sampler::Coefficients;
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Form};
use crate::parallel::fork_safe;

/// Writes the evaluations of small coefficients modulo one prime.
pub(super) fn evaluate(cpu: &Cpu, prime: usize, coefficients: &[i64], out: &mut [u64]) {
    let modulus = cpu.ring().modulus(prime);
    for (residue, &coefficient) in out.iter_mut().zip(coefficients) {
        *residue = modulus.reduce_signed(coefficient);
    }
    cpu.transform_limb(prime, Form::Coefficients, out);
}

/// One limb of a ring-LWE sample: a uniform a, and b = error − a·secret.
pub(super) fn hide(
    cpu: &Cpu,
    prime: usize,
    secret: &[u64],
    error: &[i64],
    mut random: Random,
    [b, a]: [&mut [u64]; 2],
) {
    random.uniform(cpu.ring().modulus(prime), a);
    mask(cpu, prime, secret, error, a, b);
}

/// The same for an a that is given.
pub(super) fn mask(
    cpu: &Cpu,
    prime: usize,
    secret: &[u64],
    error: &[i64],
    a: &[u64],
    b: &mut [u64],
) {
    let modulus = *cpu.ring().modulus(prime);
    evaluate(cpu, prime, error, b);
    for ((b, &a), &s) in b.iter_mut().zip(a).zip(secret) {
        *b = modulus.sub(*b, modulus.mul(a, s));
    }
}

/// A small polynomial with its evaluations modulo the first primes of a ring.
pub(super) struct Small {
    pub coefficients: Coefficients,
    pub evaluations: Zeroizing<Vec<u64>>,
}

impl Small {
    pub fn new(cpu: &Cpu, coefficients: Coefficients, primes: usize) -> Self {
        let n = coefficients.len();
        let mut evaluations = Zeroizing::new(vec![0; primes * n]);
        fork_safe(|| {
            evaluations.par_chunks_mut(n).enumerate().for_each(|(prime, limb)| {
                evaluate(cpu, prime, &coefficients, limb);
            });
        });
        Self { coefficients, evaluations }
    }

    /// Over all of Q and P.
    pub fn extended(cpu: &Cpu, coefficients: Coefficients) -> Self {
        Self::new(cpu, coefficients, cpu.ring().primes().len())
    }

    pub fn limb(&self, prime: usize) -> &[u64] {
        let n = self.coefficients.len();
        &self.evaluations[prime * n..][..n]
    }
}
