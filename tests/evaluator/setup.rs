//! Toy parameters, which are insecure, and comparisons with clear numbers.

use ferrofhe::*;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

pub const BASIC_MODES: [Scaling; 4] =
    [Scaling::FixedManual, Scaling::FixedAuto, Scaling::FlexibleAuto, Scaling::FlexibleAutoExt];

pub const AUTOMATIC_MODES: [Scaling; 5] = [
    Scaling::FixedAuto,
    Scaling::FlexibleAuto,
    Scaling::FlexibleAutoExt,
    Scaling::CompositeAuto,
    Scaling::CompositeManual,
];

pub fn all_modes() -> Vec<Scaling> {
    [&[Scaling::FixedManual], &AUTOMATIC_MODES[..]].concat()
}

pub fn reals(values: impl IntoIterator<Item = f64>) -> Vec<Complex64> {
    values.into_iter().map(Complex64::from).collect()
}

pub fn toy(depth: usize, scaling: Scaling) -> Parameters {
    let parameters = Parameters::new(depth).ring_dimension(64).scaling(scaling).allow_insecure();
    match scaling {
        Scaling::CompositeAuto | Scaling::CompositeManual => {
            parameters.scale_bits(80).first_modulus_bits(90)
        }
        _ => parameters,
    }
}

pub struct Party {
    pub context: Context,
    pub secret: SecretKey,
    pub eval: Evaluator,
}

impl Party {
    pub fn new(parameters: Parameters, keys: KeySet) -> Self {
        let context = parameters.build().unwrap();
        let secret = SecretKey::insecure_from_seed(&context, 7).unwrap();
        let keys = secret.eval_keys(&keys).unwrap();
        let eval = Evaluator::new(&context, keys, Device::cpu().threads(1)).unwrap();
        Self { context, secret, eval }
    }

    /// Numbers within the unit square, real in a REAL context.
    pub fn values(&self, seed: u64) -> Vec<Complex64> {
        let imaginary = f64::from(u8::from(self.context.is_complex()));
        let numbers = uniform(seed, 2 * self.context.slots());
        numbers.chunks(2).map(|pair| Complex64::new(pair[0], pair[1] * imaginary)).collect()
    }

    pub fn encrypt(&self, values: &[Complex64]) -> Ciphertext {
        self.secret.encrypt(values.iter().copied()).unwrap()
    }

    pub fn encrypt_at(&self, values: &[Complex64], levels_left: usize) -> Ciphertext {
        let options = EncryptOptions::new().levels_left(levels_left);
        self.secret.encrypt_with(values.iter().copied(), options).unwrap()
    }

    /// Fails on NaN too.
    #[track_caller]
    pub fn assert_close(&self, x: &Ciphertext, expected: &[Complex64], tolerance: f64, case: &str) {
        let got = self.secret.decrypt_complex(x).unwrap_or_else(|error| panic!("{case}: {error}"));
        assert_eq!(got.len(), expected.len(), "{case}");
        for (slot, (got, expected)) in got.iter().zip(expected).enumerate() {
            assert!(
                (got - expected).norm() <= tolerance,
                "{case}: slot {slot} is {got}, not {expected}"
            );
        }
    }
}

pub fn uniform(seed: u64, count: usize) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..count).map(|_| rng.next_u64() as i64 as f64 / i64::MAX as f64).collect()
}

pub fn zip(
    a: &[Complex64],
    b: &[Complex64],
    operation: impl Fn(Complex64, Complex64) -> Complex64,
) -> Vec<Complex64> {
    a.iter().zip(b).map(|(&a, &b)| operation(a, b)).collect()
}

/// Slot j gets the sum of the slots j + k·stride.
pub fn strided_sum(values: &[Complex64], count: usize, stride: i64) -> Vec<Complex64> {
    let at = |index: i64| values[index.rem_euclid(values.len() as i64) as usize];
    (0..values.len() as i64).map(|j| (0..count as i64).map(|k| at(j + k * stride)).sum()).collect()
}
