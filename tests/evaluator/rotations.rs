//! Rotations and sums that have no key of their own.

use ferrofhe::*;

use crate::setup::*;

#[test]
fn every_rotation_is_composed_from_powers_of_two() {
    for keys in [[1, 2, 4, 8, 16], [-1, -2, -4, -8, -16], [33, 2, -28, 8, 16]] {
        let party = Party::new(
            toy(1, Scaling::FlexibleAuto).ring_dimension(256).slots(32),
            KeySet::new().rotations(keys),
        );
        let (a, steps) = (party.values(1), Vec::from_iter(-33..=33));
        let x = party.encrypt(&a);
        for (&k, hoisted) in steps.iter().zip(party.eval.rotate_many(&x, &steps).unwrap()) {
            let cut = k.rem_euclid(32) as usize;
            let expected = [&a[cut..], &a[..cut]].concat();
            party.assert_close(&hoisted, &expected, 1e-9, &format!("{k} from {keys:?}"));
            party.assert_close(&party.eval.rotate(&x, k).unwrap(), &expected, 1e-9, "alone");
        }
    }
}

#[test]
fn a_sum_composes_the_rotations_that_it_lacks() {
    let party = Party::new(toy(1, Scaling::FlexibleAuto), KeySet::new().rotations([-1, 3, 8]));
    let a = party.values(1);
    for (count, stride) in (1..=32).flat_map(|count| [(count, 1), (count, -3)]) {
        let z = party.eval.sum_strided(&party.encrypt(&a), count, stride).unwrap();
        party.assert_close(
            &z,
            &strided_sum(&a, count, stride),
            1e-9,
            &format!("{count} by {stride}"),
        );
    }
}
