//! Client and server in one program, with no OpenFHE: the variance of eight encrypted numbers.

use ferrofhe::{Device, Evaluator, KeySet, Parameters, Result, SecretKey};

pub fn main() -> Result<()> {
    // The client. The ring is the smallest that gives this depth 128-bit security.
    let context = Parameters::new(3).slots(8).build()?;
    let secret = SecretKey::generate(&context)?;
    let keys = secret.eval_keys(&KeySet::new().multiplication().sums(8))?;
    let x = secret.public_key()?.encrypt([2.0, 4.0, 4.0, 4.0, 5.0, 5.0, 7.0, 9.0])?;

    // The server, which never sees `secret`.
    let eval = Evaluator::new(&context, keys, Device::best())?;
    let mean = eval.mul(&eval.sum(&x, 8)?, 1.0 / 8.0)?;
    let squares = eval.square(&eval.sub(&x, &mean)?)?;
    let variance = eval.mul(&eval.sum(&squares, 8)?, 1.0 / 8.0)?;

    // The client again.
    let variance = secret.decrypt(&variance)?[0];
    println!("variance {variance:.9}");
    assert!((variance - 4.0).abs() < 1e-8);
    Ok(())
}
