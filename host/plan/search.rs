//! The search for the smallest context that a computation fits.

use super::Plan;
use crate::ckks::evaluator::SpareLevels;
use crate::ckks::range::{DEFAULT_MAX_VALUE, PlusMinus, check_max_value};
use crate::program::Traced;
use crate::table::MAX_VECTOR;
use crate::warning::{muted, warn_once};
use crate::{Context, Error, Evaluator, Parameters, Result};

/// Runs a computation on an evaluator that only plans.
pub(super) type Trace<'a> = dyn Fn(&Evaluator) -> Result<Traced> + 'a;

type PlannerFor<'a> = dyn Fn(&Context) -> Result<Evaluator> + 'a;

struct Search<'a> {
    asked: Parameters,
    /// Slots that a vector or a matrix was found to need.
    slots: Option<usize>,
    max_value: f64,
    planner_for: &'a PlannerFor<'a>,
    trace: &'a Trace<'a>,
}

/// Completes `asked`. A computation that no context serves gets one in which its fault shows.
pub(super) fn search(
    asked: &Parameters,
    planner_for: &PlannerFor,
    trace: &Trace,
) -> Result<Context> {
    let max_value = asked.asked_max_value().unwrap_or(DEFAULT_MAX_VALUE);
    check_max_value(max_value)?;
    let mut search = Search { asked: asked.clone(), slots: None, max_value, planner_for, trace };
    if !asked.is_depth_open() {
        let context = asked.build()?;
        return match muted(|| search.attempt(&context, SpareLevels::Use)) {
            Err(error) if search.takes_up_bootstrap(&error) => search.asked.build(),
            _ => Ok(context),
        };
    }
    let (least, plan) = muted(|| search.least_levels())?;
    let Some(plan) = plan else { return search.build(least) };
    let range = plan.max_value();
    match muted(|| search.with_room(least, plan)) {
        // Only the default gives way, as for a ring that was named and has no room for another level.
        Err(error) if asked.asked_max_value().is_none() => {
            let context = search.build(least)?;
            warn_once(format!(
                "results must stay within {}, or they overflow: a deeper context was refused ({error})",
                PlusMinus(range)
            ));
            Ok(context)
        }
        context => context,
    }
}

impl Search<'_> {
    fn attempt(&self, context: &Context, spare_levels: SpareLevels) -> Result<Plan> {
        let mut planner = (self.planner_for)(context)?;
        planner.spare_levels = spare_levels;
        Ok(Plan::new(&planner, (self.trace)(&planner)?))
    }

    /// Adds a bootstrap's settings if this error asks for them.
    fn takes_up_bootstrap(&mut self, error: &Error) -> bool {
        let lacking = matches!(error.root_cause(), Error::NoBootstrapSettings { .. })
            && !self.asked.has_own_bootstrap();
        if lacking {
            self.asked = self.asked.clone().with_own_bootstrap();
        }
        lacking
    }

    /// Sets the slots only if those of the ring are too few.
    fn with_enough_slots(&self, parameters: Parameters) -> Result<Context> {
        match (parameters.build()?, self.slots) {
            (context, Some(slots)) if context.slots() < slots => parameters.slots(slots).build(),
            (context, _) => Ok(context),
        }
    }

    fn build(&self, levels: usize) -> Result<Context> {
        self.with_enough_slots(self.asked.with_levels(levels))
    }

    fn trial_context(&self, levels: usize) -> Result<Context> {
        self.with_enough_slots(self.asked.with_levels(levels).with_any_digits())
    }

    /// The fewest levels with which the computation runs, and its plan unless something else stops it.
    fn least_levels(&mut self) -> Result<(usize, Option<Plan>)> {
        let (mut levels, mut spare_levels, mut tried) = (0, SpareLevels::Require, 0);
        loop {
            let context = match self.trial_context(levels) {
                // The ring may have room if polynomials do without their spare levels.
                Err(_) if spare_levels == SpareLevels::Require && tried > 0 => {
                    (levels, spare_levels) = (0, SpareLevels::Keep);
                    continue;
                }
                context => context?,
            };
            tried += 1;
            let error = match self.attempt(&context, spare_levels) {
                Ok(plan) => return Ok((levels, Some(plan))),
                Err(error) => error,
            };
            match *error.root_cause() {
                Error::OutOfLevels { needed, left, .. } => {
                    levels += needed.saturating_sub(left).max(1)
                }
                Error::DoesNotFit { value, .. } if value.abs() <= self.max_value => levels += 1,
                _ if self.takes_up_bootstrap(&error) => levels = 0,
                Error::TooManyValues { .. } | Error::InvalidArgument { .. }
                    if self.asked.are_slots_open() && context.slots() < MAX_VECTOR =>
                {
                    self.slots = Some(2 * context.slots());
                }
                _ => return Ok((levels, None)),
            }
        }
    }

    /// The context with as many levels more as give inputs and results their range.
    fn with_room(&self, least: usize, mut plan: Plan) -> Result<Context> {
        let mut levels = least;
        while plan.max_value() <= self.max_value {
            let deeper = self.attempt(&self.trial_context(levels + 1)?, SpareLevels::Use)?;
            // A result that the computation itself compresses gains nothing from a level.
            let gains = |(now, then): (&super::PlannedValue, &super::PlannedValue)| {
                now.max_value <= self.max_value && then.max_value > 2.0 * now.max_value
            };
            if !plan.values().zip(deeper.values()).any(gains) {
                break;
            }
            (levels, plan) = (levels + 1, deeper);
        }
        // Not every number of primes can be split into the digits that were asked for.
        let further = if levels > least { self.asked.asked_digits().unwrap_or(0) } else { 0 };
        (1..=further.min(64)).fold(self.build(levels), |built, more| {
            built.or_else(|error| self.build(levels + more).map_err(|_| error))
        })
    }
}
