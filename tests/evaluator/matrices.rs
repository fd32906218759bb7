//! Linear transforms, with whatever keys are there.

use ferrofhe::*;

use crate::setup::*;

/// A random matrix with zeros where `keep` says no to row and column.
fn rows(size: usize, keep: impl Fn(usize, usize) -> bool) -> Vec<Vec<f64>> {
    let row = |i| {
        let entries = uniform(i as u64, size).into_iter().enumerate();
        entries.map(|(j, entry)| if keep(i, j) { entry } else { 0.0 }).collect()
    };
    (0..size).map(row).collect()
}

fn check(rows: &[Vec<f64>], parameters: Parameters, rotations: &[i64]) {
    let party = Party::new(parameters, KeySet::new().rotations(rotations.iter().copied()));
    let matrix = LinearTransform::dense(rows).unwrap();
    // Twice at one level and once at another, since encodings are kept.
    for (seed, left) in [(1, 2), (2, 2), (3, 1)] {
        let a = party.values(seed);
        let mut expected: Vec<Complex64> =
            rows.iter().map(|row| row.iter().zip(&a).map(|(m, a)| m * a).sum()).collect();
        expected.resize(a.len(), Complex64::ZERO);
        let z = party.eval.transform(&matrix, &party.encrypt_at(&a, left)).unwrap();
        assert_eq!(z.levels_left(), left - 1);
        party.assert_close(&z, &expected, 1e-9, &format!("{matrix:?} with {rotations:?}"));
    }
}

#[test]
fn a_dense_matrix_takes_many_sets_of_keys() {
    let key_sets: [Vec<i64>; 6] = [
        (1..32).collect(),
        (1..8).chain([8, 16, 24]).collect(),
        vec![1, 2, 4, 8, 16],
        vec![1],
        vec![-1, -2, -3, -4],
        vec![1, 3, 9],
    ];
    for (keys, mode) in
        key_sets.iter().zip(BASIC_MODES.into_iter().chain(AUTOMATIC_MODES.into_iter().rev()))
    {
        check(&rows(32, |_, _| true), toy(2, mode), keys);
    }
}

#[test]
fn the_rotations_that_a_matrix_asks_for_suffice() {
    let shapes = [
        rows(32, |_, _| true),
        rows(32, |i, j| i == j),
        rows(32, |_, _| false),
        rows(32, |i, j| i.abs_diff(j) <= 2),
        rows(32, |i, j| (i + 13) % 32 == j),
        rows(32, |i, j| (j + 32 - i) % 32 % 3 == 0),
        rows(5, |_, _| true),
        rows(20, |i, j| j < i),
        rows(1, |_, _| true),
    ];
    for rows in shapes {
        let wished = LinearTransform::dense(&rows).unwrap().rotations(32).unwrap();
        assert!(wished.len() <= 16, "{wished:?}");
        check(&rows, toy(2, Scaling::FlexibleAuto), &wished);
        check(&rows, toy(2, Scaling::FlexibleAuto).ring_dimension(256).slots(32), &wished);
    }
}

#[test]
fn the_rotations_that_a_refusal_names_suffice() {
    let rows = rows(32, |_, _| true);
    let party = Party::new(toy(2, Scaling::FlexibleAuto), KeySet::new().rotations([2]));
    let refusal =
        party.eval.transform(&LinearTransform::dense(&rows).unwrap(), &party.encrypt(&[]));
    let Err(Error::MissingRotationKeys { rotations, .. }) = refusal else { panic!("{refusal:?}") };
    check(&rows, toy(2, Scaling::FlexibleAuto), &[&rotations[..], &[2]].concat());
}

#[test]
fn complex_diagonals() {
    let party = Party::new(toy(1, Scaling::FixedAuto).complex(), KeySet::new().rotations([-1]));
    let (a, d) = (party.values(1), party.values(2));
    let matrix = LinearTransform::from_diagonals(32, [(-1, d.clone()), (31, d.clone())]).unwrap();
    let z = party.eval.transform(&matrix, &party.encrypt(&a)).unwrap();
    party.assert_close(
        &z,
        &zip(&[&a[31..], &a[..31]].concat(), &d, |a, d| 2.0 * a * d),
        1e-9,
        "complex",
    );
}

#[test]
fn a_matrix_of_any_shape_takes_about_twice_the_root_of_its_diagonals() {
    for (height, width) in [(1, 32), (32, 1), (2, 3), (10, 25), (25, 3), (31, 32)] {
        let rows = Vec::from_iter((0..height).map(|row| uniform(row, width)));
        let wished = LinearTransform::dense(&rows).unwrap().rotations(32).unwrap();
        let diagonals = (height as usize + width - 1).min(32);
        assert!(wished.len().pow(2) <= 4 * diagonals, "{height} x {width}: {wished:?}");
        check(&rows, toy(2, Scaling::FlexibleAutoExt), &wished);
    }
}
