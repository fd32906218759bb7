//! Ciphertexts whose files state a scale that is not their level's.

use ferrofhe::*;

use crate::setup::*;

/// An encryption of `values` whose file states `factor` times the usual scale, and this degree.
fn restated(
    party: &Party,
    values: &[Complex64],
    left: usize,
    factor: f64,
    degree: Option<u32>,
) -> Ciphertext {
    let x = party.encrypt_at(&Vec::from_iter(values.iter().map(|value| value * factor)), left);
    let mut text = String::from_utf8(x.to_bytes(Format::Json).unwrap()).unwrap();
    let mut set = |field: &str, value: String| {
        let start = text.rfind(&format!("\"{field}\":")).unwrap() + field.len() + 3;
        text.replace_range(start..start + text[start..].find(',').unwrap(), &value);
    };
    set("s", format!("{:e}", x.scale() * factor));
    degree.into_iter().for_each(|degree| set("d", degree.to_string()));
    Ciphertext::from_bytes(&party.context, text.as_bytes()).unwrap()
}

#[test]
fn any_scale_is_followed_through_every_operation() {
    for mode in [Scaling::FlexibleAuto, Scaling::FlexibleAutoExt, Scaling::CompositeAuto] {
        let party = Party::new(toy(10, mode), KeySet::new().multiplication().rotations([1]));
        let (eval, a, b) = (&party.eval, party.values(1), party.values(2));
        let factors = [
            2f64.powi(-12),
            0.07,
            0.9,
            1.0 + 1e-9,
            3.0,
            15.0,
            17.0,
            1e6,
            2f64.powi(45),
            2f64.powi(70),
        ];
        let mut inputs = Vec::from_iter(
            factors.iter().flat_map(|&f| [10, 9].map(|left| restated(&party, &a, left, f, None))),
        );
        if mode == Scaling::FlexibleAutoExt {
            // As an interactive bootstrap leaves it: the extra prime is there, but not in the scale.
            inputs.push(restated(&party, &a, 10, 2f64.powi(-19), Some(1)));
        }
        for (x, left) in inputs.iter().flat_map(|x| [(x, 10), (x, 9), (x, 6)]) {
            let (y, case) =
                (party.encrypt_at(&b, left), format!("{mode} {x:?} at {:e}, {left}", x.scale()));
            let check = |z: Result<Ciphertext>, f: fn(Complex64, Complex64) -> Complex64| {
                let z = z.unwrap_or_else(|error| panic!("{case}: {error}"));
                let z =
                    Ciphertext::from_bytes(&party.context, &z.to_bytes(Format::Binary).unwrap())
                        .unwrap();
                party.assert_close(&z, &zip(&a, &b, f), 1e-7, &case);
            };
            check(eval.compute(x + &y + 0.5), |a, b| a + b + 0.5);
            check(eval.compute(x * &y - x * 0.25), |a, b| a * b - a * 0.25);
            check(eval.dot([(x, &y), (x, x)]), |a, b| a * b + a * a);
            check(eval.add(x, &Plaintext::new(b.clone()).unwrap()), |a, b| a + b);
            check(eval.pow(x, 8), |a, _| a.powu(8));
            check(eval.polynomial(&Polynomial::sin(-1.0, 1.0, 15).unwrap(), x), |a, _| a.sin());
            check(eval.compress(x, 100.0), |a, _| a);
        }
    }
}
