//! OpenFHE's files: what it wrote is read rightly, and what is wrong is refused.

mod bootstrap_key;
mod bytes;
mod damage;
mod evaluating;
mod joined;
mod reading;
mod refusals;
mod released;
mod replacing;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};

use ferrofhe::{Ciphertext, Context, Device, EvalKeys, Evaluator, Format, SecretKey};
use tempfile::NamedTempFile;

const RELEASES: [&str; 4] = ["1.3.1", "1.4.2", "1.5.1", "1.6.1"];
const FORMATS: [(&str, Format); 2] = [("binary", Format::Binary), ("json", Format::Json)];
const KINDS: [(&str, &str); 6] = [
    ("context", "a context"),
    ("public-key", "a public key"),
    ("secret-key", "a secret key"),
    ("x", "a ciphertext"),
    ("mult-key", "multiplication keys"),
    ("rotation-keys", "automorphism keys"),
];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

fn bytes_of(name: &str) -> Vec<u8> {
    fs::read(fixture(name)).unwrap()
}

fn context_of(set: &str) -> Context {
    Context::load(fixture(set).join("context")).unwrap()
}

fn file_with(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    file
}

/// The bytes that `save` leaves at a fresh path.
fn written(save: impl FnOnce(&Path) -> ferrofhe::Result<()>) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    save(&path).unwrap();
    fs::read(path).unwrap()
}

/// Limbs, level, degree, scale, slots, owner and context, in a form that can be compared.
fn content(x: &Ciphertext) -> Vec<u8> {
    written(|path| x.save(path, Format::Binary))
}

/// Runs `compute` on a set's `x` with these keys, and checks the decrypted result.
#[track_caller]
fn assert_computes(
    set: &str,
    keys: EvalKeys,
    compute: impl Fn(&Evaluator, &Ciphertext) -> ferrofhe::Result<Ciphertext>,
    expected: impl Fn(usize) -> f64,
) {
    let context = context_of(set);
    let eval = Evaluator::new(&context, keys, Device::cpu()).unwrap();
    let z = compute(&eval, &eval.load(fixture(set).join("x")).unwrap()).unwrap();
    let secret = SecretKey::load(&context, fixture(set).join("secret-key")).unwrap();
    for (slot, found) in secret.decrypt(&z).unwrap().into_iter().enumerate() {
        assert!((found - expected(slot)).abs() < 1e-6, "{set}: slot {slot} is {found}");
    }
}

#[track_caller]
fn assert_refused<T>(outcome: ferrofhe::Result<T>, words: &str) {
    let message = outcome.err().map(|error| error.to_string());
    assert!(message.as_ref().is_some_and(|text| text.contains(words)), "{words:?}: {message:?}");
}
