//! The program of the crate that `.ci/install` makes: a new user's first, and then the
//! command line's `demo`, whose arguments it is given.

use std::process::ExitCode;

use ferrofhe::{Device, Evaluator, KeySet, Parameters, SecretKey};

fn main() -> ferrofhe::Result<ExitCode> {
    let on_gpu = std::env::args().any(|argument| argument == "cuda");
    let context = Parameters::new(1).build()?;
    let secret = SecretKey::generate(&context)?;
    let keys = secret.eval_keys(&KeySet::new().multiplication())?;
    let eval =
        Evaluator::new(&context, keys, if on_gpu { Device::cuda(0) } else { Device::cpu() })?;
    let product = eval.mul(&secret.encrypt([6.0])?, &secret.encrypt([7.0])?)?;
    let answer = secret.decrypt(&product)?[0];
    println!("6 x 7 = {answer:.6} on {}", eval.device());
    assert!((answer - 42.0).abs() < 1e-6);
    Ok(ferrofhe::cli::main())
}
