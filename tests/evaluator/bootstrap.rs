//! Bootstrapping against clear numbers.

use ferrofhe::*;

use crate::refusals::assert_refused;
use crate::setup::*;

fn parameters(slots: usize, budget: [usize; 2]) -> Parameters {
    Parameters::for_bootstrap(2, budget).ring_dimension(128).slots(slots).allow_insecure()
}

fn party(parameters: Parameters) -> Party {
    let slots = parameters.clone().build().unwrap().slots();
    Party::new(parameters, KeySet::new().bootstrap(slots))
}

/// Refreshes random slots, then computes on.
fn check(party: &Party, case: &str) {
    let a: Vec<_> = party.values(1).iter().map(|a| a * 0.7).collect();
    let z =
        party.eval.bootstrap(&party.encrypt_at(&a, 1)).unwrap_or_else(|e| panic!("{case}: {e}"));
    assert!(z.levels_left() >= 2, "{case}");
    party.assert_close(&z, &a, 1e-6, case);
    let square = party.eval.square(&party.eval.rescale(&z).unwrap()).unwrap();
    party.assert_close(&square, &zip(&a, &a, |a, b| a * b), 2e-6, case);
}

#[test]
fn every_slot_count_and_level_budget() {
    for slots in (0..=6).map(|log| 1 << log) {
        for budget in [[1, 1], [1, 2], [2, 2], [3, 2], [4, 4], [6, 5]] {
            let case = format!("{slots} slots, budget {budget:?}");
            check(&party(parameters(slots, budget)), &case);
            check(&party(parameters(slots, budget).complex()), &format!("{case}, complex"));
        }
    }
}

#[test]
fn every_scaling_mode_secret_and_digit_count() {
    use SecretDistribution::*;
    for (index, mode) in BASIC_MODES.into_iter().enumerate() {
        for secret in [UniformTernary, SparseTernary, SparseEncapsulated] {
            let parameters = parameters(32 << index, [2, 2]).ring_dimension(512).digits(index + 1);
            check(&party(parameters.scaling(mode).secret(secret)), &format!("{mode} {secret}"));
        }
    }
}

#[test]
fn every_baby_step_size() {
    for size in 1..16 {
        for budget in [[1, 1], [2, 2]] {
            let settings = BootstrapSettings::new(32, budget).baby_steps([size, 16 - size]);
            check(&party(parameters(32, budget).bootstrap(settings)), &format!("{settings:?}"));
        }
    }
}

#[test]
fn keys_that_rotate_right_and_settings_from_the_caller() {
    // What OpenFHE 1.5.1 makes for N = 256, 16 slots and the budget [2, 2].
    let keys = [4, 8, 12, 13, 14, 15, 16, 32, 64, 116, 120, 124, 125, 126, 127];
    let keys = KeySet::new().multiplication().conjugation().rotations(keys);
    let plain = toy(20, Scaling::FlexibleAuto).scale_bits(59).ring_dimension(256).slots(16);
    for parameters in [plain.clone(), plain.complex()] {
        let mut party = Party::new(parameters, keys.clone());
        let x = party.encrypt_at(&[], 1);
        assert_refused!(party.eval.bootstrap(&x), Error::NoBootstrapSettings { slots: 16, .. });
        party.eval = party.eval.with_bootstrap(BootstrapSettings::new(16, [2, 2])).unwrap();
        let a = party.values(1);
        party.assert_close(
            &party.eval.bootstrap(&party.encrypt_at(&a, 1)).unwrap(),
            &a,
            1e-5,
            "1.5.1",
        );
    }
}

#[test]
fn any_level_degree_and_number_of_parts() {
    for mode in BASIC_MODES {
        let party = party(parameters(16, [2, 2]).scaling(mode));
        let a = party.values(1);
        let promised = party.eval.prepare_bootstrap(&party.encrypt(&a)).unwrap();
        for left in [2, 3, 9, party.context.depth()] {
            let x = party.encrypt_at(&a, left);
            let z = party.eval.bootstrap(&party.eval.mul_no_relin(&x, &x).unwrap()).unwrap();
            assert!(z.levels_left() >= if left == 2 { promised } else { 2 });
            party.assert_close(
                &party.eval.rescale(&z).unwrap(),
                &zip(&a, &a, |a, b| a * b),
                1e-6,
                "square",
            );
        }
        let spent = party.eval.square(&party.encrypt_at(&a, 1)).unwrap();
        assert_refused!(party.eval.bootstrap(&spent), Error::OutOfLevels { .. });
    }
}

#[test]
fn a_second_iteration_adds_precision() {
    for mode in BASIC_MODES {
        let party = party(parameters(64, [2, 2]).scaling(mode));
        let a = party.values(1);
        for bits in [12, 200] {
            let z = party.eval.bootstrap_twice(&party.encrypt_at(&a, 1), bits).unwrap();
            assert!(z.levels_left() >= 1);
            party.assert_close(&z, &a, 1e-10, &format!("{mode}, {bits} bits"));
        }
    }
}

#[test]
fn slots_to_coefficients_first() {
    for (index, mode) in BASIC_MODES.into_iter().enumerate() {
        for (slots, budget) in [(1, [1, 1]), (8, [1, 1]), (32, [2, 3]), (64, [3, 2])] {
            let settings = BootstrapSettings::new(slots, budget).slots_to_coefficients_first();
            let real = parameters(slots, budget).scaling(mode).bootstrap(settings);
            let party = party(if index % 2 == 0 { real } else { real.complex() });
            let (a, case) = (party.values(1), format!("{mode}, {settings:?}"));
            let x = party.encrypt_at(&a, budget[1] + 1);
            let z = party.eval.bootstrap(&x).unwrap();
            assert!(z.levels_left() >= budget[1] + 2, "{case}");
            party.assert_close(&z, &a, 2e-6, &case);
            party.assert_close(&party.eval.bootstrap_twice(&x, 12).unwrap(), &a, 1e-9, &case);
            let low = party.encrypt_at(&a, budget[1]);
            assert_refused!(party.eval.bootstrap(&low), Error::OutOfLevels { .. });
        }
    }
}

#[test]
fn composite_scaling() {
    for (slots, bits) in [(64, 78), (8, 90), (16, 110)] {
        let composite = parameters(slots, [2, 2]).scaling(Scaling::CompositeAuto);
        let composite = composite.scale_bits(bits).first_modulus_bits(bits + 2);
        check(&party(composite.clone()), &format!("{bits} bits"));
        check(&party(composite.clone().complex()), &format!("{bits} bits, complex"));
        let three = composite.scaling(Scaling::CompositeManual).primes_per_level(3);
        check(&party(three), &format!("{bits} bits in three primes"));
    }
}

#[test]
fn an_input_with_levels_to_spare_needs_no_keys() {
    let party = Party::new(parameters(16, [2, 2]), KeySet::new());
    let (a, depth) = (party.values(1), party.context.depth());
    let z = party.eval.bootstrap(&party.encrypt(&a)).unwrap();
    assert_eq!(z.levels_left(), depth);
    party.assert_close(&z, &a, 1e-9, "unchanged");
}

#[test]
fn more_parties_widen_the_range() {
    let mut party = party(parameters(16, [2, 2]));
    let (settings, x) = (party.context.bootstrap_settings()[0], party.encrypt_at(&[], 1));
    let alone = party.eval.prepare_bootstrap(&x).unwrap();
    party.eval = party.eval.with_bootstrap(settings.parties(5000)).unwrap();
    assert!(party.eval.prepare_bootstrap(&x).unwrap() < alone);
    let a = party.values(1);
    party.assert_close(&party.eval.bootstrap(&party.encrypt_at(&a, 1)).unwrap(), &a, 1e-4, "wide");
    let refusal = party.eval.with_bootstrap(settings.parties(0));
    assert_refused!(refusal, Error::InvalidParameters { .. });
}

#[test]
fn what_cannot_bootstrap_is_refused_by_name() {
    let lacking =
        Party::new(parameters(16, [2, 2]), KeySet::new().multiplication().rotations([16]));
    let refusal = lacking.eval.bootstrap(&lacking.encrypt_at(&[], 1));
    let Err(Error::MissingBootstrapKeys { rotations, missing, .. }) = refusal else {
        panic!("{refusal:?}")
    };
    assert!(missing.contains("conjugation") && rotations.contains(&32) && !rotations.contains(&16));
    let keys = KeySet::new().multiplication().conjugation().rotations(rotations).rotations([16]);
    check(&Party::new(parameters(16, [2, 2]), keys), "with the named keys");

    let supplied = |parameters: Parameters| {
        let party = Party::new(parameters, KeySet::new());
        let x = party.encrypt_at(&[], 1);
        party.eval.with_bootstrap(BootstrapSettings::new(32, [2, 2])).unwrap().bootstrap(&x)
    };
    assert_refused!(supplied(toy(5, Scaling::FlexibleAuto)), Error::OutOfLevels { .. });
    assert_refused!(
        supplied(toy(20, Scaling::FlexibleAuto).secret(SecretDistribution::Gaussian)),
        Error::Unsupported { .. }
    );
    assert_refused!(
        supplied(toy(20, Scaling::FlexibleAuto).scale_bits(22)),
        Error::Unsupported { .. }
    );
}
