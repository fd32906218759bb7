//! Sound files of every release, in both formats.

use ferrofhe::read_every_residue;
use serde_json::Value;

use crate::*;

fn tree(json: &[u8]) -> Value {
    serde_json::from_slice(json).unwrap()
}

#[test]
fn every_kind_is_recognized_and_read_to_its_end() {
    let sets = RELEASES.map(|release| FORMATS.map(|(format, _)| format!("{release}-{format}")));
    let encapsulated = ["1.5.1", "1.6.1"].map(|release| format!("{release}-encapsulated"));
    for set in sets.iter().flatten().chain(&encapsulated) {
        for (name, kind) in KINDS {
            assert_eq!(read_every_residue(&fixture(set).join(name)).unwrap(), kind);
        }
        let keys = ["mult-key", "rotation-keys"].map(|name| fixture(set).join(name));
        EvalKeys::load(&context_of(set), keys).unwrap();
    }
}

#[test]
fn contexts_are_written_back_as_openfhe_wrote_them() {
    for release in RELEASES {
        let name = |count, format| format!("bootstrap/{release}-{count}-{format}");
        for (count, (format, _)) in [1, 2].into_iter().flat_map(|n| FORMATS.map(|f| (n, f))) {
            let context = Context::load(fixture(&name(count, format))).unwrap();
            let binary = written(|path| context.save(path, Format::Binary));
            assert!(binary == bytes_of(&name(count, "binary")), "{}", name(count, format));
            let json = written(|path| context.save(path, Format::Json));
            assert_eq!(tree(&json), tree(&bytes_of(&name(count, "json"))));
        }
    }
}

#[test]
fn a_fresh_ciphertext_is_written_back_as_openfhe_wrote_it() {
    let load = |set| Ciphertext::load(&context_of(set), fixture(set).join("x")).unwrap();
    let x = load("1.6.1-binary");
    assert_eq!((x.slots(), x.levels_left()), (32, 4));
    assert!(content(&x) == bytes_of("1.6.1-binary/x"));
    let json = written(|path| load("1.6.1-json").save(path, Format::Json));
    assert_eq!(tree(&json), tree(&bytes_of("1.6.1-json/x")));
}

#[test]
fn ciphertexts_survive_a_change_of_format() {
    for set in RELEASES.map(|release| format!("{release}-binary")) {
        let context = context_of(&set);
        let product = Ciphertext::load(&context, fixture(&set).join("product")).unwrap();
        let json = file_with(written(|path| product.save(path, Format::Json)));
        assert!(content(&Ciphertext::load(&context, json).unwrap()) == content(&product));
    }
}

#[test]
fn json_may_have_passed_through_an_editor() {
    let context = context_of("1.6.1-json");
    let load = |text: &str| content(&Ciphertext::load(&context, file_with(text)).unwrap());
    let text = String::from_utf8(bytes_of("1.6.1-json/x")).unwrap();
    let edits = [
        format!("\u{feff}{}\r\n", text.replace('\n', "\r\n")),
        text.replace("    ", "\t").replace(',', " ,").replace("\":", "\" :"),
        text.replace([' ', '\n'], ""),
        text.replace("lbcrypto", "\\u006cbcrypto"),
    ];
    assert!(edits.iter().all(|edited| load(edited) == load(&text)));
}

/// A C++ client's class versions depend on the headers that it included.
#[test]
fn any_class_may_be_of_version_0_or_1() {
    for ((name, kind), (from, to)) in KINDS.into_iter().flat_map(|k| [(k, (0, 1)), (k, (1, 0))]) {
        let text = String::from_utf8(bytes_of(&format!("1.6.1-json/{name}"))).unwrap();
        let edited = text.replace(&format!("version\": {from}"), &format!("version\": {to}"));
        assert_eq!(read_every_residue(file_with(edited).path()).unwrap(), kind);

        // In binary, these words lie before the context and after the last key tag.
        let mut bytes = bytes_of(&format!("refused/flooding/{name}"));
        let is_tag = |at: &[u8]| at[0] == 32 && at[8..].iter().all(u8::is_ascii_hexdigit);
        let after_tag = bytes.windows(40).rposition(is_tag).map(|at| at + 40);
        match name {
            "context" | "x" | "public-key" => bytes[9] = to,
            "secret-key" => bytes[after_tag.unwrap()] = to,
            "mult-key" => bytes[after_tag.unwrap() + 8] = to,
            _ => continue,
        }
        assert_eq!(read_every_residue(file_with(bytes).path()).unwrap(), kind);
    }
}
