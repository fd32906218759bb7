//! Chooses the fastest layout that keeps 128 bits of security.
//!
//! More stages and fewer digits are faster, and both need a larger modulus. Every combination is
//! priced by a count of its work, so a deep context gets a slower bootstrap before it is refused.

use std::collections::BTreeSet;

use super::cost::{Costs, NARROW};
use super::layout::{Layout, check_max_value, ephemeral_limit};
use super::modulus_switch::check_top_level;
use super::scales::{EVAL_MOD_LEVELS, Scales};
use super::shape::{MAX_STAGE_LAYERS, Shape};
use super::top_level;
use crate::circuits::bootstrap::range::rounding_noise;
use crate::ckks::context::{check_slots, most_secure_bits};
use crate::math::ring::{LOG_N_RANGE, MAX_LIMBS};
use crate::math::{MAX_PRIME_BITS, primes};
use crate::{Context, Error, ExtendedBootstrap, Result};

/// The sizes of primes, in bits.
const WIDE: f64 = MAX_PRIME_BITS as f64;
const SMALLEST: f64 = 30.0;

/// By how many bits P exceeds a digit, which makes a key switch's noise less than a rescale's.
const SPECIAL_MARGIN: f64 = 3.0;

/// Keys grow with the digits. With this many they take about 10 GiB of memory at N = 2^16.
const MAX_DIGITS: usize = 10;

/// What the layout depends on.
#[derive(Clone, Copy)]
struct Demand {
    log_n: u32,
    slots: usize,
    complex: bool,
    max_value: f64,
    /// What a rescale leaves in a slot.
    noise: f64,
    /// The context's scale and, in bits, how far its top modulus is above that.
    scale: f64,
    capacity_bits: f64,
}

/// A layout whose primes are only sizes, in bits.
struct Sketch {
    shape: Shape,
    unit_bits: u32,
    primes: Vec<f64>,
    digit_size: usize,
    special: Vec<f64>,
    raise_special: f64,
    cost: f64,
}

/// The layout of a new key.
pub(crate) fn layout_for(context: &Context, options: &ExtendedBootstrap) -> Result<Layout> {
    let demand = Demand::new(context, options)?;
    check_top_level(context, options.max_value)?;
    let fastest = |limit| demand.sketches(limit).min_by(|a, b| a.cost.total_cmp(&b.cost));
    let secure =
        demand.secure_limit().filter(|_| context.security_bits().is_some()).and_then(fastest);
    if secure.is_none() && !options.insecure {
        return Err(demand.refusal(context));
    }
    let sketch = secure.or_else(|| fastest(f64::INFINITY)).ok_or_else(|| {
        Error::parameters(format!("this context's bootstrap needs more than {MAX_LIMBS} primes"))
    })?;
    let layout = sketch.with_primes(context, options.max_value)?;
    if options.insecure || layout.is_secure() { Ok(layout) } else { Err(demand.refusal(context)) }
}

/// Whether a key can be made for this context at 128 bits. This is quicker than [`layout_for`].
pub(crate) fn fits_securely(context: &Context, options: &ExtendedBootstrap) -> Result<bool> {
    Ok(context.security_bits().is_some() && Demand::new(context, options)?.fits())
}

impl Demand {
    fn new(context: &Context, options: &ExtendedBootstrap) -> Result<Self> {
        let (slots, top) = (options.slots.unwrap_or(context.slots()), top_level(context));
        check_slots(slots, context.ring())?;
        check_max_value(options.max_value)?;
        let primes = context.ring().primes()[..top.limbs].iter();
        Ok(Self {
            log_n: context.spec().log_n,
            slots,
            complex: context.is_complex(),
            max_value: options.max_value,
            noise: rounding_noise(context, 1),
            scale: top.scale,
            capacity_bits: primes.map(|q| (q.value() as f64).log2()).sum::<f64>()
                - top.scale.log2(),
        })
    }

    fn secure_limit(&self) -> Option<f64> {
        ephemeral_limit(self.log_n).and(most_secure_bits(self.log_n)).map(|bits| bits as f64)
    }

    fn fits(&self) -> bool {
        self.secure_limit().is_some_and(|limit| self.sketches(limit).next().is_some())
    }

    /// Says what would make the key secure.
    fn refusal(&self, context: &Context) -> Error {
        let (n, depth, mut ways) = (context.ring_dimension(), context.depth(), Vec::new());
        let shallower = |less: &usize| {
            let capacity_bits = self.capacity_bits - *less as f64 * self.scale.log2();
            Self { capacity_bits, ..*self }.fits()
        };
        let larger = |log_n: &u32| {
            let growth = 1 << (log_n - self.log_n);
            let slots = if 2 * self.slots == n { self.slots * growth } else { self.slots };
            Self { log_n: *log_n, slots, noise: self.noise * growth as f64, ..*self }.fits()
        };
        let problem = if !context.has_covered_secret() {
            ways.push("take a UNIFORM_TERNARY secret".to_owned());
            "the security table does not cover this context's secret".to_owned()
        } else if context.security_bits().is_none() && self.fits() {
            ways.push("make the context with more digits".to_owned());
            "the context itself has under 128 bits of security".to_owned()
        } else {
            let depth_that_fits = (1..depth).find(shallower).map(|less| depth - less);
            ways.extend(depth_that_fits.map(|depth| format!("take a depth of at most {depth}")));
            let ring = (self.log_n + 1..=*LOG_N_RANGE.end()).find(larger);
            ways.extend(ring.map(|log_n| format!("take the ring dimension {}", 1 << log_n)));
            format!(
                "an extended bootstrap above {depth} levels of {} bits has under 128 bits of \
                 security in a ring of dimension {n}",
                context.spec().scale_bits
            )
        };
        ways.push("opt in with `allow_insecure` (`--allow-insecure`)".to_owned());
        Error::Insecure { reason: format!("{problem}: {}", ways.join(", or ")) }
    }

    /// The layouts whose modulus has at most `limit` bits, from those with the fewest stages on.
    fn sketches(&self, limit: f64) -> impl Iterator<Item = Sketch> {
        // A bootstrap need not be more precise than a product in the user's context.
        let wanted = Scales::unit_bits_for(
            self.noise / (self.scale * self.max_value),
            self.slots,
            self.noise,
        );
        let unit_bits = wanted.ceil().clamp(44.0, WIDE) as u32;
        let least = self.capacity_bits + f64::from(unit_bits) * EVAL_MOD_LEVELS as f64;
        let splits = if least < limit { splits(self.log_n - 1) } else { Vec::new() };
        splits.into_iter().flat_map(move |stages| {
            let shape =
                Shape { log_n: self.log_n, slots: self.slots, complex: self.complex, stages };
            let scales = Scales::new(&shape, self.slots, self.max_value, self.noise, unit_bits);
            let mut sketches = Vec::new();
            for widest in [WIDE, NARROW] {
                let (primes, raise_special) = self.chain(&scales, unit_bits, widest);
                let main = &primes[..primes.len() - 1];
                let room = limit - main.iter().sum::<f64>();
                if primes.len() > MAX_LIMBS || primes[main.len()] + raise_special > room {
                    continue;
                }
                for (digit_size, special) in key_switchings(main, room) {
                    let cost = Costs { primes: &primes, digit_size, special: &special }
                        .total(&shape, &scales);
                    let (shape, primes) = (shape.clone(), primes.clone());
                    sketches.push(Sketch {
                        shape,
                        unit_bits,
                        primes,
                        digit_size,
                        special,
                        raise_special,
                        cost,
                    });
                }
            }
            sketches
        })
    }

    /// The sizes of Q, with output primes of at most `widest` bits, and of the raising ring's P.
    fn chain(&self, scales: &Scales, unit_bits: u32, widest: f64) -> (Vec<f64>, f64) {
        // The ephemeral secret lives modulo q₀ and that P. Each divides some noise, P a little more.
        let ephemeral = ephemeral_limit(self.log_n).map_or(2.0 * WIDE, |bits| bits as f64);
        let q0 = if ephemeral < 2.0 * WIDE { widest.min(ephemeral / 2.0 - 2.0) } else { widest };
        let rest = (scales.output_bits(self.capacity_bits) - q0).max(SMALLEST);
        // A bit less for each matrix of SlotToCoeff is a good price for a whole limb.
        let count = ((rest - scales.slots_to_coeffs.len() as f64) / widest).ceil() as usize;
        let mut primes = vec![(rest / count as f64).clamp(SMALLEST, widest); 1 + count];
        primes[0] = q0;
        primes.extend([f64::from(unit_bits); EVAL_MOD_LEVELS]);

        let (mut scale, top) = (scales.raised(q0.exp2()).log2(), primes.len());
        for (stage, pass) in scales.coeffs_to_slots.iter().enumerate() {
            if stage == 0 || !pass.is_trace {
                let product = scale + scales.coeffs_to_slots_matrix(stage).log2();
                let floor = scales.coeffs_to_slots_floor(stage).log2();
                let prime = (product - floor).clamp(SMALLEST, WIDE);
                primes.insert(top, prime);
                scale = floor.max(product - prime);
            }
        }
        (primes, WIDE.min(ephemeral - q0))
    }
}

/// The ways to split some FFT layers into two or more stages, those with the fewest stages first.
fn splits(layers: u32) -> Vec<Vec<u32>> {
    let mut all = Vec::from_iter((1..=MAX_STAGE_LAYERS).map(|first| vec![first]));
    let mut next = 0;
    while let Some(start) = all.get(next).cloned() {
        // Later stages of one layer waste a prime, and those of six are slower than two stages.
        let room = layers.saturating_sub(start.iter().sum()).min(5);
        all.extend((2..=room).map(|size| [&start[..], &[size]].concat()));
        next += 1;
    }
    all.retain(|stages| stages.len() > 1 && stages.iter().sum::<u32>() == layers);
    all
}

/// Each digit size with the sizes of a P that covers it in at most `room` bits.
fn key_switchings(primes: &[f64], room: f64) -> impl Iterator<Item = (usize, Vec<f64>)> {
    let sizes = primes.len().div_ceil(MAX_DIGITS)..=primes.len().div_ceil(2);
    sizes.flat_map(move |size| {
        let widest = primes.chunks(size).map(|digit| digit.iter().sum()).fold(0.0, f64::max);
        let bits = widest + SPECIAL_MARGIN;
        let counts = [WIDE, NARROW].map(|each| (bits / each).ceil());
        let fitting = counts.into_iter().filter(move |_| bits <= room);
        fitting.map(move |count| (size, vec![(bits / count).max(SMALLEST); count as usize]))
    })
}

impl Sketch {
    /// Takes for each size the largest prime below it that is still free.
    fn with_primes(self, context: &Context, max_value: f64) -> Result<Layout> {
        let mut taken =
            BTreeSet::from_iter(context.ring().primes().iter().map(|prime| prime.value()));
        let mut prime = |bits: &f64| {
            let free =
                primes::below(bits.exp2() as u64, self.shape.log_n).find(|&q| taken.insert(q));
            free.ok_or_else(|| Error::parameters(format!("too few primes of {bits:.0} bits")))
        };
        let primes = self.primes.iter().map(&mut prime).collect::<Result<_>>()?;
        let special = self.special.iter().map(&mut prime).collect::<Result<_>>()?;
        let raise_special = prime(&self.raise_special)?;
        let Self { shape, unit_bits, digit_size, .. } = self;
        Ok(Layout { shape, max_value, unit_bits, primes, digit_size, special, raise_special })
    }
}
