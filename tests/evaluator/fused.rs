//! Every fused form equals the form that is written out.

use ferrofhe::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::setup::*;

/// log₂ of the slots, the levels left, and whether a rescale is due.
type Shape = (u32, usize, bool);

fn shape() -> impl Strategy<Value = Shape> {
    (0u32..=5, 3usize..=6, any::<bool>())
}

fn ciphertext(party: &Party, (log_slots, left, pending): Shape, seed: u64) -> Ciphertext {
    let options = EncryptOptions::new().slots(1 << log_slots).levels_left(left);
    let x = party.secret.encrypt_with(uniform(seed, 1 << log_slots), options).unwrap();
    let automatic = party.context.scaling() != Scaling::FixedManual;
    if pending && automatic { party.eval.mul(&x, 1.0).unwrap() } else { x }
}

#[track_caller]
fn assert_same(party: &Party, fused: Result<Ciphertext>, written: Result<Ciphertext>, form: &str) {
    let (fused, written) = (fused.unwrap(), written.unwrap());
    assert_eq!(
        (fused.slots(), fused.levels_left()),
        (written.slots(), written.levels_left()),
        "{form}"
    );
    party.assert_close(&fused, &party.secret.decrypt_complex(&written).unwrap(), 1e-8, form);
}

fn total(
    eval: &Evaluator,
    terms: impl IntoIterator<Item = Result<Ciphertext>>,
) -> Result<Ciphertext> {
    terms.into_iter().reduce(|sum, term| eval.add(&sum?, &term?)).unwrap()
}

proptest! {
    #![proptest_config(Config {
        cases: 150,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn at_any_slot_counts_levels_and_mode(
        mode in prop::sample::select(all_modes()),
        terms in prop::collection::vec((shape(), shape(), 0u8..4), 1..5),
        count in 1usize..=32,
    ) {
        let party = Party::new(toy(6, mode), KeySet::new().multiplication().sums(32));
        let eval = &party.eval;
        let made = Vec::from_iter(terms.iter().zip(0..).map(|(&(x, y, kind), seed)| {
            let (x, y) = (ciphertext(&party, x, seed), ciphertext(&party, y, seed + 10));
            let vector = Plaintext::new(uniform(seed + 20, x.slots().div_ceil(2) + usize::from(x.slots() > 2))).unwrap();
            (x, y, vector, kind)
        }));
        let pairs = Vec::from_iter(made.iter().map(|(x, y, vector, kind)| {
            (x, [Operand::from(y), vector.into(), (-0.75).into(), 3.into()][usize::from(*kind)])
        }));
        let products = pairs.iter().map(|&(x, other)| eval.mul(x, other));
        assert_same(&party, eval.dot(pairs.clone()), total(eval, products), "dot");

        let (x, other) = pairs[0];
        let product = eval.mul(x, other).unwrap();
        let count = (count - 1) % product.slots() + 1;
        let rotations = || (0..count as i64).map(|k| eval.rotate(&product, k));
        assert_same(&party, eval.inner_product(x, other, count), total(eval, rotations()), "inner product");
        let mean = total(eval, rotations()).and_then(|sum| eval.mul(&sum, 1.0 / count as f64));
        assert_same(&party, eval.mean(&product, count), mean, "mean");

        let steps = [1, -3, count as i64];
        for (k, hoisted) in steps.into_iter().zip(eval.rotate_many(x, &steps).unwrap()) {
            assert_same(&party, Ok(hoisted), eval.rotate(x, k), "hoisted");
        }
        let mut sum = x.clone();
        assert_same(&party, eval.sub_assign(&mut sum, other).map(|()| sum), eval.sub(x, other), "in place");
    }
}

#[test]
fn a_power_takes_the_fewest_levels() {
    for mode in all_modes() {
        let party = Party::new(toy(5, mode), KeySet::new().multiplication());
        let a = party.values(1);
        for n in 0..=32u32 {
            let z = party.eval.pow(&party.encrypt(&a), n).unwrap();
            assert_eq!(z.levels_left(), 5 - n.next_power_of_two().ilog2() as usize, "{mode} {n}");
            party.assert_close(&z, &zip(&a, &a, |a, _| a.powu(n)), 1e-8, "power");
        }
        assert!(matches!(
            party.eval.pow(&party.encrypt(&a), u32::MAX),
            Err(Error::OutOfLevels { .. })
        ));
    }
}

#[test]
fn operators_compute_what_they_say_and_carry_errors() {
    let party = Party::new(toy(3, Scaling::FlexibleAuto), KeySet::new().multiplication());
    let (eval, a, b) = (&party.eval, party.values(1), party.values(2));
    let (x, y, p) = (party.encrypt(&a), party.encrypt(&b), Plaintext::new(b.clone()).unwrap());
    let z = eval.compute(1.0 - (&x * &y + 0.5) * 2 - -&x / 4.0 * (&p - &x)).unwrap();
    party.assert_close(
        &z,
        &zip(&a, &b, |a, b| 1.0 - (a * b + 0.5) * 2.0 + a / 4.0 * (b - a)),
        1e-9,
        "mixed",
    );
    let long = (0..20_000).fold(Expression::from(&x), |sum, _| &y - sum);
    party.assert_close(&eval.compute(long).unwrap(), &a, 1e-9, "a long chain");
    assert!(matches!(eval.compute(&x * &x * &x * &x * &x + 1.0), Err(Error::OutOfLevels { .. })));
    assert!(matches!(eval.compute(&x / 0.0), Err(Error::NotFinite { .. })));
}

#[test]
fn a_shared_rescale_does_not_outlive_a_change_in_place() {
    let party = Party::new(toy(3, Scaling::FlexibleAuto), KeySet::new());
    let (eval, a) = (&party.eval, party.values(1));
    let pending = || eval.mul(&party.encrypt(&a), 1.0).unwrap();
    let mut x = pending();
    for copies in [1.0, 2.0, 3.0] {
        for factor in [0.5, 0.25] {
            party.assert_close(
                &eval.mul(&x, factor).unwrap(),
                &zip(&a, &a, |a, _| a * copies * factor),
                1e-9,
                "product",
            );
        }
        eval.add_assign(&mut x, &pending()).unwrap();
    }
}
