//! Planning a program or a closure, in a given context or in one that is to be chosen.

use super::Plan;
use super::search::{Trace, search};
use crate::ckks::dry_run::within_levels;
use crate::program::{DryRun, Inputs, Program, Traced};
use crate::warning::{muted, warn_once};
use crate::{
    BootstrapSettings, Ciphertext, Context, Evaluator, ExtendedBootstrap, Parameters, Result,
};

/// Makes [`Plan`]s. It needs no keys and does no arithmetic.
#[derive(Clone, Debug)]
#[must_use]
pub struct Planner {
    basis: Basis,
    settings: Vec<BootstrapSettings>,
    extended_bootstrap: Option<ExtendedBootstrap>,
}

#[derive(Clone, Debug)]
enum Basis {
    Given(Context),
    Chosen(Box<Parameters>),
}

impl Planner {
    /// Chooses what `parameters` leave open. [`Parameters::default`] leaves everything.
    ///
    /// It takes the least depth at which inputs and results hold [`Parameters::max_value`], or 10⁹;
    /// enough slots for the plain vectors and matrices; the digits that give the smallest keys; and
    /// a bootstrap's settings if the computation has one.
    pub fn new(parameters: Parameters) -> Self {
        let extended_bootstrap = parameters.asked_extended_bootstrap();
        Self {
            basis: Basis::Chosen(parameters.smallest_keys().into()),
            settings: Vec::new(),
            extended_bootstrap,
        }
    }

    /// Plans for a context that exists, such as a client's.
    pub fn in_context(context: &Context) -> Self {
        Self {
            basis: Basis::Given(context.clone()),
            settings: Vec::new(),
            extended_bootstrap: None,
        }
    }

    /// As [`Evaluator::with_bootstrap`].
    pub fn with_bootstrap(mut self, settings: BootstrapSettings) -> Self {
        self.settings.push(settings);
        self
    }

    /// Plans every bootstrap as an extended one, whose key is then among the plan's.
    ///
    /// Without slots in `options`, the key is for the most slots that are bootstrapped.
    pub fn with_extended_bootstrap(self, options: ExtendedBootstrap) -> Self {
        let basis = match self.basis {
            Basis::Chosen(parameters) => {
                Basis::Chosen(parameters.extended_bootstrap(options).into())
            }
            given => given,
        };
        Self { basis, extended_bootstrap: Some(options), ..self }
    }

    /// Plans a program, whose results are those of [`Program::results`].
    ///
    /// A name that `inputs` lacks is taken for a fresh ciphertext or, where it is the matrix of a
    /// product, for a dense matrix.
    ///
    /// # Errors
    /// [`Error::Program`](crate::Error::Program) for a step that would be refused with all its keys
    /// present, and those of [`Parameters::build`].
    pub fn program(&self, program: &Program, inputs: &Inputs) -> Result<Plan> {
        let dry_run = DryRun::new(program, inputs);
        let plan = self.plan(&|planner| dry_run.trace(planner))?;
        if matches!(&self.basis, Basis::Chosen(asked) if !asked.has_slots())
            && dry_run.takes_mean_of_all_slots()
        {
            warn_once(format!(
                "mean(x) divides by all {} slots, counting the zeros after your values: \
                 write mean(x, n) for n values, or set the slots (--slots)",
                plan.context.slots()
            ));
        }
        Ok(plan)
    }

    /// Plans a closure from `inputs` fresh ciphertexts to its results.
    ///
    /// It is called several times, under different contexts, and cannot decrypt or save what it gets.
    ///
    /// # Errors
    /// The closure's own, and those of [`Parameters::build`].
    pub fn closure<R: IntoIterator<Item = Ciphertext>>(
        &self,
        inputs: usize,
        computation: impl Fn(&Evaluator, &[Ciphertext]) -> Result<R>,
    ) -> Result<Plan> {
        self.plan(&|planner| {
            let fresh = (0..inputs).map(|_| planner.placeholder(0)).collect::<Result<Vec<_>>>()?;
            let named = |(index, x): (usize, Ciphertext)| (index.to_string(), x);
            let results =
                computation(planner, &fresh)?.into_iter().enumerate().map(named).collect();
            let inputs = fresh.into_iter().enumerate().map(named).map(|(name, x)| (name, x, true));
            Ok(Traced {
                inputs: inputs.collect(),
                results,
                matrices: Vec::new(),
                fewest_levels: usize::MAX,
            })
        })
    }

    fn plan(&self, trace: &Trace) -> Result<Plan> {
        let planner_for = |context: &Context| {
            let mut planner = Evaluator::planner(context);
            planner.planned_bootstrap = self.extended_bootstrap;
            self.settings.iter().copied().try_fold(planner, Evaluator::with_bootstrap)
        };
        let context = match &self.basis {
            Basis::Given(context) => context.clone(),
            Basis::Chosen(parameters) => search(parameters, &planner_for, trace)?,
        };
        let (served, _) = muted(|| within_levels(&planner_for(&context)?, trace))?;
        // Once more, with a clean record of keys, and for the warnings.
        let planner = served.to_planner();
        Ok(Plan::new(&planner, trace(&planner)?))
    }
}
