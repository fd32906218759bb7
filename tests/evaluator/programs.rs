//! Random programs over every operation and mode.

use ferrofhe::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::setup::*;

const MODES: [Scaling; 6] = [
    Scaling::FixedManual,
    Scaling::FixedAuto,
    Scaling::FlexibleAuto,
    Scaling::FlexibleAutoExt,
    Scaling::CompositeAuto,
    Scaling::CompositeManual,
];

type Value = (Ciphertext, Vec<Complex64>);

fn step(party: &Party, operation: u8, (x, a): &Value, (y, b): &Value, seed: u64) -> Result<Value> {
    let (eval, p, slots) = (&party.eval, party.values(seed), a.len());
    let (vector, c) = (Plaintext::new(p.iter().copied())?, p[0]);
    let map = |f: &dyn Fn(Complex64) -> Complex64| a.iter().map(|&a| f(a)).collect();
    Ok(match operation {
        0 => (eval.add(x, y)?, zip(a, b, |a, b| a + b)),
        1 => (eval.sub(x, y)?, zip(a, b, |a, b| a - b)),
        2 => (eval.mul(x, y)?, zip(a, b, |a, b| a * b)),
        3 => (eval.mul_no_relin(x, y)?, zip(a, b, |a, b| a * b)),
        4 => (eval.square(x)?, map(&|a| a * a)),
        5 => (eval.neg(x)?, map(&|a| -a)),
        6 => (eval.sub(c, x)?, map(&|a| c - a)),
        7 => (eval.mul(c, x)?, map(&|a| c * a)),
        8 => (eval.add(x, &vector)?, zip(a, &p, |a, p| a + p)),
        9 => (eval.mul(x, &vector)?, zip(a, &p, |a, p| a * p)),
        10 => (eval.rotate(x, 2)?, [&a[2..], &a[..2]].concat()),
        11 => (eval.conjugate(x)?, map(&|a| a.conj())),
        12 => (eval.relinearize(x)?, a.clone()),
        13 => (eval.drop_levels(x, 1)?, a.clone()),
        14 => (eval.sum(x, 3)?, strided_sum(a, 3, 1)),
        15 => {
            let pairs = [(x, Operand::from(y)), (y, (&vector).into())];
            (eval.dot(pairs)?, zip(&zip(a, &p, |a, p| a + p), b, |sum, b| sum * b))
        }
        16 => {
            let polynomial = Polynomial::power(&[0.1, c.re, 0.0, 0.0, 0.0, 0.05])?;
            (eval.polynomial(&polynomial, x)?, map(&|a| 0.1 + c.re * a + 0.05 * a.powu(5)))
        }
        17 => {
            let matrix = LinearTransform::from_diagonals(slots, [(3, p.clone())])?;
            (eval.transform(&matrix, x)?, zip(&[&a[3..], &a[..3]].concat(), &p, |a, p| a * p))
        }
        _ => (eval.rescale(x)?, a.clone()),
    })
}

proptest! {
    #![proptest_config(Config {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    /// Each step is right, or is refused for a reason that the caller can see coming.
    #[test]
    fn a_random_program_matches_clear_arithmetic(
        mode in prop::sample::select(&MODES[..]),
        complex: bool,
        sparse: bool,
        steps in prop::collection::vec((0u8..21, any::<prop::sample::Index>(), any::<prop::sample::Index>()), 30),
    ) {
        let parameters = toy(7, mode).slots(if sparse { 8 } else { 32 });
        let keys = KeySet::new().multiplication().conjugation().rotations([1, 2]);
        let party = Party::new(if complex { parameters.complex() } else { parameters }, keys);
        let input = |seed, left| (party.encrypt_at(&party.values(seed), left), party.values(seed));
        let mut values = vec![input(1, 7), input(2, 7), input(3, 5)];
        for (index, (operation, first, second)) in steps.into_iter().enumerate() {
            let (x, y) = (first.get(&values), second.get(&values));
            let manual = mode == Scaling::FixedManual;
            match step(&party, operation, x, y, index as u64) {
                Ok((_, clear)) if clear.iter().any(|value| value.norm() > 4.0) => {}
                Ok((z, clear)) => {
                    party.assert_close(&z, &clear, 1e-7, &format!("step {index}"));
                    values.push((z, clear));
                }
                Err(Error::OutOfLevels { needed, .. }) => {
                    prop_assert!(manual || needed > x.0.levels_left().min(y.0.levels_left()));
                }
                Err(Error::ScaleMismatch { .. }) => prop_assert!(manual),
                Err(Error::InvalidArgument { .. }) => prop_assert!(manual && operation >= 18),
                Err(error) => panic!("step {index}: {error}"),
            }
        }
    }
}
