//! Constants that are huge, tiny or whole, and the range of a result.

use ferrofhe::*;

use crate::setup::*;
use crate::warnings::warnings_of;

#[test]
fn a_constant_past_the_range_cancels_and_is_warned_of_once() {
    for (index, mode) in [Scaling::FlexibleAuto, Scaling::FlexibleAutoExt, Scaling::CompositeAuto]
        .into_iter()
        .enumerate()
    {
        let party = Party::new(toy(1, mode).slots(4), KeySet::new());
        let (eval, offset) = (&party.eval, 1000.0 + index as f64);
        let years = [1990.0, 2000.0, 2010.5, 2026.0];
        let half = eval.mul(&party.encrypt(&reals(years)), 0.5).unwrap();
        let vector = Plaintext::new([offset; 4]).unwrap();
        let (results, warnings) =
            warnings_of(|| [eval.sub(&half, offset), eval.sub(&half, &vector)]);
        for z in results {
            party.assert_close(
                &z.unwrap(),
                &reals(years.map(|y| y / 2.0 - offset)),
                1e-9,
                "offset",
            );
        }
        assert!(
            matches!(&warnings[..], [only] if only.contains(&format!("{offset:e}")) && only.contains("overflow")),
            "{warnings:?}"
        );
    }
}

#[test]
fn an_exponential_series_works_at_the_last_level() {
    for mode in BASIC_MODES {
        let party = Party::new(toy(6, mode), KeySet::new().multiplication());
        let points = Vec::from_iter((0..32).map(|i| f64::from(i) * 0.2 - 5.0));
        let series = Polynomial::exp(-10.0, 10.0, 27).unwrap();
        let z = party.eval.polynomial(&series, &party.encrypt(&reals(points.clone()))).unwrap();
        assert_eq!(z.levels_left(), 0);
        party.assert_close(&z, &reals(points.iter().map(|x| x.exp())), 1e-4, "exp");
    }
}

#[test]
fn a_factor_that_rounds_away_is_named_wherever_it_stands() {
    let party = Party::new(toy(4, Scaling::FlexibleAuto), KeySet::new().multiplication());
    let (eval, x) = (&party.eval, party.encrypt(&reals([1e12])));
    let named = |number: &str, work: &dyn Fn() -> Result<Ciphertext>| {
        let (_, warnings) = warnings_of(|| [work().unwrap(), work().unwrap()]);
        assert!(matches!(&warnings[..], [only] if only.contains(number)), "{number}: {warnings:?}");
    };
    named("1e-16", &|| eval.mul(&x, 1e-16));
    named("-3e-14", &|| eval.mul(&x, -3e-14));
    named("2e-16", &|| eval.mul(&x, &Plaintext::new([1.0, 0.0, 2e-16])?));
    named("3e-16", &|| eval.dot([(&x, 1.0), (&x, 3e-16)]));
    named("4e-17", &|| eval.matvec(&LinearTransform::dense(&[[4e-17]])?, &x));
    named("5e-17", &|| eval.polynomial(&Polynomial::power(&[0.0, 1.0, 5e-17])?, &x));
    named("1e-17", &|| eval.polynomial(&Polynomial::chebyshev(&[0.0, 0.0, 1.0], -1e17, 1e17)?, &x));
    let (_, warnings) = warnings_of(|| (eval.mul(&x, 1e-9).unwrap(), eval.mul(&x, 0.0).unwrap()));
    assert_eq!(warnings, [""; 0]);
}

#[test]
fn a_wide_interval_keeps_its_precision() {
    let party = Party::new(toy(4, Scaling::FlexibleAuto).slots(2), KeySet::new().multiplication());
    let series = Polynomial::chebyshev(&[0.0, 0.0, 1.0], -1e11, 1e11).unwrap();
    let z = party.eval.polynomial(&series, &party.encrypt(&reals([1e11, 5e10]))).unwrap();
    party.assert_close(&z, &reals([1.0, -0.5]), 1e-10, "T2");
}

#[test]
fn an_integer_factor_spends_no_level_in_the_automatic_modes() {
    for mode in all_modes() {
        let party = Party::new(toy(2, mode), KeySet::new().multiplication());
        let (eval, a) = (&party.eval, party.values(1));
        let square = eval.square(&party.encrypt(&a)).unwrap();
        for factor in [3, -7, 0, 100] {
            let z = eval.mul(factor, &square).unwrap();
            assert_eq!(z.levels_left(), usize::from(mode != Scaling::FixedManual), "{mode}");
            party.assert_close(&z, &zip(&a, &a, |a, _| a * a * factor as f64), 1e-9, "integer");
        }
        assert_eq!(eval.mul(3.0, &square).unwrap().levels_left(), 0);
    }
}

#[test]
fn a_compressed_reply_has_the_fewest_levels_that_hold_its_range() {
    for mode in all_modes() {
        let party = Party::new(toy(5, mode).slots(2), KeySet::new().multiplication());
        let (eval, x) = (&party.eval, party.encrypt(&reals([20.0, -3.0])));
        let price = party.encrypt(&reals([4e7, 1e3]));
        for (y, max_value, levels, expected) in [
            (x.clone(), 500.0, 0, [20.0, -3.0]),
            (eval.square(&x).unwrap(), 500.0, 0, [400.0, 9.0]),
            (eval.mul_no_relin(&x, &price).unwrap(), 1e9, 1, [8e8, -3e3]),
        ] {
            let z = eval.compress(&y, max_value).unwrap();
            assert!(z.levels_left() == levels && z.max_value() > max_value, "{mode} {z:?}");
            party.assert_close(&z, &reals(expected), max_value * 1e-10, "compressed");
        }
        assert!((511.0..513.0).contains(&party.context.max_value()));
        assert!(eval.compress(&x, f64::NAN).is_err());
    }
}
