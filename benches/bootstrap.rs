//! Bootstrapping at the FIDESlib paper's parameters and slot counts. The keys take up to 8 GiB.

mod support;

use std::cell::LazyCell;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use ferrofhe::{
    BootstrapSettings, Ciphertext, EncryptOptions, Evaluator, KeySet, Parameters, Result, Scaling,
    SecretKey,
};

/// Slot counts with their level budgets.
const CASES: [(usize, [usize; 2]); 4] =
    [(64, [1, 1]), (512, [2, 2]), (16384, [3, 3]), (32768, [3, 3])];

/// An evaluator that has bootstrapped once, and rightly, and an exhausted ciphertext on its device.
fn setup(slots: usize, budget: [usize; 2]) -> Result<(Evaluator, Ciphertext)> {
    let parameters = Parameters::new(29).ring_dimension(1 << support::log_n()).scale_bits(59);
    let parameters = parameters.digits(4).scaling(Scaling::FlexibleAuto).slots(slots);
    let context =
        parameters.bootstrap(BootstrapSettings::new(slots, budget)).allow_insecure().build()?;
    let secret = SecretKey::insecure_from_seed(&context, 0)?;
    let keys = secret.eval_keys(&KeySet::new().bootstrap(slots))?;
    let eval = Evaluator::new(&context, keys, support::device())?;
    let values: Vec<f64> = (0..slots).map(|slot| (slot as f64).sin()).collect();
    let x =
        eval.neg(&secret.encrypt_with(values.clone(), EncryptOptions::new().levels_left(1))?)?;
    let refreshed = secret.decrypt(&eval.bootstrap(&x)?)?;
    let close = |(found, value): (&f64, &f64)| (found + value).abs() < 1e-2;
    assert!(refreshed.len() == slots && refreshed.iter().zip(&values).all(close), "a wrong result");
    Ok((eval, x))
}

fn bootstrap(criterion: &mut Criterion) {
    let mut group = support::slow_group(criterion, "Bootstrap");
    for (slots, budget) in CASES.into_iter().filter(|(slots, _)| 2 * slots <= 1 << support::log_n())
    {
        let setup = LazyCell::new(|| setup(slots, budget).unwrap());
        group.bench_function(BenchmarkId::new("slots", slots), |bencher| {
            let (eval, x) = &*setup;
            bencher.iter(|| eval.bootstrap(x).and_then(|_| eval.wait()).unwrap());
        });
    }
}

criterion_group!(benches, bootstrap);
criterion_main!(benches);
