//! What an output may and may not replace.

use base64::Engine;
use ferrofhe::{KeySet, Outputs, Table};

use crate::*;

/// Secret keys in every shape that a file can have one.
fn secret_keys() -> Vec<Vec<u8>> {
    let sets = ["1.6.1-binary", "1.3.1-json", "refused/bv", "switching/1.6.1-binary"];
    let mut keys = sets.map(|set| bytes_of(&format!("{set}/secret-key"))).to_vec();
    keys.push(base64::engine::general_purpose::STANDARD.encode(&keys[0]).into());
    keys.push(keys[0][..300].to_vec());
    keys.push([&keys[0][..], b"junk"].concat());
    keys.push([bytes_of("1.6.1-binary/x"), keys[0].clone()].concat());
    keys
}

#[test]
fn no_library_call_replaces_a_secret_key() {
    let (context, format) = (context_of("FIXEDAUTO"), Format::Binary);
    let secret = SecretKey::generate(&context).unwrap();
    let (public, x) = (secret.public_key().unwrap(), secret.encrypt([1.0]).unwrap());
    let eval = Evaluator::new(&context, EvalKeys::none(&context), Device::cpu()).unwrap();
    let save_all = |path: &Path| {
        [
            context.save(path, format),
            public.save(path, format),
            public.save(path, format),
            x.save(path, format),
            eval.save(&x, path),
            secret.save_multiplication_key(path, format),
            secret.save_rotation_keys(&KeySet::new().conjugation(), path, format),
            EvalKeys::none(&context).save(path, format),
            Table::Vector(vec![1.0.into()]).save(path),
        ]
    };
    for key in secret_keys() {
        let file = file_with(&key);
        save_all(file.path()).into_iter().for_each(|outcome| assert_refused(outcome, "secret key"));
        assert!(fs::read(&file).unwrap() == key);
    }
    // Each of them replaces what the one before wrote.
    save_all(file_with("old").path()).into_iter().for_each(Result::unwrap);
}

#[test]
fn a_commands_output_replaces_no_key_and_no_context() {
    let mut precious = secret_keys();
    for (format, _) in FORMATS {
        let names = ["context", "public-key", "mult-key", "rotation-keys"];
        precious.extend(names.map(|name| bytes_of(&format!("1.6.1-{format}/{name}"))));
    }
    precious
        .extend(["refused/bfv-binary", "refused/1.2.3-json", "key-maps/rows-binary"].map(bytes_of));
    precious.push(b"ferrofhe bootstrap key".into());
    for bytes in precious {
        let file = file_with(bytes);
        assert_refused(Outputs::stage(&[file.path()], &[], &[]), "may not replace a key");
        assert_refused(Outputs::stage(&[], &[file.path()], &[]), "may not replace a key");
    }
    let x = bytes_of("1.6.1-binary/x");
    for bytes in [&x[..], &x[..500], b"", b"1,2", br#"{"statements": []}"#] {
        Outputs::stage(&[file_with(bytes).path()], &[], &[]).map(drop).unwrap();
    }
}

#[test]
fn an_input_is_replaced_only_by_its_own_kind() {
    let (x, table) = (file_with(bytes_of("1.6.1-binary/x")), file_with("1,2"));
    let (x, table) = (x.path(), table.path());
    Outputs::stage(&[x], &[], &[x, table]).map(drop).unwrap();
    assert_refused(Outputs::stage(&[], &[x], &[x]), "an input of another kind");
    assert_refused(Outputs::stage(&[table], &[], &[x, table]), "an input of another kind");
    assert_refused(Outputs::stage(&[x], &[x], &[]), "two outputs");
}

#[test]
fn a_key_that_appears_during_the_work_stops_every_output() {
    let folder = tempfile::tempdir().unwrap();
    let [a, b] = ["a", "b"].map(|name| folder.path().join(name));
    let outputs = Outputs::stage(&[&a, &b], &[], &[]).unwrap();
    fs::write(&b, bytes_of("1.6.1-binary/secret-key")).unwrap();
    assert_refused(outputs.commit(), "secret key");
    assert!(!a.exists() && fs::read(&b).unwrap() == bytes_of("1.6.1-binary/secret-key"));
}
