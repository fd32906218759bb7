//! The client, through the public API.

mod encryption;
mod examples;
mod files;
mod parameters;

use ferrofhe::{Complex64, Context, Parameters, SecretKey};

fn toy(depth: usize) -> Parameters {
    Parameters::new(depth).ring_dimension(256).allow_insecure()
}

fn seeded(parameters: &Parameters) -> (Context, SecretKey) {
    let context = parameters.build().unwrap();
    let secret = SecretKey::insecure_from_seed(&context, 1).unwrap();
    (context, secret)
}

fn wave(slots: usize) -> Vec<f64> {
    (0..slots).map(|i| (1.0 + i as f64).sin()).collect()
}

#[track_caller]
fn assert_close<T: Into<Complex64> + Copy>(found: &[T], expected: &[T], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (slot, (&a, &b)) in found.iter().zip(expected).enumerate() {
        let (a, b) = (a.into(), b.into());
        assert!((a - b).norm() < tolerance, "slot {slot} is {a}, not {b}");
    }
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: ferrofhe::Result<T>, words: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}
