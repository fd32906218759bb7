//! Results on OpenFHE's keys and ciphertexts, against the limbs that OpenFHE computed.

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

#[test]
fn a_context_that_is_set_up_to_switch_schemes_serves_for_ckks() {
    for release in ["1.3.1", "1.6.1"] {
        let set = format!("switching/{release}-binary");
        for (name, kind) in KINDS {
            assert_eq!(ferrofhe::read_every_residue(&fixture(&set).join(name)).unwrap(), kind);
        }
        let keys = EvalKeys::load_folder(&context_of(&set), fixture(&set)).unwrap();
        assert_computes(&set, keys, |eval, x| eval.rotate(&eval.square(x)?, 1), |i| [4.0, 0.25][i]);
        for (format, _) in FORMATS {
            let context = Context::load(fixture(&format!("switching/{release}-enabled-{format}")));
            assert_eq!(context.unwrap().depth(), 2);
        }
    }
    let set = "switching/1.6.1-json";
    assert_computes(
        set,
        EvalKeys::none(&context_of(set)),
        |eval, x| eval.neg(x),
        |i| [-0.5, -2.0][i],
    );
}

#[test]
fn maps_of_row_and_column_sum_keys_load() {
    let context = context_of("key-maps");
    let [binary, json, columns] = ["rows-binary", "rows-json", "columns-binary"]
        .map(|name| bytes_of(&format!("key-maps/{name}")));
    // Without the shared pointer, as C++ writes `*keys`: the later objects' ids are one lower.
    let text = String::from_utf8(json.clone()).unwrap().replace([' ', '\n'], "");
    let list = &text[text.find('[').unwrap()..text.len() - 3];
    let lowered = list.split("\"id\":").enumerate().map(|(index, piece)| match index {
        0 => piece.to_owned(),
        _ => {
            let (id, rest) = piece.split_at(piece.find([',', '}']).unwrap());
            format!("\"id\":{}{rest}", id.parse::<u32>().unwrap() - 1)
        }
    });
    let plain = format!("{{\"value0\":{}}}", lowered.collect::<String>()).into_bytes();
    for (bytes, step) in [(binary, 4), (json, 4), (plain, 4), (columns, -1)] {
        let keys = EvalKeys::from_bytes(&context, &bytes).unwrap();
        let expected = |i| (i as i64 + step).rem_euclid(8) as f64;
        assert_computes("key-maps", keys, |eval, x| eval.rotate(x, step), expected);
    }
}
