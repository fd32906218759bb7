//! How large the secret makes things: the coefficients after ModRaise, and the noise of a rescale.

use std::f64::consts::TAU;

use crate::{BootstrapSettings, Context, SecretDistribution};

/// A bootstrap fails, by a coefficient outside the range, with probability under 2^-FAILURE_BITS.
const FAILURE_BITS: f64 = 40.0;

/// The number of non-zero coefficients in the secret that encapsulation uses around ModRaise.
pub(crate) const EPHEMERAL_WEIGHT: usize = 32;

/// A bound on the sum of the squared coefficients of the secret, which `parties` secrets add up to.
fn secret_weight(context: &Context, parties: u32) -> f64 {
    let (n, parties) = (context.ring_dimension() as f64, f64::from(parties));
    match context.spec().secret {
        // The mean and four standard deviations.
        SecretDistribution::UniformTernary => {
            let variance = parties * (8.0 * parties - 6.0) / 9.0;
            2.0 * parties * n / 3.0 + 4.0 * (variance * n).sqrt()
        }
        SecretDistribution::Gaussian => parties * n * context.spec().sigma.powi(2),
        SecretDistribution::SparseTernary | SecretDistribution::SparseEncapsulated => {
            parties * n.min(192.0)
        }
    }
}

/// The bound on |x| that OpenFHE's own EvalMod takes, in its releases from 1.2 on.
fn openfhe_range(context: &Context) -> f64 {
    let run = context.spec().primes_per_level;
    match context.spec().secret {
        SecretDistribution::SparseTernary => 28.0,
        SecretDistribution::SparseEncapsulated => 16.0,
        _ if run > 2 || (run == 2 && context.spec().log_n >= 17) => 768.0,
        _ => 512.0,
    }
}

/// The standard deviation of x, where x·q₀ is a coefficient after ModRaise.
///
/// x is a sum of terms that are uniform in ±1/2, weighted by the secret's coefficients.
pub(super) fn deviation(context: &Context, parties: u32) -> f64 {
    let weight = match context.spec().secret {
        SecretDistribution::SparseEncapsulated => EPHEMERAL_WEIGHT as f64 * f64::from(parties),
        _ => secret_weight(context, parties),
    };
    ((weight + 1.0) / 12.0).sqrt()
}

/// A bound on |x| for all the coefficients of a message.
///
/// The bound is never below OpenFHE's: no file shows that a key is a threshold key, and whatever
/// OpenFHE can bootstrap must work here too.
pub(super) fn range(context: &Context, settings: &BootstrapSettings) -> f64 {
    // Solves count · 2φ(z)/z = 2^-FAILURE_BITS. The left side is above a Gaussian's two tails, and
    // those are heavier than the tails of x.
    let count = 2.0 * settings.slots as f64;
    let budget = count.ln() + FAILURE_BITS * 2f64.ln() + (4.0 / TAU).ln() / 2.0;
    let deviations = (0..4).fold(8.0, |z: f64, _| (2.0 * (budget - z.ln())).sqrt());
    (deviations * deviation(context, settings.parties)).max(openfhe_range(context))
}

/// The error that rounding a ciphertext, as a rescale does, leaves in a slot before it is scaled.
pub(super) fn rounding_noise(context: &Context, parties: u32) -> f64 {
    (context.ring_dimension() as f64 * (secret_weight(context, parties) + 1.0) / 12.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Parameters;

    #[test]
    fn the_range_is_never_below_that_of_openfhe() {
        use SecretDistribution::*;
        for (secret, openfhe) in
            [(UniformTernary, 512), (SparseTernary, 28), (SparseEncapsulated, 16)]
        {
            let parameters = Parameters::new(1).ring_dimension(64).secret(secret).allow_insecure();
            let (context, settings) =
                (parameters.build().unwrap(), BootstrapSettings::new(1, [1, 1]));
            let range = |parties| range(&context, &settings.parties(parties));
            assert!(range(1) >= f64::from(openfhe) && range(10_000) > 2.0 * range(1));
        }
    }
}
