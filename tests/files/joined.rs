//! Several objects in one file, and several files of keys.

use crate::*;

#[test]
fn joined_key_files_are_all_read() {
    let (set, context) = ("FIXEDAUTO", context_of("FIXEDAUTO"));
    let [mult, rotation] =
        ["mult-key", "rotation-keys"].map(|name| bytes_of(&format!("{set}/{name}")));
    let json =
        |bytes| EvalKeys::from_bytes(&context, bytes).unwrap().to_bytes(Format::Json).unwrap();
    let foreign = bytes_of("crowd/mult-key");
    for parts in [
        [&mult[..], &rotation, b""],
        [&json(&rotation), b"\n", &json(&mult)],
        [&foreign, &json(&mult), &rotation],
    ] {
        let keys = EvalKeys::from_bytes(&context, &parts.concat()).unwrap();
        let expected = |i| (((i + 1) % 16) as f64 / 16.0 - 0.5).powi(2);
        assert_computes(set, keys, |eval, x| eval.rotate(&eval.square(x)?, 1), expected);
    }
    assert_refused(
        EvalKeys::from_bytes(&context, &[&mult, &rotation[..900]].concat()),
        "truncated",
    );
}

#[test]
fn anything_else_after_an_object_is_refused() {
    for (format, _) in FORMATS {
        let file = |name| bytes_of(&format!("1.6.1-{format}/{name}"));
        for (name, _) in KINDS {
            let read = |tail: &[u8]| ferrofhe::FileInfo::from_bytes(&[&file(name), tail].concat());
            assert!(read(b"\r\n").is_ok());
            assert_refused(read(&file("y")), "a ciphertext follows at byte");
            assert_refused(read(&file("secret-key")), "a secret key follows");
            for junk in [&b"\0"[..], b"junk", b"}", br#"{"note": "hello"}"#] {
                assert_refused(read(junk), "unknown data follows");
            }
        }
    }
}

#[test]
fn a_folder_gives_its_evaluation_keys_whatever_their_names() {
    let (set, folder) = ("FIXEDAUTO", tempfile::tempdir().unwrap());
    let put = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();
    for (index, (name, _)) in KINDS.into_iter().enumerate() {
        put(&index.to_string(), &bytes_of(&format!("{set}/{name}")));
    }
    put("mult-key.bin", b"1,2,3");
    put("notes.json", br#"{"client": "a"}"#);
    put("empty", b"");
    put(".hidden", &bytes_of("crowd/mult-key"));
    fs::create_dir(folder.path().join("old")).unwrap();
    let sources = EvalKeys::sources_in(&folder).unwrap();
    assert_eq!(Vec::from_iter(sources.iter().map(|s| s.name().file_name().unwrap())), ["4", "5"]);

    put("5", &bytes_of(&format!("{set}/rotation-keys"))[..900]);
    assert_refused(EvalKeys::load_folder(&context_of(set), &folder), "truncated");
    assert_refused(EvalKeys::load_folder(&context_of(set), fixture("absent")), "absent");
}
