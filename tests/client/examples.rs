//! Runs the short examples, which check their own results.

use std::path::Path;

use ferrofhe::{Ciphertext, Context, SecretKey};

#[path = "../../examples/all_rust.rs"]
mod all_rust;
#[path = "../../examples/bootstrap.rs"]
mod bootstrap;
#[path = "../../examples/openfhe_round_trip.rs"]
#[expect(dead_code, reason = "its `main` reads the command line")]
mod openfhe_round_trip;
#[path = "../../examples/rotations.rs"]
mod rotations;
#[path = "../../examples/service.rs"]
mod service;

#[test]
fn all_rust() {
    all_rust::main().unwrap();
}

#[test]
fn bootstrap() {
    bootstrap::main().unwrap();
}

#[test]
fn rotations() {
    rotations::main().unwrap();
}

#[test]
fn service() {
    service::main().unwrap();
}

#[test]
fn openfhe_round_trip() {
    let client = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/1.6.1-binary");
    let folder = tempfile::tempdir().unwrap();
    let result = folder.path().join("result");
    openfhe_round_trip::serve(&client, &result).unwrap();

    let context = Context::load(client.join("context")).unwrap();
    let secret = SecretKey::load(&context, client.join("secret-key")).unwrap();
    let [x, y, found] = [client.join("x"), client.join("y"), result]
        .map(|path| secret.decrypt_complex(&Ciphertext::load(&context, path).unwrap()).unwrap());
    let mut expected: Vec<_> = x.iter().zip(y).map(|(x, y)| x * y).collect();
    expected.rotate_left(1);
    crate::assert_close(&found, &expected, 1e-8);
}
