//! Polynomials of every shape.

use ferrofhe::*;

use crate::setup::*;

fn check(
    party: &Party,
    polynomial: &Polynomial,
    [lo, hi]: [f64; 2],
    tolerance: f64,
    f: impl Fn(f64) -> f64,
) {
    let mut points: Vec<f64> =
        uniform(3, party.context.slots()).iter().map(|u| (lo + hi + u * (hi - lo)) / 2.0).collect();
    points[..2].copy_from_slice(&[lo, hi]);
    let x = party.secret.encrypt(points.iter().copied()).unwrap();
    let z = party.eval.polynomial(polynomial, &x).unwrap();
    let case = format!("{} {polynomial:.1?}", party.context.scaling());
    assert_eq!(x.levels_left() - z.levels_left(), polynomial.depth(), "{case}");
    party.assert_close(
        &z,
        &points.iter().map(|&x| f(x).into()).collect::<Vec<_>>(),
        tolerance,
        &case,
    );
    party.assert_close(
        &x,
        &points.iter().map(|&x| x.into()).collect::<Vec<_>>(),
        1e-9,
        "the input",
    );
}

fn chebyshev(c: &[f64], [lo, hi]: [f64; 2], x: f64) -> f64 {
    let angle = ((2.0 * x - lo - hi) / (hi - lo)).clamp(-1.0, 1.0).acos();
    c.iter().enumerate().map(|(k, c)| c * (k as f64 * angle).cos()).sum::<f64>() - c[0] / 2.0
}

fn decaying(degree: usize) -> Vec<f64> {
    uniform(degree as u64, degree + 1).iter().enumerate().map(|(k, c)| c / (k + 1) as f64).collect()
}

#[test]
fn every_small_degree_and_the_large_ones_in_every_mode() {
    for mode in AUTOMATIC_MODES.into_iter().chain([Scaling::FixedManual]) {
        let party = Party::new(toy(11, mode), KeySet::new().multiplication());
        for degree in (0..=33).chain([63, 64, 119, 127, 128, 500, 2031]) {
            let c = decaying(degree);
            let series = Polynomial::chebyshev(&c, -1.0, 1.0).unwrap();
            let least = (degree + 1).next_power_of_two().ilog2() as usize;
            assert_eq!(series.depth(), least + usize::from(degree == 3));
            let tolerance = 1e-11 * (degree + 1) as f64 * (degree as f64).sqrt().max(1.0);
            check(&party, &series, [-1.0, 1.0], tolerance, |x| chebyshev(&c, [-1.0, 1.0], x));
            let horner = |x: f64| c.iter().rev().fold(0.0, |sum, c| sum * x + c);
            check(&party, &Polynomial::power(&c).unwrap(), [-1.0, 1.0], tolerance, horner);
        }
    }
}

#[test]
fn any_interval_and_zero_coefficients_anywhere() {
    for mode in BASIC_MODES {
        let party = Party::new(toy(5, mode), KeySet::new().multiplication());
        for interval in [[2.0, 10.0], [-7.0, -6.5], [3.0, 5.0], [-1.0, 1.0]] {
            for pattern in (0..512).step_by(7).chain([1, 2, 4, 8, 16, 256]) {
                let c: Vec<f64> = (0..10).map(|k| f64::from(pattern >> k & 1) * 0.3).collect();
                let series = Polynomial::chebyshev(&c, interval[0], interval[1]).unwrap();
                check(&party, &series, interval, 1e-9, |x| chebyshev(&c, interval, x));
            }
        }
    }
}

#[test]
fn named_functions_and_closures() {
    let party = Party::new(toy(8, Scaling::FlexibleAutoExt), KeySet::new().multiplication());
    let logistic = Polynomial::logistic(-8.0, 8.0, 59).unwrap();
    check(&party, &logistic, [-8.0, 8.0], 1e-8, |x| 1.0 / (1.0 + (-x).exp()));
    check(&party, &Polynomial::sin(-8.0, 5.0, 27).unwrap(), [-8.0, 5.0], 1e-9, f64::sin);
    check(&party, &Polynomial::cos(-8.0, 8.0, 28).unwrap(), [-8.0, 8.0], 1e-9, f64::cos);
    check(&party, &Polynomial::inverse(1.0, 20.0, 59).unwrap(), [1.0, 20.0], 1e-9, f64::recip);
    let root = Polynomial::approximate(f64::sqrt, 1.0, 4.0, 20).unwrap();
    check(&party, &root, [1.0, 4.0], 1e-9, f64::sqrt);
}

#[test]
fn a_manual_result_is_rescaled_even_if_the_input_was_not() {
    let party = Party::new(toy(6, Scaling::FixedManual), KeySet::new().multiplication());
    let a = party.values(1);
    let x = party.encrypt(&a);
    let square = party.eval.mul_no_relin(&x, &x).unwrap();
    for c in [&[0.5][..], &[0.5, 2.0], &[0.5, 2.0, -1.0]] {
        let z = party.eval.polynomial(&Polynomial::power(c).unwrap(), &square).unwrap();
        let horner =
            |a: Complex64, _| c.iter().rev().fold(Complex64::ZERO, |sum, c| sum * a * a + c) + a;
        party.assert_close(&party.eval.add(&z, &x).unwrap(), &zip(&a, &a, horner), 1e-9, "manual");
    }
}

#[test]
fn a_taylor_series_spends_a_spare_level_on_precision() {
    let factorials =
        (1..).scan(1.0, |product, k| Some(std::mem::replace(product, *product * f64::from(k))));
    let exp = Vec::from_iter(factorials.take(32).map(f64::recip));
    for mode in all_modes() {
        for (degree, least) in [(7, 3), (14, 4), (15, 4), (28, 5), (31, 5)] {
            let series = Polynomial::power(&exp[..=degree]).unwrap();
            assert_eq!(
                (series.depth(), series.clone().in_least_depth().depth()),
                (least + 1, least)
            );
            let horner = |x: f64| exp[..=degree].iter().rev().fold(0.0, |sum, c| sum * x + c);
            let party = Party::new(toy(least + 2, mode), KeySet::new().multiplication());
            check(&party, &series, [-5.0, 5.0], 1e-8, horner);
            // With no level to spare it still runs.
            let x = party.encrypt_at(&reals([0.5; 32]), least);
            party.assert_close(
                &party.eval.polynomial(&series, &x).unwrap(),
                &reals([horner(0.5); 32]),
                1e-9,
                "least",
            );
        }
    }
}

#[test]
fn smooth_functions_and_their_domains() {
    let party = Party::new(toy(8, Scaling::FlexibleAutoExt), KeySet::new().multiplication());
    check(&party, &Polynomial::exp(0.5, 4.0, 27).unwrap(), [0.5, 4.0], 1e-9, f64::exp);
    check(&party, &Polynomial::log(100.0, 900.0, 59).unwrap(), [100.0, 900.0], 1e-9, f64::ln);
    check(&party, &Polynomial::sqrt(1.0, 9.0, 59).unwrap(), [1.0, 9.0], 1e-9, f64::sqrt);
    check(&party, &Polynomial::tanh(-3.0, 3.0, 59).unwrap(), [-3.0, 3.0], 1e-9, f64::tanh);
    assert!(Polynomial::log(0.0, 1.0, 9).is_err() && Polynomial::sqrt(-0.1, 1.0, 9).is_err());
}
