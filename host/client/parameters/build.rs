//! From what a user wants to a context.

use std::collections::BTreeMap;

use super::{Depth, Parameters};
use crate::circuits::bootstrap;
use crate::ckks::context::table_security;
use crate::ckks::range::check_max_value;
use crate::ckks::spec::Spec;
use crate::client::KeySet;
use crate::client::primes::Chain;
use crate::client::sampler::SIGMA;
use crate::math::ring::{LOG_N_RANGE, MAX_LIMBS};
use crate::math::{MAX_PRIME_BITS, Prime};
use crate::{BootstrapSettings, Context, Error, Result, Scaling, SecretDistribution};

/// The smallest scale that OpenFHE takes.
const LEAST_SCALE_BITS: u32 = 14;

/// OpenFHE takes a composite scale under this many bits.
const COMPOSITE_SCALE_LIMIT: u32 = 120;

/// Keys grow with the digits, and with more than this a ring twice as large has smaller ones.
const MOST_DIGITS: usize = 16;

impl Parameters {
    /// Picks the ring and the primes.
    ///
    /// # Errors
    /// [`Error::InvalidParameters`] if no context has these parameters, and [`Error::Insecure`] if
    /// they fall short of 128 bits without [`allow_insecure`](Self::allow_insecure).
    pub fn build(&self) -> Result<Context> {
        self.max_value.map(check_max_value).transpose()?;
        let usual = self.build_as_given();
        if !self.smallest_keys || self.digits.is_some() || self.has_sparse_secret() {
            return usual;
        }
        let keeps_its_worth = |context: &Context| match &usual {
            Ok(usual) if !self.bootstraps() => {
                context.security_bits() >= usual.security_bits() && context.slots() == usual.slots()
            }
            _ => true,
        };
        let key_bytes = |context: &Context| {
            let slot_counts = context.spec().bootstrap.keys().copied();
            slot_counts
                .fold(KeySet::new().multiplication(), KeySet::bootstrap)
                .bytes(context)
                .unwrap_or(u64::MAX)
        };
        let secure = Self { insecure: false, ..self.clone() };
        let candidates =
            (1..=MOST_DIGITS).filter_map(|dnum| secure.clone().digits(dnum).build_as_given().ok());
        candidates.filter(keeps_its_worth).min_by_key(key_bytes).map_or(usual, Ok)
    }

    pub(super) fn bootstraps(&self) -> bool {
        self.own_bootstrap.is_some() || !self.bootstraps.is_empty()
    }

    fn mode(&self) -> Scaling {
        let usual = if self.own_bootstrap.is_some() || self.extended_bootstrap.is_some() {
            Scaling::FlexibleAuto
        } else {
            Scaling::FlexibleAutoExt
        };
        self.scaling.unwrap_or(usual)
    }

    fn build_as_given(&self) -> Result<Context> {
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
            // This refuses a bootstrap that has no room, and says what would have.
            if let Some(options) = self.asked_extended_bootstrap().filter(|asked| !asked.insecure)
                && !self.has_room_to_bootstrap(&context)?
            {
                options.bytes(&context)?;
            }
            return Ok(context);
        }
        Err(insecure(format!(
            "a modulus of {} bits in a ring of dimension {n} has under 128 bits of security: \
             take a larger ring, less depth or more digits",
            context.modulus_bits()
        )))
    }

    /// Whether an extended bootstrap, if one was asked for, is secure in this context.
    fn has_room_to_bootstrap(&self, context: &Context) -> Result<bool> {
        self.extended_bootstrap
            .map_or(Ok(true), |options| bootstrap::extended::fits_securely(context, &options))
    }

    fn has_sparse_secret(&self) -> bool {
        use SecretDistribution::{SparseEncapsulated, SparseTernary};
        matches!(self.secret, SparseTernary | SparseEncapsulated)
    }

    fn in_smallest_secure_ring(&self) -> Result<Context> {
        let most_slots = self.bootstraps.iter().map(|settings| settings.slots).chain(self.slots);
        let most_slots =
            most_slots.chain(self.extended_bootstrap.and_then(|options| options.slots));
        let most_slots = most_slots.max().unwrap_or(1);
        for log_n in LOG_N_RANGE {
            let chain = self.chain(log_n)?;
            let least = chain.first_bits as usize + chain.depth * chain.scale_bits as usize;
            let too_small = table_security(log_n, least as u64).is_none();
            if log_n < *LOG_N_RANGE.end() && (too_small || most_slots > 1 << (log_n - 1)) {
                continue;
            }
            let context = self.in_ring(log_n)?;
            if table_security(log_n, context.modulus_bits()).is_some()
                && (self.has_sparse_secret() || self.has_room_to_bootstrap(&context)?)
            {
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
            scaling: self.mode(),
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
            spec.correction = default_correction(self.mode(), log_n, settings.slots);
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
        if let Some((level_budget, baby_steps)) = self.own_bootstrap {
            let own = BootstrapSettings::new(self.slot_count(log_n)?, level_budget);
            all.insert(0, own.baby_steps(baby_steps));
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
            Depth::Open => 0,
            Depth::Total(depth) => depth,
            Depth::AfterBootstrap(levels) => {
                levels.saturating_add(bootstrap::depth(settings[0].level_budget, self.secret))
            }
        };
        let (composite, bootstraps) = (self.mode().is_composite(), !settings.is_empty());
        let (default_scale, limit) = match (composite, bootstraps) {
            (true, _) => (90, COMPOSITE_SCALE_LIMIT),
            (false, true) => (59, MAX_PRIME_BITS),
            (false, false) if self.extended_bootstrap.is_some() => (40, MAX_PRIME_BITS),
            (false, false) => (50, MAX_PRIME_BITS),
        };
        let scale_bits = self.scale_bits.unwrap_or(default_scale);
        if !(LEAST_SCALE_BITS..limit).contains(&scale_bits) {
            return Err(Error::parameters(format!(
                "a scale of {scale_bits} bits: {} takes {LEAST_SCALE_BITS} to {}",
                self.mode(),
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
        let primes_per_level = match (self.primes_per_level, self.mode()) {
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
        // Primes are near their nominal sizes; a tenth of a bit covers the difference.
        let lacking_bits =
            self.max_value.map_or(0.0, |max| max.log2() + 1.1 - f64::from(first_bits - scale_bits));
        let depth =
            depth.saturating_add((lacking_bits / f64::from(scale_bits)).ceil().max(0.0) as usize);
        if depth >= MAX_LIMBS / primes_per_level {
            return Err(Error::parameters(format!(
                "a depth of {depth} takes more than {MAX_LIMBS} primes: bootstrap instead"
            )));
        }
        Ok(Chain { scaling: self.mode(), depth, scale_bits, first_bits, primes_per_level })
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
