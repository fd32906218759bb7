//! Sums of any length, from either family of keys.

use ferrofhe::*;

use crate::setup::*;

#[test]
fn any_count_with_the_keys_of_any_release() {
    for keys in [KeySet::new().sums(32), KeySet::new().rotations([1, 2, 4, 8, 16])] {
        let party = Party::new(toy(2, Scaling::FlexibleAutoExt), keys.multiplication());
        let (a, b) = (party.values(1), party.values(2));
        let (x, y) = (party.encrypt(&a), party.encrypt(&b));
        for count in 1..=32 {
            let case = format!("{count} slots");
            party.assert_close(
                &party.eval.sum(&x, count).unwrap(),
                &strided_sum(&a, count, 1),
                1e-9,
                &case,
            );
            let expected = strided_sum(&zip(&a, &b, |a, b| a * b), count, 1);
            party.assert_close(
                &party.eval.inner_product(&x, &y, count).unwrap(),
                &expected,
                1e-9,
                &case,
            );
        }
    }
}

#[test]
fn any_stride() {
    let party = Party::new(toy(1, Scaling::FixedManual), KeySet::new().rotations(1..32));
    let a = party.values(1);
    for (count, stride) in [(4, 8), (8, -1), (7, 3), (9, 16), (5, 0), (32, 4)] {
        let z = party.eval.sum_strided(&party.encrypt(&a), count, stride).unwrap();
        party.assert_close(
            &z,
            &strided_sum(&a, count, stride),
            1e-9,
            &format!("{count} by {stride}"),
        );
    }
}
