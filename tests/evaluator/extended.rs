//! The extended bootstrap against clear numbers.

use std::ops::ControlFlow;

use ferrofhe::plan::Planner;
use ferrofhe::*;

use crate::refusals::assert_refused;
use crate::setup::*;

fn options() -> ExtendedBootstrap {
    ExtendedBootstrap::new().allow_insecure()
}

fn parameters(depth: usize) -> Parameters {
    toy(depth, Scaling::FlexibleAuto).scale_bits(40).ring_dimension(128)
}

fn party(parameters: Parameters, options: ExtendedBootstrap) -> Party {
    Party::new(parameters, KeySet::new().multiplication().extended_bootstrap(options))
}

/// Refreshes random slots, then spends every level.
fn check(party: &Party, levels_left: usize, tolerance: f64, case: &str) {
    let (a, eval) = (party.values(1), &party.eval);
    let x = party.encrypt_at(&a, levels_left);
    let mut z = eval.bootstrap(&x).unwrap_or_else(|error| panic!("{case}: {error}"));
    party.assert_close(&z, &a, tolerance, case);
    let ones = party.encrypt(&vec![Complex64::ONE; a.len()]);
    for _ in 0..party.context.depth() {
        z = eval.rescale(&eval.mul(&z, &ones).unwrap()).unwrap();
    }
    party.assert_close(&z, &a, 100.0 * tolerance, case);
}

#[test]
fn every_scaling_mode_scale_and_depth() {
    for (index, mode) in BASIC_MODES.into_iter().enumerate() {
        for (bits, first, levels_left, tolerance) in [
            (30, 40, 0, 2e-4),
            (30, 31, 1, 2e-5),
            (40, 60, 0, 1e-6),
            (50, 60, 0, 1e-6),
            (59, 60, 1, 1e-6),
        ] {
            let depth = [2, 3, 9, 25][(index + bits as usize) % 4];
            let parameters =
                parameters(depth).scaling(mode).scale_bits(bits).first_modulus_bits(first);
            let case = format!("{mode}, {depth} levels of {bits} bits above {first}");
            check(&party(parameters, options()), levels_left, tolerance, &case);
        }
    }
    check(&party(toy(3, Scaling::CompositeAuto), options()), 0, 1e-6, "composite");
    for secret in [SecretDistribution::Gaussian, SecretDistribution::SparseTernary] {
        check(&party(parameters(2).secret(secret), options()), 0, 1e-6, &secret.to_string());
    }
}

#[test]
fn a_key_for_any_slot_count_in_any_ring() {
    for log_n in [4, 5, 9] {
        for slots in (0..log_n).map(|log| 1 << log) {
            let real = parameters(2).ring_dimension(1 << log_n).slots(slots);
            let case = format!("{slots} slots at N = 2^{log_n}");
            check(&party(real.clone(), options()), 0, 1e-6, &case);
            check(&party(real.complex(), options()), 0, 1e-6, &format!("{case}, complex"));
        }
    }
}

#[test]
fn one_key_serves_every_smaller_slot_count() {
    let real = parameters(2).ring_dimension(1024);
    for (parameters, most) in
        [(real.clone(), 512), (real.clone().complex(), 512), (real.complex(), 64)]
    {
        let party = party(parameters, options().slots(most));
        let encrypt = |slots: usize| {
            let (a, options) =
                (party.values(1)[..slots].to_vec(), EncryptOptions::new().levels_left(0));
            (party.secret.encrypt_with(a.clone(), options.slots(slots)).unwrap(), a)
        };
        for slots in (0..=most.ilog2()).map(|log| 1 << log) {
            let (x, a) = encrypt(slots);
            party.assert_close(
                &party.eval.bootstrap(&x).unwrap(),
                &a,
                1e-6,
                &format!("{slots} of {most}"),
            );
        }
        if most < 512 {
            let refusal = party.eval.bootstrap(&encrypt(2 * most).0).unwrap_err().to_string();
            assert!(refusal.contains("--bootstrap-slots 128"), "{refusal}");
        }
    }
}

#[test]
fn any_level_degree_and_number_of_parts() {
    for mode in BASIC_MODES {
        let party = party(parameters(4).scaling(mode), options());
        let (a, eval) = (party.values(1), &party.eval);
        assert_eq!(eval.prepare_bootstrap(&party.encrypt(&a)).unwrap(), 4);
        for left in 1..=4 {
            let x = party.encrypt_at(&a, left);
            let z = eval.bootstrap(&eval.mul_no_relin(&x, &x).unwrap()).unwrap();
            assert_eq!(z.levels_left(), 4);
            party.assert_close(
                &z,
                &zip(&a, &a, |a, b| a * b),
                1e-6,
                &format!("{mode}, {left} left"),
            );
        }
        let fresh = party.encrypt(&a);
        let bytes = |x: &Ciphertext| x.to_bytes(Format::Binary).unwrap();
        assert_eq!(bytes(&eval.bootstrap(&fresh).unwrap()), bytes(&fresh));
    }
}

#[test]
fn a_narrow_first_prime_needs_a_level() {
    let party = party(parameters(2).scale_bits(50).first_modulus_bits(52), options());
    let refusal = party.eval.bootstrap(&party.encrypt_at(&[], 0));
    assert_refused!(refusal, Error::OutOfLevels { needed: 1, left: 0, .. });
}

#[test]
fn equal_slots_and_everyday_numbers() {
    for (range, value, levels_left) in
        [(1.0, 0.97, 0), (3000.0, 2026.0, 1), (1e9, 7.5e8, 1), (1e-3, 5e-4, 0)]
    {
        let party = party(parameters(2), options().max_value(range));
        let a = reals(vec![value; party.context.slots()]);
        let z = party.eval.bootstrap(&party.encrypt_at(&a, levels_left)).unwrap();
        party.assert_close(&z, &a, 3e-6 * range, &format!("{value}"));
    }
}

#[test]
fn a_second_iteration_adds_precision() {
    for mode in BASIC_MODES {
        let party = party(parameters(3).scale_bits(50).scaling(mode), options());
        let a = party.values(1);
        for (levels_left, bits) in [(0, 15), (1, 200)] {
            let z = party.eval.bootstrap_twice(&party.encrypt_at(&a, levels_left), bits).unwrap();
            assert_eq!(z.levels_left(), 2);
            party.assert_close(&z, &a, 1e-10, &format!("{mode}, {bits} bits"));
        }
    }
}

#[test]
fn clients_come_and_go_and_work_can_be_cancelled() {
    let first = party(parameters(2), options());
    let (a, eval) = (first.values(1), &first.eval);
    let secret = SecretKey::generate(&first.context).unwrap();
    let x = secret.encrypt_with(a.clone(), EncryptOptions::new().levels_left(0)).unwrap();
    assert_refused!(eval.bootstrap(&x), Error::OwnerMismatch { .. });
    eval.add_keys(secret.eval_keys(&KeySet::new().extended_bootstrap(options())).unwrap()).unwrap();
    let in_eval_mod = |progress: Progress| match progress.task {
        "evaluating a polynomial" => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    assert_refused!(eval.watched(Watcher::new(in_eval_mod)).bootstrap(&x), Error::Cancelled);
    let second = Party { context: first.context.clone(), secret, eval: eval.clone() };
    second.assert_close(&eval.bootstrap(&x).unwrap(), &a, 1e-6, "the second client");
    assert!(eval.remove_keys(x.key_tag()) && eval.bootstrap(&x).is_err());
    check(&first, 0, 1e-6, "the first client");
}

#[test]
fn a_plan_takes_the_levels_between_bootstraps() {
    let twice_squared = |eval: &Evaluator, x: &Ciphertext| eval.square(&eval.square(x)?);
    let work = |eval: &Evaluator, x: &Ciphertext| {
        twice_squared(eval, &eval.bootstrap(&twice_squared(eval, x)?)?)
    };
    let parameters = Parameters::default().max_value(100.0).ring_dimension(128).allow_insecure();
    let planner = Planner::new(parameters).with_extended_bootstrap(options());
    let plan = planner.closure(1, |eval, inputs| Ok([work(eval, &inputs[0])?])).unwrap();
    assert_eq!((plan.context().depth(), plan.extended_bootstrap()), (2, Some(options().slots(64))));
    let secret = SecretKey::generate(plan.context()).unwrap();
    let eval =
        Evaluator::new(plan.context(), plan.eval_keys(&secret).unwrap(), Device::cpu()).unwrap();
    let z = work(&eval, &secret.encrypt([0.95]).unwrap()).unwrap();
    assert!((secret.decrypt(&z).unwrap()[0] - 0.95f64.powi(16)).abs() < 1e-5);
}

#[test]
fn what_falls_under_128_bits_is_refused_with_what_would_fit() {
    let context = |depth, log_n: u32| parameters(depth).ring_dimension(1 << log_n).build().unwrap();
    let bytes = |context: &Context| ExtendedBootstrap::new().bytes(context);
    assert!(bytes(&context(12, 16)).unwrap() < 3 << 30);
    let advice = bytes(&context(28, 16)).unwrap_err().to_string();
    assert!(advice.contains("take the ring dimension 131072"), "{advice}");
    let most = advice.split_once("a depth of at most ").unwrap().1[..2].parse().unwrap();
    assert!(bytes(&context(most, 16)).is_ok());
    assert_refused!(bytes(&context(most + 1, 16)), Error::Insecure { .. });
    assert_refused!(bytes(&context(2, 11)), Error::Insecure { .. });
    let sparse = parameters(2).ring_dimension(1 << 16).secret(SecretDistribution::SparseTernary);
    assert_refused!(bytes(&sparse.build().unwrap()), Error::Insecure { .. });

    let chosen = Parameters::new(12).extended_bootstrap(ExtendedBootstrap::new()).build().unwrap();
    assert_eq!(chosen.ring_dimension(), 1 << 16);
    for wrong in [
        options().slots(3),
        options().slots(128),
        options().max_value(f64::NAN),
        options().max_value(0.0),
    ] {
        assert_refused!(wrong.bytes(&context(2, 7)), Error::InvalidParameters { .. });
    }
}
