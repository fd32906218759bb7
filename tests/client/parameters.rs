//! The builder. Its primes are compared with OpenFHE's in `vendor-openfhe/test_client.py`.

use ferrofhe::{BootstrapSettings, Device, Error, Evaluator, KeySet, Parameters};
use ferrofhe::{Scaling, SecretDistribution};

use crate::{assert_close, assert_refused, seeded, toy};

#[test]
fn the_default_ring_is_the_smallest_secure_one() {
    for depth in [0, 1, 2, 4, 5, 9, 12, 24, 40] {
        let parameters = Parameters::new(depth);
        let context = parameters.build().unwrap();
        assert_eq!(context.depth(), depth);
        assert!(context.security_bits() >= Some(128));
        let halved = parameters.ring_dimension(context.ring_dimension() / 2);
        assert!(matches!(halved.build(), Err(Error::Insecure { .. })), "depth {depth}");
    }
}

#[test]
fn the_ring_grows_to_hold_the_slots() {
    assert_eq!(Parameters::new(1).slots(1 << 15).build().unwrap().ring_dimension(), 1 << 16);
}

#[test]
fn what_the_table_does_not_cover_needs_the_opt_in() {
    let paper = Parameters::new(29).scale_bits(59).digits(4).ring_dimension(1 << 16);
    let sparse = Parameters::new(2).secret(SecretDistribution::SparseTernary);
    let encapsulated = Parameters::new(2).secret(SecretDistribution::SparseEncapsulated);
    for parameters in [paper, sparse, encapsulated] {
        assert_refused(parameters.build(), "allow_insecure");
        assert_eq!(parameters.allow_insecure().build().unwrap().security_bits(), None);
    }
    assert_refused(Parameters::new(70).allow_insecure().build(), "name a ring dimension");
}

#[test]
fn impossible_parameters_are_named() {
    let settings = BootstrapSettings::new(8, [1, 1]);
    for (parameters, words) in [
        (toy(usize::MAX), "more than 128 primes"),
        (Parameters::for_bootstrap(usize::MAX, [1, 1]), "more than 128 primes"),
        (Parameters::for_bootstrap(1, [0, 1]), "level budget"),
        (toy(1).scale_bits(60), "14 to 59"),
        (toy(1).scale_bits(u32::MAX), "14 to 59"),
        (toy(1).first_modulus_bits(40), "first modulus"),
        (toy(1).first_modulus_bits(61), "first modulus"),
        (toy(1).ring_dimension(1000), "power of two"),
        (toy(1).ring_dimension(0), "power of two"),
        (toy(1).slots(0), "0 slots"),
        (toy(1).slots(3), "3 slots"),
        (toy(1).slots(256), "256 slots"),
        (Parameters::new(1).slots(usize::MAX), "slots"),
        (toy(2).digits(0), "digits"),
        (toy(2).digits(9), "digits"),
        (toy(2).primes_per_level(2), "COMPOSITESCALINGMANUAL"),
        (toy(20).scale_bits(14).ring_dimension(1 << 14), "too few primes"),
        (toy(5).bootstrap(settings), "takes 16 levels"),
        (toy(20).bootstrap(BootstrapSettings::new(0, [1, 1])), "0 slots"),
        (toy(20).bootstrap(settings).secret(SecretDistribution::Gaussian), "cannot bootstrap"),
        (toy(20).bootstrap(settings).scale_bits(40).first_modulus_bits(60), "at most 14 bits"),
    ] {
        assert_refused(parameters.build(), words);
    }
}

#[test]
fn a_bootstrap_leaves_the_levels_asked_for() {
    use SecretDistribution::{SparseEncapsulated, SparseTernary, UniformTernary};
    for (secret, scaling) in [
        (UniformTernary, Scaling::FlexibleAuto),
        (SparseTernary, Scaling::FlexibleAutoExt),
        (SparseEncapsulated, Scaling::FixedAuto),
    ] {
        let parameters = Parameters::for_bootstrap(3, [2, 9]).secret(secret).scaling(scaling);
        let (context, secret) = seeded(&parameters.ring_dimension(256).slots(4).allow_insecure());
        let keys = secret.eval_keys(&KeySet::new().bootstrap(4)).unwrap();
        let eval = Evaluator::new(&context, keys, Device::cpu()).unwrap();
        let values = [0.5, -0.25, 0.125, 0.0];
        let options = ferrofhe::EncryptOptions::new().levels_left(1);
        let x = eval.bootstrap(&secret.encrypt_with(values, options).unwrap()).unwrap();
        assert!(x.levels_left() >= 3, "{scaling}");
        assert_close(&secret.decrypt(&x).unwrap(), &values, 1e-5);
    }
}
