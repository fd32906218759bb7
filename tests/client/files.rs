//! Keys on disk.

use std::fs;

use ferrofhe::{Context, Device, EvalKeys, Evaluator, Format, KeySet, PublicKey, SecretKey};

use crate::{assert_close, assert_refused, seeded, toy};

#[test]
fn saved_keys_serve_as_those_in_memory() {
    for format in [Format::Binary, Format::Json] {
        let folder = tempfile::tempdir().unwrap();
        let file = |name| folder.path().join(name);
        let (context, secret) = seeded(&toy(2).slots(4));
        let set = KeySet::new().multiplication().sums(4);
        context.save(file("context"), format).unwrap();
        secret.save(file("secret"), format).unwrap();
        secret.public_key().unwrap().save(file("public"), format).unwrap();
        secret.save_multiplication_key(file("mult"), format).unwrap();

        let context = Context::load(file("context")).unwrap();
        let secret = SecretKey::load(&context, file("secret")).unwrap();
        secret.save_rotation_keys(&set, file("rotations"), format).unwrap();
        let keys = EvalKeys::load(&context, [file("mult"), file("rotations")]).unwrap();
        let eval = Evaluator::new(&context, keys, Device::cpu()).unwrap();
        let x = PublicKey::load(&context, file("public")).unwrap().encrypt([1.0, 2.0]).unwrap();
        let norm = eval.inner_product(&x, &x, 4).unwrap();
        assert_close(&secret.decrypt(&norm).unwrap(), &[5.0; 4], 1e-9);

        if format == Format::Binary {
            let size = |name| fs::metadata(file(name)).unwrap().len();
            let ratio =
                (size("mult") + size("rotations")) as f64 / set.bytes(&context).unwrap() as f64;
            assert!((1.0..1.1).contains(&ratio), "{ratio}");
        }
    }
}

#[test]
fn a_secret_key_file_is_private_and_never_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("secret");
    let (context, secret) = seeded(&toy(1));
    secret.save(&path, Format::Binary).unwrap();
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    }
    let before = fs::read(&path).unwrap();
    assert_refused(SecretKey::generate(&context).unwrap().save(&path, Format::Binary), "exist");
    assert_eq!(fs::read(&path).unwrap(), before);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_secret_key_with_one_flipped_bit_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("secret");
    let (context, secret) = seeded(&toy(1));
    secret.save(&path, Format::Json).unwrap();
    let mut text = fs::read(&path).unwrap();
    let long_numbers =
        text.windows(14).enumerate().filter(|(_, w)| w.iter().all(u8::is_ascii_digit));
    let places: Vec<_> = long_numbers.map(|(place, _)| place + 13).collect();
    text[places[places.len() / 2]] ^= 1;
    fs::write(&path, text).unwrap();
    assert_refused(SecretKey::load(&context, &path), "damaged");
}

#[test]
fn a_refused_key_set_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let (_, secret) = seeded(&toy(1));
    for (set, words) in [(KeySet::new(), "no keys"), (KeySet::new().bootstrap(8), "settings")] {
        let path = folder.path().join("keys");
        assert_refused(secret.save_rotation_keys(&set, path, Format::Binary), words);
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}
