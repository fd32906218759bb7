//! Keys, encryption and decryption in memory.

use ferrofhe::{Complex64, Device, EncryptOptions, EvalKeys, Evaluator, KeySet, SecretKey};
use ferrofhe::{Scaling, SecretDistribution};

use crate::{assert_close, assert_refused, seeded, toy, wave};

const MODES: [Scaling; 6] = [
    Scaling::FixedManual,
    Scaling::FixedAuto,
    Scaling::FlexibleAuto,
    Scaling::FlexibleAutoExt,
    Scaling::CompositeAuto,
    Scaling::CompositeManual,
];

#[test]
fn both_keys_encrypt_at_every_level_and_slot_count() {
    for scaling in MODES {
        let (_, secret) = seeded(&toy(2).scaling(scaling));
        let public = secret.public_key().unwrap();
        for (levels, slots) in [(0, 128), (1, 1), (1, 16), (2, 2), (2, 128)] {
            let options = EncryptOptions::new().levels_left(levels).slots(slots);
            let values = wave(slots);
            for x in [secret.encrypt_with(&values, options), public.encrypt_with(&values, options)]
            {
                let x = x.unwrap();
                assert_eq!((x.levels_left(), x.slots()), (levels, slots), "{scaling}");
                assert_close(&secret.decrypt(&x).unwrap(), &values, 1e-10);
            }
        }
    }
}

#[test]
fn every_kind_of_key_switches_under_every_kind_of_secret() {
    use SecretDistribution::{Gaussian, SparseTernary, UniformTernary};
    let secrets = [Gaussian, UniformTernary, SparseTernary].into_iter().cycle();
    for (scaling, distribution) in MODES.into_iter().zip(secrets) {
        let (context, secret) = seeded(&toy(4).scaling(scaling).secret(distribution).complex());
        let set = KeySet::new().multiplication().conjugation().rotations([0, -3, 125]);
        let eval =
            Evaluator::new(&context, secret.eval_keys(&set).unwrap(), Device::cpu()).unwrap();
        let values: Vec<_> = wave(128).iter().map(|&x| Complex64::new(x, 0.5 - x)).collect();
        let x = secret.public_key().unwrap().encrypt(values.clone()).unwrap();

        let mut squares: Vec<_> = values.iter().map(|x| x * x).collect();
        let three_parts = eval.mul_no_relin(&x, &x).unwrap();
        assert_close(&secret.decrypt_complex(&three_parts).unwrap(), &squares, 1e-8);

        let y = eval.conjugate(&eval.rotate(&eval.square(&x).unwrap(), -3).unwrap()).unwrap();
        squares.rotate_right(3);
        let expected: Vec<_> = squares.iter().map(Complex64::conj).collect();
        assert_close(&secret.decrypt_complex(&y).unwrap(), &expected, 1e-8);
        assert_refused(secret.decrypt(&y), "decrypt_complex");
    }
}

#[test]
fn fresh_noise_has_the_deviation_that_theory_gives() {
    let (n, sigma) = (4096.0f64, 3.19);
    let parameters = toy(1).ring_dimension(4096).scaling(Scaling::FixedAuto).complex();
    let (_, secret) = seeded(&parameters);
    // Under the public key: v·e + e₀ + e₁·s, with two thirds of v and of s non-zero.
    let public = (secret.public_key().unwrap().encrypt([0.0]), (4.0 * n / 3.0 + 1.0).sqrt());
    for (x, growth) in [(secret.encrypt([0.0]), 1.0), public] {
        let slots = secret.decrypt_complex(&x.unwrap()).unwrap();
        let mean_square = slots.iter().map(Complex64::norm_sqr).sum::<f64>() / slots.len() as f64;
        let ratio = (mean_square / n).sqrt() * 50f64.exp2() / (sigma * growth);
        assert!((0.93..1.07).contains(&ratio), "{ratio}");
    }
}

#[test]
fn only_a_seed_repeats() {
    let (context, _) = seeded(&toy(1));
    let noise = |secret: &SecretKey| {
        secret.decrypt(&secret.public_key().unwrap().encrypt([0.0]).unwrap()).unwrap()
    };
    let seeded = |seed| SecretKey::insecure_from_seed(&context, seed).unwrap();
    assert_eq!(noise(&seeded(5)), noise(&seeded(5)));
    assert_ne!(noise(&seeded(5)), noise(&seeded(6)));
    for secret in [seeded(5), SecretKey::generate(&context).unwrap()] {
        assert_ne!(noise(&secret), noise(&secret));
    }
    let tags = [(); 2].map(|()| format!("{:?}", SecretKey::generate(&context).unwrap()));
    assert_ne!(tags[0], tags[1]);
    assert_eq!(tags[0].len(), r#"SecretKey { tag: "", .. }"#.len() + 32);
}

#[test]
fn bad_values_and_options_are_refused() {
    let (context, secret) = seeded(&toy(1).slots(4));
    let options = EncryptOptions::new();
    assert_refused(secret.encrypt([1.0; 5]), "5 values do not fit in 4 slots");
    assert_refused(secret.encrypt([f64::NAN]), "not finite");
    assert_refused(secret.encrypt([1e300]), "does not fit");
    assert_refused(secret.encrypt([Complex64::I]), "REAL");
    assert_refused(secret.encrypt_with([1.0], options.slots(3)), "3 slots");
    assert_refused(secret.encrypt_with([1.0], options.levels_left(2)), "depth 1");
    assert_refused(secret.eval_keys(&KeySet::new().bootstrap(4)), "no bootstrap settings");
    assert_refused(KeySet::new().sums(512).bytes(&context), "not 512");
}

#[test]
fn a_stranger_cannot_decrypt() {
    let (context, secret) = seeded(&toy(1));
    let x = secret.encrypt([1.0]).unwrap();
    assert_refused(SecretKey::generate(&context).unwrap().decrypt(&x), "secret key tagged");
    assert_refused(seeded(&toy(2)).1.decrypt(&x), "another context");
    // The same seed and as many draws give the same tag, but another distribution another key.
    let (_, twin) = seeded(&toy(1).secret(SecretDistribution::Gaussian));
    assert_refused(twin.decrypt(&x), "the key is wrong");
}

#[test]
fn an_overflow_is_reported_and_a_large_sound_value_is_not() {
    for slots in [8, 64, 128] {
        let (context, secret) = seeded(&toy(1).slots(slots));
        let eval = Evaluator::new(&context, EvalKeys::none(&context), Device::cpu()).unwrap();
        let x = secret.encrypt(wave(slots)).unwrap();
        let expected: Vec<_> = wave(slots).iter().map(|x| 500.0 * x).collect();
        assert_close(&secret.decrypt(&eval.mul(&x, 500.0).unwrap()).unwrap(), &expected, 1e-6);
        let large = secret.encrypt(wave(slots).iter().map(|x| 1e7 * x)).unwrap();
        assert_refused(secret.decrypt(&eval.mul(&large, 300.0).unwrap()), "overflowed");
    }
}

/// A ciphertext at its last level whose true values are `factor` times `values`, and its key.
fn scaled_up(scale_bits: u32, values: &[f64], factor: f64) -> (SecretKey, ferrofhe::Ciphertext) {
    let parameters = toy(1).scaling(Scaling::FixedAuto).slots(values.len());
    let (context, secret) = seeded(&parameters.first_modulus_bits(60).scale_bits(scale_bits));
    let eval = Evaluator::new(&context, EvalKeys::none(&context), Device::cpu()).unwrap();
    let x = secret.encrypt(values.iter().map(|value| value * factor / 2.5)).unwrap();
    let z = eval.mul(&x, 2.5).unwrap();
    (secret, z)
}

#[test]
fn an_overflow_of_few_coefficients_is_reported_where_it_leaves_a_wide_range() {
    // The range is 2^24. A cosine over the slots' own roots has two coefficients, which wrap to
    // 0.8 of the edge, so the values that remain pass the range.
    let range = 2f64.powi(24);
    for slots in [2, 4, 8, 128] {
        let angle = |j: u32| 5u32.pow(j % 2);
        let pattern = |j| 2.0 * (f64::from(angle(j)) * std::f64::consts::FRAC_PI_4).cos();
        let values = Vec::from_iter((0..slots).map(pattern));
        let (secret, z) = scaled_up(35, &values, 2.8 * range);
        assert_refused(secret.decrypt(&z), "does not fit its range of ±1.7e7");
    }
}

#[test]
fn no_result_within_the_range_is_refused_nor_a_peak_outside_it() {
    for (scale_bits, range) in [(50, 512.0), (35, 2f64.powi(24))] {
        for slots in [1, 2, 4, 8, 16, 128] {
            let signs = wave(slots).iter().map(|x| x.signum()).collect();
            let mut shapes = vec![vec![1.0; slots], vec![-1.0; slots], wave(slots), signs];
            if slots >= 16 {
                shapes.push(Vec::from_iter((0..slots).map(|i| if i == 3 { 3.0 } else { 0.0 })));
            }
            for values in shapes {
                let (secret, z) = scaled_up(scale_bits, &values, 0.99 * range);
                let expected = Vec::from_iter(values.iter().map(|value| value * 0.99 * range));
                assert_close(&secret.decrypt(&z).unwrap(), &expected, 1e-6 * range);
            }
        }
    }
    let (secret, z) = scaled_up(50, &[900.0, -100.0], 1.0);
    assert_close(&secret.decrypt(&z).unwrap(), &[900.0, -100.0], 1e-6);
}

#[test]
fn a_result_drowned_in_noise_is_reported() {
    let (_, secret) =
        seeded(&toy(1).scaling(Scaling::FixedAuto).scale_bits(14).ring_dimension(1024));
    assert_refused(secret.decrypt(&secret.public_key().unwrap().encrypt([1.0]).unwrap()), "5 bits");
}

#[test]
fn values_to_share_carry_fresh_noise_of_the_size_asked_for() {
    let (_, secret) = seeded(&toy(1).ring_dimension(4096));
    let x = secret.encrypt([0.0]).unwrap();
    let shared = secret.decrypt_to_share(&x, 1e-3).unwrap();
    let deviation = (shared.iter().map(|x| x.re * x.re).sum::<f64>() / 2048.0).sqrt();
    assert!((0.93e-3..1.07e-3).contains(&deviation), "{deviation}");
    assert!(shared.iter().all(|x| x.im == 0.0));
    assert_ne!(shared, secret.decrypt_to_share(&x, 1e-3).unwrap());
    for deviation in [0.0, -1.0, 1e-300, f64::NAN, f64::INFINITY] {
        assert_refused(secret.decrypt_to_share(&x, deviation), "deviation");
    }
}
