//! The flags that describe a new context.

use crate::cli::options::BootstrapOptions;
use crate::{ExtendedBootstrap, Parameters, Scaling, SecretDistribution};

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Parameters of a new context")]
#[group(id = "parameters", conflicts_with_all = ["context", "secret_key"])]
pub(super) struct ParameterOptions {
    /// How many products in a row a ciphertext can go through
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    /// In place of --depth: deep enough to bootstrap and have N levels left
    #[arg(long, value_name = "N", conflicts_with = "depth")]
    levels_after_bootstrap: Option<usize>,
    /// The largest result, in absolute value; levels are added to hold it [default with --for and no depth: 1e9]
    #[arg(long, value_name = "X")]
    max_value: Option<f64>,
    /// How many numbers a ciphertext holds, a power of two [default: half the ring dimension]
    #[arg(long, value_name = "N")]
    pub slots: Option<usize>,
    /// The size of the scale, which sets the precision [default: 50; 59 with --bootstrap, 40 with --extended-bootstrap]
    #[arg(long, value_name = "BITS")]
    scale_bits: Option<u32>,
    /// The size of the last level's modulus [default: 60]
    #[arg(long, value_name = "BITS")]
    first_modulus_bits: Option<u32>,
    /// A power of two [default: the smallest that gives 128-bit security]
    #[arg(long, value_name = "N")]
    ring_dimension: Option<usize>,
    /// Key-switching digits, OpenFHE's dnum [default: with --for or a bootstrap, those that give the smallest keys; else OpenFHE's]
    #[arg(long, value_name = "N")]
    digits: Option<usize>,
    /// OpenFHE's name of a scaling mode [default: FLEXIBLEAUTOEXT; FLEXIBLEAUTO to bootstrap]
    #[arg(long, value_name = "MODE")]
    scaling: Option<Scaling>,
    /// The composite degree, under COMPOSITESCALINGMANUAL [default: 2]
    #[arg(long, value_name = "N")]
    primes_per_level: Option<usize>,
    /// OpenFHE's name of a distribution [default: UNIFORM_TERNARY]
    #[arg(long, value_name = "NAME")]
    secret_distribution: Option<SecretDistribution>,
    /// Slots hold complex numbers
    #[arg(long)]
    complex: bool,
}

impl ParameterOptions {
    /// With neither `depth` nor `levels_after_bootstrap`, the depth is left open.
    pub fn parameters(
        &self,
        settings: BootstrapOptions,
        bootstraps: bool,
        extended: Option<ExtendedBootstrap>,
    ) -> Parameters {
        let level_budget = settings.level_budget.unwrap_or(Parameters::DEFAULT_LEVEL_BUDGET);
        let mut parameters = match (self.depth, self.levels_after_bootstrap) {
            (_, Some(levels)) if extended.is_some() => Parameters::new(levels),
            (_, Some(levels)) => Parameters::for_bootstrap(levels, level_budget),
            (Some(depth), _) => Parameters::new(depth),
            (None, None) => Parameters::default(),
        };
        if bootstraps || settings.level_budget.is_some() {
            parameters = parameters
                .level_budget(level_budget)
                .baby_steps(settings.baby_steps.unwrap_or_default());
        }
        let parameters = extended.into_iter().fold(parameters, Parameters::extended_bootstrap);
        self.refine(parameters.smallest_keys_if_it_bootstraps())
    }

    fn refine(&self, parameters: Parameters) -> Parameters {
        fn with<T>(
            base: Parameters,
            value: Option<T>,
            set: fn(Parameters, T) -> Parameters,
        ) -> Parameters {
            value.into_iter().fold(base, set)
        }
        let parameters = with(parameters, self.max_value, Parameters::max_value);
        let parameters = with(parameters, self.slots, Parameters::slots);
        let parameters = with(parameters, self.scale_bits, Parameters::scale_bits);
        let parameters = with(parameters, self.first_modulus_bits, Parameters::first_modulus_bits);
        let parameters = with(parameters, self.ring_dimension, Parameters::ring_dimension);
        let parameters = with(parameters, self.digits, Parameters::digits);
        let parameters = with(parameters, self.scaling, Parameters::scaling);
        let parameters = with(parameters, self.primes_per_level, Parameters::primes_per_level);
        let parameters = with(parameters, self.secret_distribution, Parameters::secret);
        if self.complex { parameters.complex() } else { parameters }
    }
}
