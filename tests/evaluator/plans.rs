//! Plans, from closures and from programs, and running programs from Rust.

use std::ops::ControlFlow;

use ferrofhe::plan::Planner;
use ferrofhe::program::{Inputs, Program};
use ferrofhe::*;

use crate::refusals::assert_refused;
use crate::setup::*;

fn small() -> Parameters {
    Parameters::default().ring_dimension(64).slots(8).allow_insecure()
}

#[test]
fn a_closure_and_its_program_get_one_plan_which_suffices() {
    let matrix = LinearTransform::dense(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]).unwrap();
    let work = |eval: &Evaluator, inputs: &[Ciphertext]| {
        Ok([eval.matvec(&matrix, &eval.mul(&inputs[0], &inputs[1])?)?])
    };
    let plan = Planner::new(small()).closure(2, work).unwrap();
    let (program, inputs) =
        (Program::parse("z = m @ (x * y)").unwrap(), Inputs::new().with("m", matrix.clone()));
    let same = Planner::new(small()).program(&program, &inputs).unwrap();
    assert_eq!(
        (plan.context().depth(), plan.levels_spent(), plan.results()[0].levels_left),
        (3, 2, 1)
    );
    assert_eq!(
        (plan.openfhe_calls(), plan.key_bytes().unwrap()),
        (same.openfhe_calls(), same.key_bytes().unwrap())
    );

    let secret = SecretKey::generate(plan.context()).unwrap();
    let eval =
        Evaluator::new(plan.context(), plan.eval_keys(&secret).unwrap(), Device::cpu()).unwrap();
    let x = secret.encrypt([1e4, 2.0, 3.0]).unwrap();
    let [z] = work(&eval, &[x.clone(), x.clone()]).unwrap();
    let same = program.run(&eval, inputs.with("x", x.clone()).with("y", x), &["z"]).unwrap();
    for z in [&z, &same[0]] {
        assert!((secret.decrypt(z).unwrap()[1] - 400_000_074.0).abs() < 1e-3);
        assert_eq!(z.max_value(), plan.max_value());
    }
}

#[test]
fn a_closure_that_bootstraps_gets_the_settings_and_keys() {
    let work = |eval: &Evaluator, x: &[Ciphertext]| Ok([eval.square(&eval.bootstrap(&x[0])?)?]);
    let plan = Planner::new(small()).closure(1, work).unwrap();
    assert!(plan.bootstraps() && plan.max_value() >= 1e9);
    let secret = SecretKey::generate(plan.context()).unwrap();
    let eval =
        Evaluator::new(plan.context(), plan.eval_keys(&secret).unwrap(), Device::cpu()).unwrap();
    let x = secret.encrypt_with([0.5], EncryptOptions::new().levels_left(1)).unwrap();
    assert!((secret.decrypt(&work(&eval, &[x]).unwrap()[0]).unwrap()[0] - 0.25).abs() < 1e-5);
}

#[test]
fn a_programs_refusal_keeps_its_cause_and_its_place() {
    let party = Party::new(toy(1, Scaling::FlexibleAuto), KeySet::new());
    let inputs = Inputs::new().with("x", party.encrypt(&[]));
    let refusal =
        Program::parse("a = x + 1\nz = a * a").unwrap().run(&party.eval, inputs.clone(), &["z"]);
    assert_refused!(refusal, Error::Program { mistakes, .. }
        if matches!(mistakes[..], [Mistake { line: 2, column: 7, cause: Error::MissingMultiplicationKey, .. }]));
    assert_refused!(Program::parse("z = ("), Error::Program { .. });
    let stop = Watcher::new(|_| ControlFlow::Break(()));
    assert_refused!(
        Program::parse("z = x + 1").unwrap().run(&party.eval.watched(stop.clone()), inputs, &["z"]),
        Error::Cancelled
    );
    assert_refused!(
        party.secret.eval_keys(&KeySet::new().multiplication().watched(stop)),
        Error::Cancelled
    );
}
