//! The sign and the functions with a kink.

use ferrofhe::*;

use crate::setup::*;

#[test]
fn each_is_right_in_its_levels_in_every_mode() {
    for mode in all_modes() {
        let party = Party::new(toy(13, mode), KeySet::new().multiplication());
        let eval = &party.eval;
        let mut pixels = reals(uniform(1, 32).iter().map(|u| (u * 127.0).round() + 0.5));
        pixels[..3].copy_from_slice(&reals([-255.0, 255.0, 0.0]));
        let other = reals(uniform(2, 32).iter().map(|u| u * 100.0));
        let (x, y) = (party.encrypt(&pixels), party.encrypt(&other));
        let check = |z: Result<Ciphertext>, error: f64, f: fn(f64, f64) -> f64, name: &str| {
            let z = z.unwrap();
            assert_eq!(z.levels_left(), 1, "{mode} {name}");
            party.assert_close(&z, &zip(&pixels, &other, |a, b| f(a.re, b.re).into()), error, name);
        };
        check(eval.relu(&x, 255.0, 12), 0.12, |a, _| a.max(0.0), "relu");
        check(eval.abs(&x, 255.0, 12), 0.24, |a, _| a.abs(), "abs");
        check(eval.maximum(&x, &y, 355.0, 12), 0.17, f64::max, "maximum");
        check(eval.minimum(&x, &y, 355.0, 12), 0.17, f64::min, "minimum");
        check(eval.minimum(7.0, &x, 262.0, 12), 0.13, |a, _| a.min(7.0), "minimum with a number");
        let far = reals((0..32).map(|i| f64::from(i) * 16.0 - 248.0));
        let signs = eval.sign(&party.encrypt(&far), 255.0, 12).unwrap();
        party.assert_close(&signs, &zip(&far, &far, |a, _| a.re.signum().into()), 1e-4, "sign");
    }
}

#[test]
fn every_budget_spends_exactly_its_levels() {
    let party = Party::new(toy(24, Scaling::FlexibleAuto).slots(2), KeySet::new().multiplication());
    let x = party.encrypt(&reals([-0.9, 0.8]));
    for (levels, bound) in (3..=24).flat_map(|levels| [(levels, 1.0), (levels, 1.0 / 1.01)]) {
        let z = party.eval.relu(&x, bound, levels).unwrap();
        assert_eq!(z.levels_left(), 24 - levels);
        party.assert_close(&z, &reals([0.0, 0.8]), 0.5f64.powi(levels as i32) + 1e-7, "relu");
    }
    for (bound, levels) in
        [(0.0, 8), (-1.0, 8), (f64::NAN, 8), (f64::INFINITY, 8), (1.0, 2), (1.0, 25)]
    {
        assert!(matches!(party.eval.sign(&x, bound, levels), Err(Error::InvalidArgument { .. })));
    }
}
