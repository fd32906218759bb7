//! Results on OpenFHE's keys and ciphertexts, against the limbs that OpenFHE computed.

use ferrofhe::{Device, EvalKeys, Evaluator};

use crate::*;

fn evaluator(set: &str, folder: &Path) -> Evaluator {
    let context = context_of(set);
    let keys =
        EvalKeys::load(&context, ["mult-key", "rotation-keys"].map(|name| folder.join(name)));
    Evaluator::new(&context, keys.unwrap(), Device::cpu()).unwrap()
}

/// An evaluator, and a way to load the set's ciphertexts.
fn open(set: &str) -> (Evaluator, impl Fn(&str) -> Ciphertext) {
    let (folder, context) = (fixture(set), context_of(set));
    (evaluator(set, &folder), move |name| Ciphertext::load(&context, folder.join(name)).unwrap())
}

#[test]
fn primitives_give_openfhes_limbs_in_every_mode() {
    for mode in ["FIXEDMANUAL", "FIXEDAUTO", "FLEXIBLEAUTO", "FLEXIBLEAUTOEXT"] {
        let (eval, load) = open(mode);
        let (x, y) = (&load("x"), &load("y"));
        let results = [
            ("sum", eval.add(x, y)),
            ("difference", eval.sub(x, y)),
            ("negation", eval.neg(x)),
            ("shifted", eval.sub(x, 0.625)),
            ("scaled", eval.mul(x, -2.3)),
            ("product", eval.mul(x, y)),
            ("squared", eval.square(x)),
            ("rescaled", eval.rescale(&load("product"))),
            ("rotated", eval.rotate(x, 1)),
        ];
        for (name, result) in results {
            assert!(content(&result.unwrap()) == content(&load(name)), "{mode}: {name}");
        }
    }
}

/// The older JSON sets also have one special prime fewer than release 1.6.1 would take.
#[test]
fn every_release_and_format_gives_openfhes_product() {
    for (release, (name, format)) in RELEASES.iter().flat_map(|r| FORMATS.map(|f| (r, f))) {
        let set = format!("{release}-{name}");
        let (eval, load) = open(&set);
        let [x, y] = ["x", "y"].map(|name| eval.load(fixture(&set).join(name)).unwrap());
        let ours = written(|path| eval.save(&eval.mul(&x, &y)?, path));
        assert!(ours == written(|path| load("product").save(path, format)), "{set}");
    }
}

#[test]
fn each_owner_in_a_key_file_gets_their_own_keys() {
    let (eval, load) = open("crowd");
    for owner in ["first", "second"] {
        let result = eval.rotate(&eval.square(&load(owner)).unwrap(), 1).unwrap();
        assert!(content(&result) == content(&load(&format!("{owner}-result"))), "{owner}");
    }
    assert_refused(eval.load(fixture("crowd/stranger")), "another context");
}

#[test]
fn noise_flooding_stops_decryption_alone() {
    let (eval, load) = open("refused/flooding");
    assert!(content(&eval.mul(&load("x"), &load("y")).unwrap()) == content(&load("product")));
    let secret = ferrofhe::SecretKey::load(eval.context(), fixture("refused/flooding/secret-key"));
    assert_refused(secret, "NOISE_FLOODING_DECRYPT");
}

#[test]
fn a_key_file_may_be_replaced_but_not_rewritten() {
    let (set, folder) = ("FIXEDAUTO", tempfile::tempdir().unwrap());
    let [mult, rotation] = ["mult-key", "rotation-keys"].map(|name| {
        fs::write(folder.path().join(name), bytes_of(&format!("{set}/{name}"))).unwrap();
        folder.path().join(name)
    });
    let (eval, load) = (evaluator(set, folder.path()), open(set).1);
    eval.save(&load("x"), mult).unwrap();
    assert!(content(&eval.square(&load("x")).unwrap()) == content(&load("squared")));

    fs::write(&rotation, bytes_of("FLEXIBLEAUTO/rotation-keys")).unwrap();
    // A file system's clock may not have ticked yet.
    let later = std::time::SystemTime::now() + std::time::Duration::from_secs(5);
    fs::File::options().write(true).open(rotation).unwrap().set_modified(later).unwrap();
    assert_refused(eval.rotate(&load("x"), 1).and_then(|_| eval.wait()), "changed");
}
