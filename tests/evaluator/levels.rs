//! Every pair of levels and scale degrees.

use ferrofhe::*;

use crate::setup::*;

/// The same values at every level, settled and with a rescale pending, in two parts and in three.
fn everywhere(party: &Party, values: &[Complex64]) -> Vec<Ciphertext> {
    let ones = vec![Complex64::ONE; values.len()];
    let mut all = vec![party.encrypt_at(values, 0)];
    for left in 1..=party.context.depth() {
        let x = party.encrypt_at(values, left);
        all.push(party.eval.mul(&x, 1.0).unwrap());
        all.push(party.eval.mul_no_relin(&x, &party.encrypt_at(&ones, left)).unwrap());
        all.push(x);
    }
    all
}

#[test]
fn operands_at_any_two_places_meet_without_an_extra_level() {
    for mode in AUTOMATIC_MODES {
        let party = Party::new(toy(4, mode).complex(), KeySet::new().multiplication());
        let (eval, a, b) = (&party.eval, party.values(1), party.values(2));
        for x in everywhere(&party, &a) {
            for y in everywhere(&party, &b) {
                let (case, left) =
                    (format!("{mode} {x:?} {y:?}"), x.levels_left().min(y.levels_left()));
                let check = |z: Result<Ciphertext>, spent: usize, expected: Vec<Complex64>| match z
                {
                    Err(Error::OutOfLevels { .. }) => assert!(left < spent, "{case}"),
                    z => {
                        let z = z.unwrap();
                        assert_eq!(z.levels_left() + spent, left, "{case}");
                        party.assert_close(&z, &expected, 1e-9, &case);
                    }
                };
                check(eval.add(&x, &y), 0, zip(&a, &b, |a, b| a + b));
                check(eval.sub(&x, &y), 0, zip(&a, &b, |a, b| a - b));
                check(eval.mul(&x, &y), 1, zip(&a, &b, |a, b| a * b));
                let pairs = [(&x, Operand::from(&y)), (&y, 0.5.into()), (&x, (&x).into())];
                check(eval.dot(pairs), 1, zip(&a, &b, |a, b| a * b + 0.5 * b + a * a));
            }
        }
    }
}

#[test]
fn plain_operands_meet_a_ciphertext_anywhere_and_in_either_order() {
    for mode in AUTOMATIC_MODES {
        let party = Party::new(toy(3, mode).complex(), KeySet::new().multiplication());
        let (eval, a, b) = (&party.eval, party.values(1), party.values(2));
        let vector = Plaintext::new(b.iter().copied()).unwrap();
        let repeated = |value: Complex64| (Operand::from(value), vec![value; a.len()]);
        let plains =
            [((&vector).into(), b), repeated((-0.75).into()), repeated(Complex64::new(0.5, -2.0))];
        for x in everywhere(&party, &a) {
            for (plain, b) in &plains {
                let check = |z: Result<Ciphertext>, expected: Vec<Complex64>| {
                    party.assert_close(
                        &z.unwrap(),
                        &expected,
                        1e-9,
                        &format!("{mode} {x:?} {plain:?}"),
                    );
                };
                check(eval.add(*plain, &x), zip(&a, b, |a, b| a + b));
                check(eval.sub(&x, *plain), zip(&a, b, |a, b| a - b));
                check(eval.sub(*plain, &x), zip(&a, b, |a, b| b - a));
                if x.levels_left() > 0 {
                    check(eval.mul(*plain, &x), zip(&a, b, |a, b| a * b));
                }
            }
        }
    }
}

#[test]
fn manual_scaling_carries_any_degree() {
    let party = Party::new(toy(5, Scaling::FixedManual), KeySet::new().multiplication());
    let (eval, a) = (&party.eval, party.values(1));
    let x = party.encrypt(&a);
    let cube = eval.mul(&eval.square(&x).unwrap(), &eval.drop_levels(&x, 1).unwrap()).unwrap();
    let vector = Plaintext::new(a.iter().copied()).unwrap();
    let z = eval.add(&eval.add(&cube, -1.5).unwrap(), &vector).unwrap();
    let z = eval.rescale(&eval.rescale(&z).unwrap()).unwrap();
    assert_eq!(z.levels_left(), 2);
    party.assert_close(&z, &zip(&a, &a, |a, _| a * a * a - 1.5 + a), 1e-9, "cube");
}

#[test]
fn adding_in_place_leaves_a_clone_alone() {
    let party = Party::new(toy(2, Scaling::FlexibleAuto), KeySet::new());
    let (a, b) = (party.values(1), party.values(2));
    let (mut x, y) = (party.encrypt(&a), party.encrypt(&b));
    let before = x.clone();
    party.eval.add_assign(&mut x, &y).unwrap();
    party.eval.sub_assign(&mut x, &before).unwrap();
    party.eval.sub_assign(&mut x, 0.25).unwrap();
    party.assert_close(&x, &zip(&a, &b, |_, b| b - 0.25), 1e-9, "in place");
    party.assert_close(&before, &a, 1e-9, "the clone");
}

#[test]
fn fewer_slots_count_as_repeated_and_rotate_by_any_equivalent_key() {
    let party = Party::new(toy(2, Scaling::FlexibleAuto), KeySet::new().rotations([9]));
    let (a, b) = (party.values(1), party.values(2));
    let short = party.secret.encrypt_with(a[..8].to_vec(), EncryptOptions::new().slots(8)).unwrap();
    let sum = party.eval.add(&short, &party.encrypt(&b)).unwrap();
    party.assert_close(&sum, &zip(&a[..8].repeat(4), &b, |a, b| a + b), 1e-9, "repeated");
    for (steps, z) in
        [1, 0, 1, 0].into_iter().zip(party.eval.rotate_many(&short, &[1, 0, -7, 16]).unwrap())
    {
        party.assert_close(&z, &[&a[steps..8], &a[..steps]].concat(), 1e-9, "rotated");
    }
}
