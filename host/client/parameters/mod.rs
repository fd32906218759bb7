//! What a user wants of a context.

mod build;
mod search;

use crate::{BootstrapSettings, ExtendedBootstrap, Scaling, SecretDistribution};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Depth {
    /// Left to a plan.
    Open,
    Total(usize),
    AfterBootstrap(usize),
}

/// Builds a [`Context`](crate::Context), by default with OpenFHE's primes in the smallest ring that gives 128-bit
/// security.
///
/// ```
/// let context = ferrofhe::Parameters::new(5).slots(1024).build()?;
/// assert_eq!(context.ring_dimension(), 1 << 15);
/// assert!(context.security_bits() >= Some(128));
/// # Ok::<(), ferrofhe::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Parameters {
    depth: Depth,
    scale_bits: Option<u32>,
    first_modulus_bits: Option<u32>,
    primes_per_level: Option<usize>,
    slots: Option<usize>,
    ring_dimension: Option<usize>,
    digits: Option<usize>,
    scaling: Option<Scaling>,
    secret: SecretDistribution,
    complex: bool,
    bootstraps: Vec<BootstrapSettings>,
    /// The level budget and the baby steps of a bootstrap for the context's own slots.
    own_bootstrap: Option<([usize; 2], [usize; 2])>,
    extended_bootstrap: Option<ExtendedBootstrap>,
    max_value: Option<f64>,
    smallest_keys: bool,
    insecure: bool,
}

impl Default for Parameters {
    /// Leaves the depth for a [`Planner`](crate::plan::Planner) to find. Built as it is, it has depth 0.
    fn default() -> Self {
        Self { depth: Depth::Open, ..Self::new(0) }
    }
}

impl Parameters {
    /// The level budget that suits thousands of slots.
    pub const DEFAULT_LEVEL_BUDGET: [usize; 2] = [3, 3];

    /// For computations of at most `depth` products in a row.
    ///
    /// A result that has spent them all holds only ±512 with the default scale: see
    /// [`max_value`](Self::max_value).
    pub fn new(depth: usize) -> Self {
        Self {
            depth: Depth::Total(depth),
            scale_bits: None,
            first_modulus_bits: None,
            primes_per_level: None,
            slots: None,
            ring_dimension: None,
            digits: None,
            scaling: None,
            secret: SecretDistribution::UniformTernary,
            complex: false,
            bootstraps: Vec::new(),
            own_bootstrap: None,
            extended_bootstrap: None,
            max_value: None,
            smallest_keys: false,
            insecure: false,
        }
    }

    /// For computations of any length: deep enough to bootstrap the context's slots and have
    /// `levels` left, in this library and in OpenFHE. The mode defaults to [`Scaling::FlexibleAuto`].
    ///
    /// `level_budget` is the levels spent on the bootstrap's two linear transforms. More make it
    /// faster and its keys fewer, but the context deeper; `[3, 3]` suits thousands of slots.
    pub fn for_bootstrap(levels: usize, level_budget: [usize; 2]) -> Self {
        Self { depth: Depth::AfterBootstrap(levels), ..Self::new(0) }.level_budget(level_budget)
    }

    /// Takes a ring with room for this extended bootstrap, and has a [`Planner`](crate::plan::Planner)
    /// use it. The depth is then the levels between two bootstraps.
    ///
    /// The scale defaults to 40 bits, which is more precise than the bootstrap, and the mode to
    /// [`Scaling::FlexibleAuto`]. The context itself stores nothing about the bootstrap.
    pub fn extended_bootstrap(self, options: ExtendedBootstrap) -> Self {
        Self { extended_bootstrap: Some(options), ..self }
    }

    /// Sets up a bootstrap for the context's own slots, whatever their number turns out to be.
    /// The mode then defaults to [`Scaling::FlexibleAuto`].
    pub fn level_budget(self, level_budget: [usize; 2]) -> Self {
        let baby_steps = self.own_bootstrap.map_or([0, 0], |own| own.1);
        Self { own_bootstrap: Some((level_budget, baby_steps)), ..self }
    }

    /// The same with these baby-step sizes, OpenFHE's `dim1`. The level budget defaults to `[3, 3]`.
    pub fn baby_steps(self, baby_steps: [usize; 2]) -> Self {
        let level_budget = self.own_bootstrap.map_or(Self::DEFAULT_LEVEL_BUDGET, |own| own.0);
        Self { own_bootstrap: Some((level_budget, baby_steps)), ..self }
    }

    /// Makes room for results as large as ±`max_value`, by as many further levels as that takes.
    ///
    /// Each level holds about 2^50 times more with the default scale, so one is nearly always
    /// enough. A [`Planner`](crate::plan::Planner) that finds the depth takes 10⁹ unless told otherwise.
    pub fn max_value(self, max_value: f64) -> Self {
        Self { max_value: Some(max_value), ..self }
    }

    /// Takes the number of digits that gives the smallest keys, in place of OpenFHE's default.
    ///
    /// With a bootstrap that may also take a smaller ring, and so fewer slots by default. Without
    /// one, it keeps the slots and the security level.
    pub fn smallest_keys(self) -> Self {
        Self { smallest_keys: true, ..self }
    }

    /// [`smallest_keys`](Self::smallest_keys) if a bootstrap has been set up, where keys take
    /// gigabytes. Otherwise the context stays the one that OpenFHE builds by default.
    pub fn smallest_keys_if_it_bootstraps(self) -> Self {
        if self.bootstraps() || self.extended_bootstrap.is_some() {
            self.smallest_keys()
        } else {
            self
        }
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
        Self { scaling: Some(scaling), ..self }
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
}
