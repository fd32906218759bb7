//! The parameters of a context as plain, unchecked data.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// Who manages scales and levels, and how. `Display` gives OpenFHE's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scaling {
    /// The scale is a power of two, and the caller rescales.
    FixedManual,
    /// The scale is a power of two, and a product is rescaled before the next one.
    FixedAuto,
    /// Each level has its own exact scale, which is more precise.
    FlexibleAuto,
    /// The same, with a small extra prime that absorbs the encryption noise. OpenFHE's default.
    FlexibleAutoExt,
    /// Flexible, with several primes a level so that scales can pass 60 bits.
    CompositeAuto,
    /// The same, with the number of primes a level chosen by the client.
    CompositeManual,
}

impl Scaling {
    /// Whether a rescale is booked as a division by a power of two.
    pub(crate) fn is_fixed(self) -> bool {
        matches!(self, Self::FixedManual | Self::FixedAuto)
    }

    pub(crate) fn is_composite(self) -> bool {
        matches!(self, Self::CompositeAuto | Self::CompositeManual)
    }
}

impl fmt::Display for Scaling {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::FixedManual => "FIXEDMANUAL",
            Self::FixedAuto => "FIXEDAUTO",
            Self::FlexibleAuto => "FLEXIBLEAUTO",
            Self::FlexibleAutoExt => "FLEXIBLEAUTOEXT",
            Self::CompositeAuto => "COMPOSITESCALINGAUTO",
            Self::CompositeManual => "COMPOSITESCALINGMANUAL",
        })
    }
}

/// How a secret key's coefficients are drawn. `Display` gives OpenFHE's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SecretDistribution {
    /// Like the errors. Cannot bootstrap.
    Gaussian,
    /// Uniform over −1, 0 and 1.
    UniformTernary,
    /// 192 coefficients are ±1.
    SparseTernary,
    /// Sparse, and a bootstrap passes through a temporary secret of weight 32.
    SparseEncapsulated,
}

impl fmt::Display for SecretDistribution {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Gaussian => "GAUSSIAN",
            Self::UniformTernary => "UNIFORM_TERNARY",
            Self::SparseTernary => "SPARSE_TERNARY",
            Self::SparseEncapsulated => "SPARSE_ENCAPSULATED",
        })
    }
}

impl FromStr for Scaling {
    type Err = Error;

    /// From OpenFHE's name, in either case.
    fn from_str(name: &str) -> Result<Self> {
        use Scaling::*;
        by_name(
            name,
            &[
                FixedManual,
                FixedAuto,
                FlexibleAuto,
                FlexibleAutoExt,
                CompositeAuto,
                CompositeManual,
            ],
        )
    }
}

impl FromStr for SecretDistribution {
    type Err = Error;

    /// From OpenFHE's name, in either case.
    fn from_str(name: &str) -> Result<Self> {
        use SecretDistribution::*;
        by_name(name, &[UniformTernary, Gaussian, SparseTernary, SparseEncapsulated])
    }
}

fn by_name<T: Copy + ToString>(name: &str, choices: &[T]) -> Result<T> {
    let names: Vec<_> = choices.iter().map(T::to_string).collect();
    let found = names.iter().position(|known| known.eq_ignore_ascii_case(name));
    found
        .map(|index| choices[index])
        .ok_or_else(|| Error::parameters(format!("take one of {}", names.join(", "))))
}

/// What `EvalBootstrapSetup` was told for one slot count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BootstrapSettings {
    pub(crate) slots: usize,
    /// Levels for CoeffToSlot and for SlotToCoeff.
    pub(crate) level_budget: [usize; 2],
    /// OpenFHE's `dim1` for the same two; 0 is its default.
    pub(crate) baby_steps: [usize; 2],
    /// OpenFHE's `BTSlotsEncoding`.
    pub(crate) slots_to_coefficients_first: bool,
    /// How many secrets add up to the key. No file stores this.
    pub(crate) parties: u32,
}

impl BootstrapSettings {
    /// For ciphertexts of `slots` slots, spending `level_budget` on the two linear transforms.
    pub fn new(slots: usize, level_budget: [usize; 2]) -> Self {
        let (baby_steps, parties) = ([0, 0], 1);
        Self { slots, level_budget, baby_steps, slots_to_coefficients_first: false, parties }
    }

    /// The baby-step sizes of the two transforms, OpenFHE's `dim1`. 0 is the default.
    #[must_use]
    pub fn baby_steps(self, baby_steps: [usize; 2]) -> Self {
        Self { baby_steps, ..self }
    }

    /// Runs SlotToCoeff before ModRaise, where it is cheapest: OpenFHE's `BTSlotsEncoding`.
    ///
    /// An input then needs SlotToCoeff's levels and one more, and the result has that many more.
    #[must_use]
    pub fn slots_to_coefficients_first(self) -> Self {
        Self { slots_to_coefficients_first: true, ..self }
    }

    /// For a threshold key, the number of parties whose secrets add up to it. The default is 1.
    ///
    /// No file records this number, and a bootstrap that assumes too few parties can give wrong
    /// slots. More parties cost some precision, and may cost levels.
    #[must_use]
    pub fn parties(self, parties: u32) -> Self {
        Self { parties, ..self }
    }
}

/// Everything about a context that the arithmetic depends on. `Context::new` checks it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spec {
    pub log_n: u32,
    /// Each prime of Q with its root of unity, the first to be dropped last.
    pub primes: Vec<(u64, u64)>,
    pub scaling: Scaling,
    /// OpenFHE's `scalingModSize`.
    pub scale_bits: u32,
    /// OpenFHE's composite degree; 1 in the other modes.
    pub primes_per_level: usize,
    /// The number of key-switching digits.
    pub dnum: usize,
    /// The size of the special primes.
    pub special_bits: u32,
    /// OpenFHE's batch size; 0 stands for N/2.
    pub slots: usize,
    pub secret: SecretDistribution,
    /// The standard deviation of fresh errors.
    pub sigma: f64,
    pub complex: bool,
    /// By slot count.
    pub bootstrap: BTreeMap<usize, BootstrapSettings>,
    /// A bootstrap shrinks the message to 2^-correction of q₀. 0 if there was no setup.
    pub correction: u32,
}
