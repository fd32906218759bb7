//! Several rotations of one ciphertext for little more than the price of one, and a plain matrix
//! times an encrypted vector.

use ferrofhe::{Device, Evaluator, KeySet, LinearTransform, Parameters, Result, SecretKey};

pub fn main() -> Result<()> {
    let running_totals = LinearTransform::dense(&[
        vec![1.0, 0.0, 0.0, 0.0],
        vec![1.0, 1.0, 0.0, 0.0],
        vec![1.0, 1.0, 1.0, 0.0],
        vec![1.0, 1.0, 1.0, 1.0],
    ])?;

    let context = Parameters::new(1).slots(4).build()?;
    let secret = SecretKey::generate(&context)?;
    let wanted = KeySet::new().rotations([1, -1]).rotations(running_totals.rotations(4)?);
    let eval = Evaluator::new(&context, secret.eval_keys(&wanted)?, Device::best())?;
    let x = secret.encrypt([1.0, 2.0, 4.0, 8.0])?;

    // Hoisting: the rotations share the costly first half of a key switch.
    let rotated = eval.rotate_many(&x, &[1, -1])?;
    let neighbours = eval.add(&rotated[0], &rotated[1])?;
    let totals = eval.transform(&running_totals, &x)?;

    for (name, result, expected) in [
        ("sums of neighbours", neighbours, [10.0, 5.0, 10.0, 5.0]),
        ("running totals", totals, [1.0, 3.0, 7.0, 15.0]),
    ] {
        let values = secret.decrypt(&result)?;
        println!("{name}: {values:.6?}");
        assert!(values.iter().zip(expected).all(|(value, exact)| (value - exact).abs() < 1e-8));
    }
    Ok(())
}
