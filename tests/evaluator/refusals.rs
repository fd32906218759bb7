//! What cannot be computed rightly is a typed error.

use ferrofhe::*;

use crate::setup::*;

macro_rules! assert_refused {
    ($result:expr, $pattern:pat $(if $guard:expr)?) => {
        match $result {
            Err($pattern) $(if $guard)? => {}
            other => panic!("not {}: {other:?}", stringify!($pattern)),
        }
    };
}
pub(crate) use assert_refused;

#[test]
fn missing_keys_are_named() {
    let party = Party::new(toy(3, Scaling::FlexibleAuto), KeySet::new().rotations([1]));
    let (eval, x) = (&party.eval, party.encrypt(&[]));
    assert_refused!(eval.square(&x), Error::MissingMultiplicationKey);
    assert_refused!(eval.conjugate(&x), Error::MissingConjugationKey { index: 127, .. });
    assert_refused!(eval.rotate_many(&x, &[38, 1, 5, -2]), Error::MissingRotationKeys { rotations, .. } if rotations == [-2, 38]);
    assert_refused!(eval.sum(&x, 32), Error::MissingRotationKeys { rotations, .. } if rotations == [8, 16]);
}

#[test]
fn strangers_do_not_mix() {
    let party = Party::new(toy(3, Scaling::FlexibleAuto), KeySet::new().multiplication());
    let stranger =
        SecretKey::insecure_from_seed(&party.context, 8).unwrap().encrypt([1.0]).unwrap();
    let foreign = Party::new(toy(2, Scaling::FlexibleAuto), KeySet::new()).encrypt(&[]);
    let (eval, mut x) = (&party.eval, party.encrypt(&[]));
    assert_refused!(eval.add(&x, &stranger), Error::OwnerMismatch { .. });
    assert_refused!(eval.add_assign(&mut x, &stranger), Error::OwnerMismatch { .. });
    assert_refused!(eval.dot([(&x, 1.0), (&stranger, 1.0)]), Error::OwnerMismatch { .. });
    assert_refused!(eval.square(&stranger), Error::OwnerMismatch { .. });
    assert_refused!(eval.mul(&x, &foreign), Error::ContextMismatch);
}

#[test]
fn bad_constants() {
    let party = Party::new(toy(3, Scaling::FlexibleAuto), KeySet::new().multiplication());
    let (eval, x) = (&party.eval, party.encrypt(&[]));
    assert_refused!(eval.add(&x, f64::NAN), Error::NotFinite { .. });
    assert_refused!(eval.mul(&x, f64::INFINITY), Error::NotFinite { .. });
    assert_refused!(Plaintext::new([1.0, f64::NAN]), Error::NotFinite { .. });
    for huge in [1e50, -1e300] {
        let vector = Plaintext::new([huge]).unwrap();
        assert_refused!(eval.add(&x, huge), Error::DoesNotFit { .. });
        assert_refused!(eval.mul(&x, huge), Error::DoesNotFit { .. });
        assert_refused!(eval.add(&x, &vector), Error::DoesNotFit { .. });
        assert_refused!(eval.mul(&x, &vector), Error::DoesNotFit { .. });
        assert_refused!(
            eval.polynomial(&Polynomial::power(&[0.0, huge]).unwrap(), &x),
            Error::DoesNotFit { .. }
        );
        assert_refused!(
            eval.transform(&LinearTransform::dense(&[[huge]]).unwrap(), &x),
            Error::DoesNotFit { .. }
        );
    }
    assert_refused!(eval.mul(&x, Complex64::I), Error::ComplexInRealContext);
    assert_refused!(eval.add(&x, &Plaintext::new([1.0; 33]).unwrap()), Error::TooManyValues { .. });
}

#[test]
fn bad_arguments() {
    let party = Party::new(toy(3, Scaling::FlexibleAuto), KeySet::new());
    let (eval, x) = (&party.eval, party.encrypt(&[]));
    assert_refused!(eval.add(1.0, 2.0), Error::InvalidArgument { .. });
    assert_refused!(eval.dot([(&x, 1.0); 0]), Error::InvalidArgument { .. });
    assert_refused!(eval.sum(&x, 0), Error::InvalidArgument { .. });
    assert_refused!(eval.sum(&x, 33), Error::InvalidArgument { .. });
    assert_refused!(Polynomial::power(&[]), Error::InvalidArgument { .. });
    assert_refused!(Polynomial::sin(1.0, 1.0, 3), Error::InvalidArgument { .. });
    assert_refused!(Polynomial::sin(0.0, 1.0, usize::MAX), Error::InvalidArgument { .. });
    assert_refused!(Polynomial::inverse(-1.0, 1.0, 3), Error::InvalidArgument { .. });
    assert_refused!(Polynomial::approximate(f64::ln, -1.0, 1.0, 3), Error::NotFinite { .. });
    assert_refused!(
        LinearTransform::dense(&[vec![1.0, 2.0], vec![3.0]]),
        Error::InvalidArgument { .. }
    );
    let large = LinearTransform::dense(&[[1.0; 33]; 33]).unwrap();
    assert_refused!(eval.transform(&large, &x), Error::InvalidArgument { .. });
}

#[test]
fn manual_scaling_does_not_guess() {
    let party = Party::new(toy(2, Scaling::FixedManual), KeySet::new().multiplication());
    let (eval, x) = (&party.eval, party.encrypt(&[]));
    let square = eval.square(&x).unwrap();
    assert_refused!(eval.add(&square, &x), Error::ScaleMismatch { left: 2, right: 1, .. });
    assert_refused!(eval.dot([(&square, 1.0), (&x, 1.0)]), Error::ScaleMismatch { .. });
    assert_refused!(eval.rescale(&x), Error::InvalidArgument { .. });
    assert_refused!(eval.square(&square), Error::OutOfLevels { .. });
    assert_refused!(eval.drop_levels(&square, 2), Error::OutOfLevels { .. });
    let last = eval.drop_levels(&x, 2).unwrap();
    assert_refused!(eval.mul(&square, &last), Error::OutOfLevels { .. });
    assert_refused!(eval.mul(&last, &square), Error::OutOfLevels { .. });
    assert_refused!(eval.dot([(&last, &square)]), Error::OutOfLevels { .. });
    assert_refused!(eval.dot([(&square, &last)]), Error::OutOfLevels { .. });
    assert_refused!(
        eval.polynomial(&Polynomial::sin(-1.0, 1.0, 5).unwrap(), &x),
        Error::OutOfLevels { .. }
    );
}
