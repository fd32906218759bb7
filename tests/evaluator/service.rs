//! What a long-lived server needs of an evaluator.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use ferrofhe::*;
use rayon::prelude::*;

use crate::refusals::assert_refused;
use crate::setup::*;

#[test]
fn clients_come_and_go() {
    let party = Party::new(toy(2, Scaling::FlexibleAuto), KeySet::new().multiplication());
    let (eval, guest) = (&party.eval, SecretKey::insecure_from_seed(&party.context, 9).unwrap());
    let (x, matrix) =
        (guest.encrypt([3.0, 5.0]).unwrap(), LinearTransform::dense(&[[0.0, 2.0]]).unwrap());
    let first = |z: Result<Ciphertext>| guest.decrypt(&z.unwrap()).unwrap()[0].round();
    assert_refused!(eval.square(&x), Error::OwnerMismatch { .. });
    eval.add_keys(guest.eval_keys(&KeySet::new().multiplication()).unwrap()).unwrap();
    assert_eq!((first(eval.square(&x)), eval.keys().key_tags().len()), (9.0, 2));
    assert_refused!(eval.matvec(&matrix, &x), Error::MissingRotationKeys { .. });
    eval.add_keys(guest.eval_keys(&KeySet::new().rotations([1])).unwrap()).unwrap();
    assert_eq!((first(eval.matvec(&matrix, &x)), first(eval.square(&x))), (10.0, 9.0));

    assert!(eval.remove_keys(x.key_tag()) && !eval.remove_keys(x.key_tag()));
    assert_refused!(eval.square(&x), Error::OwnerMismatch { .. });
    eval.square(&party.encrypt(&[])).unwrap();
    // Back with other keys, for which the matrix needs another plan.
    eval.add_keys(guest.eval_keys(&KeySet::new().rotations([3, -2])).unwrap()).unwrap();
    assert_eq!(first(eval.matvec(&matrix, &x)), 10.0);
    let foreign = EvalKeys::none(&toy(1, Scaling::FlexibleAuto).build().unwrap());
    assert_refused!(eval.add_keys(foreign), Error::ContextMismatch);
}

fn counting(task: &'static str) -> (Watcher, Arc<AtomicUsize>) {
    let starts = Arc::new(AtomicUsize::new(0));
    let counter = starts.clone();
    let watcher = Watcher::new(move |progress| {
        counter.fetch_add(usize::from(progress.task == task && progress.done == 0), Relaxed);
        ControlFlow::Continue(())
    });
    (watcher, starts)
}

#[test]
fn a_matrix_is_encoded_once_for_all_threads_even_those_of_a_rayon_pool() {
    let rows = Vec::from_iter((0..32).map(|row| uniform(row, 32)));
    let matrix = LinearTransform::dense(&rows).unwrap();
    let party = Party::new(
        toy(1, Scaling::FlexibleAuto),
        KeySet::new().rotations(matrix.rotations(32).unwrap()),
    );
    let (watcher, encodings) = counting("encoding a matrix");
    let (eval, x) = (party.eval.watched(watcher), party.encrypt(&party.values(1)));
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    pool.install(|| (0..64).into_par_iter().try_for_each(|_| eval.matvec(&matrix, &x).map(drop)))
        .unwrap();
    assert_eq!(encodings.load(Relaxed), 1);
}

#[test]
fn encodings_stay_under_their_budget_and_results_stay_the_same() {
    let rows = Vec::from_iter((0..32).map(|row| uniform(row, 32)));
    let matrix = LinearTransform::dense(&rows).unwrap();
    let party = Party::new(
        toy(2, Scaling::FlexibleAuto),
        KeySet::new().rotations(matrix.rotations(32).unwrap()),
    );
    let x = party.encrypt(&party.values(1));
    let expected = party.secret.decrypt_complex(&party.eval.matvec(&matrix, &x).unwrap()).unwrap();
    assert!(party.eval.plaintext_bytes() > 50_000);
    for budget in [0, 5_000, 50_000] {
        let eval = Evaluator::new(
            &party.context,
            party
                .secret
                .eval_keys(&KeySet::new().rotations(matrix.rotations(32).unwrap()))
                .unwrap(),
            Device::cpu(),
        );
        let eval = eval.unwrap().with_plaintext_budget(budget);
        let vectors =
            Vec::from_iter((0..50).map(|seed| Plaintext::new(uniform(seed, 32)).unwrap()));
        for (seed, vector) in vectors.iter().enumerate().cycle().take(100) {
            let product = zip(&party.values(1), &reals(uniform(seed as u64, 32)), |a, b| a * b);
            party.assert_close(&eval.mul(&x, vector).unwrap(), &product, 1e-9, "product");
            assert!(eval.plaintext_bytes() <= budget);
        }
        party.assert_close(&eval.matvec(&matrix, &x).unwrap(), &expected, 1e-11, "in pieces");
        assert!(eval.plaintext_bytes() <= budget);
        drop(vectors);
        assert_eq!(eval.plaintext_bytes(), 0);
    }
}

#[test]
fn long_work_reports_its_steps_and_stops_at_any_of_them() {
    let party = Party::new(toy(7, Scaling::FlexibleAuto), KeySet::new().multiplication());
    let (series, a) = (Polynomial::tanh(-4.0, 4.0, 59).unwrap(), party.values(1));
    let (x, heard) = (party.encrypt(&a), Arc::new(Mutex::new(Vec::new())));
    let record = heard.clone();
    let listening = Watcher::new(move |progress| {
        record.lock().unwrap().push((progress.done, progress.total));
        ControlFlow::Continue(())
    });
    party.eval.watched(listening).polynomial(&series, &x).unwrap();
    let total = heard.lock().unwrap().len();
    assert!(
        total > 10
            && *heard.lock().unwrap() == Vec::from_iter((0..total).map(|done| (done, total)))
    );
    for step in 0..total {
        let stop = move |progress: Progress| {
            if progress.done == step { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        assert_refused!(
            party.eval.watched(Watcher::new(stop)).polynomial(&series, &x),
            Error::Cancelled
        );
    }
    let z = party.eval.polynomial(&series, &x).unwrap();
    party.assert_close(&z, &zip(&a, &a, |a, _| a.tanh()), 1e-8, "afterwards");
}

#[test]
fn all_kinds_of_keys_travel_as_one_message() {
    let options = ExtendedBootstrap::new().allow_insecure();
    let parameters = toy(1, Scaling::FlexibleAuto).ring_dimension(256).extended_bootstrap(options);
    let party = Party::new(parameters, KeySet::new().multiplication().extended_bootstrap(options));
    for format in [Format::Binary, Format::Json] {
        let bytes = party.eval.keys().to_bytes(format).unwrap();
        let keys = EvalKeys::from_bytes(&party.context, &bytes).unwrap();
        assert!(keys.to_bytes(format).unwrap() == bytes);
        let eval = Evaluator::new(&party.context, keys, Device::cpu()).unwrap();
        let z = eval.bootstrap(&eval.square(&party.encrypt(&reals([0.5; 128]))).unwrap()).unwrap();
        party.assert_close(&z, &reals([0.25; 128]), 1e-5, "after the trip");
        assert!(EvalKeys::from_bytes(&party.context, &bytes[..bytes.len() - 9]).is_err());
    }
}
