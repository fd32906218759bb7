//! Files that a release of ferrofhe wrote must open, and compute, in every later one.

use std::path::Path;

use ferrofhe::program::{Inputs, Program};
use ferrofhe::*;

const X: [f64; 4] = [0.5, -0.25, 0.75, 0.125];

/// Each folder has what `keygen` wrote, an encryption `x` of [`X`], and `z = rotate(x * x, 1) + 0.5`.
#[test]
fn the_files_of_every_release_open_whole() {
    let all = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/released");
    let folders = Vec::from_iter(all.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    assert!(folders.len() >= 3);
    for folder in folders {
        let extension = if folder.join("context.json").exists() { "json" } else { "bin" };
        let file = |name: &str| folder.join(name).with_extension(extension);
        let context = Context::load_folder(&folder).unwrap();
        let secret = SecretKey::load(&context, file("secret-key")).unwrap();
        let eval = Evaluator::new(
            &context,
            EvalKeys::load_folder(&context, &folder).unwrap(),
            Device::cpu(),
        )
        .unwrap();
        let check = |z: &Ciphertext| {
            let values = secret.decrypt(z).unwrap();
            let is_right = |i: usize| (values[i] - X[(i + 1) % 4].powi(2) - 0.5).abs() < 1e-5;
            assert!((0..4).all(is_right), "{}: {values:?}", folder.display());
        };
        check(&eval.load(file("z")).unwrap());

        let refreshed = if context.bootstrap_settings().is_empty() { "x" } else { "bootstrap(x)" };
        let program = Program::parse(&format!("z = rotate(square({refreshed}), 1) + 0.5")).unwrap();
        let anew = PublicKey::load(&context, file("public-key")).unwrap().encrypt(X).unwrap();
        for x in [eval.load(file("x")).unwrap(), anew] {
            check(&program.run(&eval, Inputs::new().with("x", x), &["z"]).unwrap()[0]);
        }
    }
}
