//! From what a user wants to a context.

use std::collections::BTreeMap;

use super::primes::Chain;
use super::sampler::SIGMA;
use crate::circuits::bootstrap;
use crate::ckks::context::table_security;
use crate::ckks::spec::Spec;
use crate::math::ring::{LOG_N_RANGE, MAX_LIMBS};
use crate::math::{MAX_PRIME_BITS, Prime};
use crate::{BootstrapSettings, Context, Error, Result, Scaling, SecretDistribution};

/// The smallest scale that OpenFHE takes.
const LEAST_SCALE_BITS: u32 = 14;

/// OpenFHE takes a composite scale under this many bits.
const COMPOSITE_SCALE_LIMIT: u32 = 120;

#[derive(Clone, Copy, Debug)]
enum Depth {
    Total(usize),
    AfterBootstrap { levels: usize, level_budget: [usize; 2] },
}

/// Builds a [`Context`], by default with OpenFHE's primes in the smallest ring that gives 128-bit
/// security.
///
/// ```
/// let context = ferrofhe::Parameters::new(5).slots(1024).build()?;
/// assert_eq!(context.ring_dimension(), 1 << 15);
/// assert!(context.security_bits() >= Some(128));
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Parameters {
    depth: Depth,
    scale_bits: Option<u32>,
    first_modulus_bits: Option<u32>,
    primes_per_level: Option<usize>,
    slots: Option<usize>,
    ring_dimension: Option<usize>,
    digits: Option<usize>,
    scaling: Scaling,
    secret: SecretDistribution,
    complex: bool,
    bootstraps: Vec<BootstrapSettings>,
    insecure: bool,
}

impl Parameters {
    /// For computations of at most `depth` products in a row.
    pub fn new(depth: usize) -> Self {
        Self {
            depth: Depth::Total(depth),
            scale_bits: None,
            first_modulus_bits: None,
            primes_per_level: None,
            slots: None,
            ring_dimension: None,
            digits: None,
            scaling: Scaling::FlexibleAutoExt,
            secret: SecretDistribution::UniformTernary,
            complex: false,
            bootstraps: Vec::new(),
            insecure: false,
        }
    }

    /// For computations of any length: deep enough to bootstrap the context's slots and have
    /// `levels` left, in this library and in OpenFHE. The mode defaults to [`Scaling::FlexibleAuto`].
    ///
    /// `level_budget` is the levels spent on the bootstrap's two linear transforms. More make it
    /// faster and its keys fewer, but the context deeper; `[3, 3]` suits thousands of slots.
    pub fn for_bootstrap(levels: usize, level_budget: [usize; 2]) -> Self {
        let depth = Depth::AfterBootstrap { levels, level_budget };
        Self { depth, scaling: Scaling::FlexibleAuto, ..Self::new(0) }
    }

    /// The size of the scale, which sets the precision: 14 to 59, or to 119 in the composite modes.
    /// The default is 50; 59 with a bootstrap; 90 in the composite modes.
    pub fn scale_bits(self, bits: u32) -> Self {
        Self { scale_bits: Some(bits), ..self }
    }

    /// The size of the last level's modulus. What it has over the scale holds a result's integer
    /// part. The default is 60; one over the scale with a bootstrap, else ten in the composite modes.
    pub fn first_modulus_bits(self, bits: u32) -> Self {
        Self { first_modulus_bits: Some(bits), ..self }
    }

    /// OpenFHE's composite degree, for [`Scaling::CompositeManual`]: 2, the default, to 8.
    pub fn primes_per_level(self, primes: usize) -> Self {
        Self { primes_per_level: Some(primes), ..self }
    }

    /// How many numbers a ciphertext holds: a power of two. The default is half the ring dimension.
    pub fn slots(self, slots: usize) -> Self {
        Self { slots: Some(slots), ..self }
    }

    /// The ring dimension N, a power of two from 2^4 to 2^17.
    pub fn ring_dimension(self, n: usize) -> Self {
        Self { ring_dimension: Some(n), ..self }
    }

    /// The number of key-switching digits, dnum. More make keys larger, but may allow a smaller
    /// ring. The default is OpenFHE's: 3 from depth 4 up, 2 from depth 1, else 1.
    pub fn digits(self, dnum: usize) -> Self {
        Self { digits: Some(dnum), ..self }
    }

    /// The scaling mode. The default is OpenFHE's, [`Scaling::FlexibleAutoExt`].
    pub fn scaling(self, scaling: Scaling) -> Self {
        Self { scaling, ..self }
    }

    /// The secret key's distribution, by default uniform ternary. The security table does not cover
    /// the sparse ones, so they need [`allow_insecure`](Self::allow_insecure).
    pub fn secret(self, secret: SecretDistribution) -> Self {
        Self { secret, ..self }
    }

    /// Slots hold complex numbers instead of real ones.
    pub fn complex(self) -> Self {
        Self { complex: true, ..self }
    }

    /// Stores bootstrap settings, as OpenFHE's `EvalBootstrapSetup` does: one call a slot count.
    pub fn bootstrap(mut self, settings: BootstrapSettings) -> Self {
        self.bootstraps.push(settings);
        self
    }

    /// Accepts parameters for which the HomomorphicEncryption.org table does not give 128 bits.
    pub fn allow_insecure(self) -> Self {
        Self { insecure: true, ..self }
    }

    /// Picks the ring and the primes.
    ///
    /// # Errors
    /// [`Error::InvalidParameters`] if no context has these parameters, and [`Error::Insecure`] if
    /// they fall short of 128 bits without [`allow_insecure`](Self::allow_insecure).
    pub fn build(&self) -> Result<Context> {
        let insecure = |reason: String| Error::Insecure {
            reason: format!("{reason}, or opt in with `allow_insecure` (`--allow-insecure`)"),
        };
        if self.has_sparse_secret() && !self.insecure {
            return Err(insecure(format!(
                "the security table does not cover {} secrets: take UNIFORM_TERNARY",
                self.secret
            )));
        }
        let Some(n) = self.ring_dimension else {
            return self.in_smallest_secure_ring();
        };
        if !n.is_power_of_two() || !LOG_N_RANGE.contains(&n.ilog2()) {
            return Err(Error::parameters(format!(
                "the ring dimension {n} is not a power of two from 2^4 to 2^17"
            )));
        }
        let context = self.in_ring(n.ilog2())?;
        if self.insecure || context.security_bits().is_some() {
            return Ok(context);
        }
        Err(insecure(format!(
            "a modulus of {} bits in a ring of dimension {n} has under 128 bits of security: \
             take a larger ring, less depth or more digits",
            context.modulus_bits()
        )))
    }

    fn has_sparse_secret(&self) -> bool {
        use SecretDistribution::{SparseEncapsulated, SparseTernary};
        matches!(self.secret, SparseTernary | SparseEncapsulated)
    }

    fn in_smallest_secure_ring(&self) -> Result<Context> {
        let most_slots = self.bootstraps.iter().map(|settings| settings.slots).chain(self.slots);
        let most_slots = most_slots.max().unwrap_or(1);
        for log_n in LOG_N_RANGE {
            let chain = self.chain(log_n)?;
            let least = chain.first_bits as usize + chain.depth * chain.scale_bits as usize;
            let too_small = table_security(log_n, least as u64).is_none();
            if log_n < *LOG_N_RANGE.end() && (too_small || most_slots > 1 << (log_n - 1)) {
                continue;
            }
            let context = self.in_ring(log_n)?;
            if table_security(log_n, context.modulus_bits()).is_some() {
                return Ok(context);
            }
        }
        let reason = "no ring up to 2^17 gives this modulus 128 bits of security: take less depth, \
                      a smaller scale or more digits, or name a ring dimension and opt in with \
                      `allow_insecure` (`--allow-insecure`)";
        Err(Error::Insecure { reason: reason.into() })
    }

    fn in_ring(&self, log_n: u32) -> Result<Context> {
        let chain = self.chain(log_n)?;
        let primes = chain.primes(log_n).ok_or_else(|| {
            Error::parameters(format!(
                "a ring of dimension 2^{log_n} has too few primes for a scale of {} bits: \
                 take a larger scale",
                chain.scale_bits
            ))
        })?;
        let with_root = |&q: &u64| Ok((q, Prime::new(q, None, log_n)?.root));
        let default_digits = match chain.depth {
            0 => 1,
            1..=3 => 2,
            _ => 3,
        };
        let mut spec = Spec {
            log_n,
            primes: primes.iter().map(with_root).collect::<Result<_>>()?,
            scaling: self.scaling,
            scale_bits: chain.scale_bits,
            primes_per_level: chain.primes_per_level,
            dnum: self.digits.unwrap_or(default_digits),
            special_bits: MAX_PRIME_BITS,
            slots: self.slot_count(log_n)?,
            secret: self.secret,
            sigma: SIGMA,
            complex: self.complex,
            bootstrap: BTreeMap::new(),
            correction: 0,
        };
        for settings in self.settings(log_n)? {
            self.check_bootstrap(&chain, &settings)?;
            spec.correction = default_correction(self.scaling, log_n, settings.slots);
            spec.bootstrap.insert(settings.slots, settings);
        }
        if spec.correction != 0 && chain.first_bits > chain.scale_bits + spec.correction {
            return Err(Error::parameters(format!(
                "to bootstrap, the first modulus may have at most {} bits more than the scale",
                spec.correction
            )));
        }
        Context::new(spec, None)
    }

    fn slot_count(&self, log_n: u32) -> Result<usize> {
        match self.slots {
            Some(0) => Err(Error::parameters("0 slots: take a power of two")),
            slots => Ok(slots.unwrap_or(1 << (log_n - 1))),
        }
    }

    /// The settings as OpenFHE stores them, with no level more than the transform has layers.
    fn settings(&self, log_n: u32) -> Result<Vec<BootstrapSettings>> {
        let mut all = self.bootstraps.clone();
        if let Depth::AfterBootstrap { level_budget, .. } = self.depth {
            all.insert(0, BootstrapSettings::new(self.slot_count(log_n)?, level_budget));
        }
        for settings in &mut all {
            if settings.level_budget.contains(&0) {
                return Err(Error::parameters("each half of a level budget must be 1 or more"));
            }
            let layers = settings.slots.max(2).ilog2() as usize;
            settings.level_budget = settings.level_budget.map(|levels| levels.min(layers));
        }
        Ok(all)
    }

    fn check_bootstrap(&self, chain: &Chain, settings: &BootstrapSettings) -> Result<()> {
        if self.secret == SecretDistribution::Gaussian {
            return Err(Error::parameters("GAUSSIAN secrets cannot bootstrap: take a ternary one"));
        }
        let needed = bootstrap::depth(settings.level_budget, self.secret);
        if chain.depth < needed {
            return Err(Error::parameters(format!(
                "a bootstrap with the level budget {:?} takes {needed} levels, and the depth is {}",
                settings.level_budget, chain.depth
            )));
        }
        Ok(())
    }

    /// The sizes of the primes, with their defaults, checked.
    fn chain(&self, log_n: u32) -> Result<Chain> {
        let settings = self.settings(log_n)?;
        let depth = match self.depth {
            Depth::Total(depth) => depth,
            Depth::AfterBootstrap { levels, .. } => {
                levels.saturating_add(bootstrap::depth(settings[0].level_budget, self.secret))
            }
        };
        let (composite, bootstraps) = (self.scaling.is_composite(), !settings.is_empty());
        let (default_scale, limit) = match (composite, bootstraps) {
            (true, _) => (90, COMPOSITE_SCALE_LIMIT),
            (false, true) => (59, MAX_PRIME_BITS),
            (false, false) => (50, MAX_PRIME_BITS),
        };
        let scale_bits = self.scale_bits.unwrap_or(default_scale);
        if !(LEAST_SCALE_BITS..limit).contains(&scale_bits) {
            return Err(Error::parameters(format!(
                "a scale of {scale_bits} bits: {} takes {LEAST_SCALE_BITS} to {}",
                self.scaling,
                limit - 1
            )));
        }
        let first_bits = self.first_modulus_bits.unwrap_or(match (composite, bootstraps) {
            (_, true) => scale_bits + 1,
            (true, false) => limit.min(scale_bits + 10),
            (false, false) => limit,
        });
        if !(scale_bits..=limit).contains(&first_bits) {
            return Err(Error::parameters(format!(
                "a first modulus of {first_bits} bits: take {scale_bits} (the scale) to {limit}"
            )));
        }
        let primes_per_level = match (self.primes_per_level, self.scaling) {
            (None, _) => 1 + usize::from(composite),
            (Some(primes @ 2..=8), Scaling::CompositeManual) => primes,
            _ => {
                return Err(Error::parameters(
                    "only COMPOSITESCALINGMANUAL takes a number of primes a level, from 2 to 8",
                ));
            }
        };
        if composite && self.secret == SecretDistribution::SparseEncapsulated {
            return Err(Error::parameters(
                "SPARSE_ENCAPSULATED needs a mode that is not composite",
            ));
        }
        if depth >= MAX_LIMBS / primes_per_level {
            return Err(Error::parameters(format!(
                "a depth of {depth} takes more than {MAX_LIMBS} primes: bootstrap instead"
            )));
        }
        Ok(Chain { scaling: self.scaling, depth, scale_bits, first_bits, primes_per_level })
    }
}

/// OpenFHE's default correction factor, a straight line in log₂(N²·slots).
fn default_correction(scaling: Scaling, log_n: u32, slots: usize) -> u32 {
    let size = f64::from(2 * log_n + slots.max(1).ilog2());
    if scaling.is_fixed() {
        (14.284 - 0.1516 * size).round().clamp(6.0, 13.0) as u32
    } else {
        (19.081 - 0.2419 * size).round().clamp(7.0, 14.0) as u32
    }
}
