//! A computation deeper than its context: sixteen steps of the logistic map x ↦ 3.2·x·(1 − x),
//! bootstrapping whenever the levels run out.

use ferrofhe::{Device, Evaluator, ExtendedBootstrap, KeySet, Parameters, Result, SecretKey};

pub fn main() -> Result<()> {
    // A toy ring keeps this quick. Without `ring_dimension` and `allow_insecure` it is secure.
    let bootstrap = ExtendedBootstrap::new().allow_insecure();
    let context = Parameters::new(6)
        .extended_bootstrap(bootstrap)
        .ring_dimension(1 << 11)
        .allow_insecure()
        .slots(4)
        .build()?;
    let secret = SecretKey::generate(&context)?;
    let keys = secret.eval_keys(&KeySet::new().multiplication().extended_bootstrap(bootstrap))?;
    let eval = Evaluator::new(&context, keys, Device::best())?;

    let mut clear = [0.1, 0.3, 0.5, 0.8];
    let mut x = secret.encrypt(clear)?;
    for step in 0..16 {
        // A step takes two levels.
        if x.levels_left() < 2 {
            x = eval.bootstrap(&x)?;
            println!("step {step}: bootstrapped back to {} levels", x.levels_left());
        }
        x = eval.mul(&eval.mul(&x, 3.2)?, &eval.sub(1.0, &x)?)?;
        clear = clear.map(|x| 3.2 * x * (1.0 - x));
    }

    let values = secret.decrypt(&x)?;
    println!("encrypted {values:.6?}\nin clear  {clear:.6?}");
    assert!(values.iter().zip(clear).all(|(value, exact)| (value - exact).abs() < 1e-4));
    Ok(())
}
