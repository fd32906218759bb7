//! Fits a bootstrap's rotations to the keys that a client made.

use std::collections::BTreeSet;

use super::dft::{self, Stage};
use super::layout::Direction;
use crate::circuits::linear::bsgs::BsgsPlan;
use crate::circuits::sums::SumPlan;
use crate::ckks::keys::KeyKind;
use crate::{BootstrapSettings, Error, Evaluator, Result, SecretDistribution};

/// The rotations of a bootstrap, all of which have keys.
pub(super) struct RotationPlan {
    /// Sums the copies of a sparse message, which clears the coefficients between its own.
    pub trace: SumPlan,
    /// CoeffToSlot, then SlotToCoeff.
    pub dfts: [Vec<(Stage, BsgsPlan)>; 2],
}

impl RotationPlan {
    /// Plans from the client's keys, or names all that are missing.
    pub fn new(eval: &Evaluator, key_tag: &str, settings: &BootstrapSettings) -> Result<Self> {
        let (keys, slots, cycle) = (&eval.keys, settings.slots, eval.context.ring_dimension() / 2);
        let mut missing = Vec::new();
        let conjugation = KeyKind::Galois(eval.context.ring().conjugation());
        let mut needed = vec![
            (KeyKind::Relinearization, "the multiplication key"),
            (conjugation, "the conjugation key"),
        ];
        if eval.context.spec().secret == SecretDistribution::SparseEncapsulated {
            needed.push((KeyKind::ToEphemeral, "the key to the temporary secret"));
            needed.push((KeyKind::FromEphemeral, "the key from the temporary secret"));
        }
        for (key_kind, name) in needed {
            missing.extend(keys.find(key_tag, key_kind)?.is_none().then(|| name.to_string()));
        }
        let mut rotations = BTreeSet::new();
        let trace =
            match SumPlan::new(&keys.rotations(key_tag, cycle)?, cycle / slots, slots as i64) {
                Err(Error::MissingRotationKeys { rotations: absent }) => {
                    rotations.extend(absent);
                    None
                }
                trace => Some(trace?),
            };
        let offer = keys.rotations(key_tag, slots)?;
        let dfts = [Direction::CoeffToSlot, Direction::SlotToCoeff].map(|direction| {
            dft::plan(settings, direction, &offer).map_err(|absent| rotations.extend(absent)).ok()
        });
        match (trace, dfts) {
            (Some(trace), [Some(coeffs_to_slots), Some(slots_to_coeffs)]) if missing.is_empty() => {
                Ok(Self { trace, dfts: [coeffs_to_slots, slots_to_coeffs] })
            }
            _ => {
                let rotations = Vec::from_iter(rotations);
                missing.extend(
                    (!rotations.is_empty()).then(|| format!("the rotation keys {rotations:?}")),
                );
                Err(Error::MissingBootstrapKeys { slots, rotations, missing: missing.join(", ") })
            }
        }
    }
}
