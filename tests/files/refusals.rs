//! Sound files that are the wrong ones.

use ferrofhe::read_every_residue;

use crate::*;

#[test]
fn other_schemes_modes_and_releases_are_named() {
    let names = [("bfv", "BFV scheme"), ("bgv", "BGV scheme"), ("1.2.3", "OpenFHE 1.2 or older")];
    for ((name, words), (format, _)) in names.iter().flat_map(|n| FORMATS.map(|f| (n, f))) {
        assert_refused(Context::load(fixture(&format!("refused/{name}-{format}"))), words);
    }
    for (name, _) in KINDS {
        assert_refused(read_every_residue(&fixture("refused/bv").join(name)), "BV key switching");
    }
    let bv_key = [fixture("refused/bv/mult-key")];
    assert_refused(EvalKeys::load(&context_of("1.6.1-binary"), bv_key), "BV key switching");
}

/// Release 1.3.0 has the later parameters, and the same ciphertext fields in another order.
#[test]
fn the_old_order_of_a_ciphertexts_fields_is_named() {
    let mut bytes = bytes_of("1.3.1-binary/x");
    let end = bytes.len() - 12;
    let fields = &mut bytes[end - 36..end];
    fields.rotate_left(4);
    fields[..12].rotate_right(4);
    assert_refused(read_every_residue(file_with(bytes).path()), "OpenFHE 1.3.0");
}

#[test]
fn each_kind_is_refused_where_another_is_wanted() {
    for (format, _) in FORMATS {
        let set = format!("1.6.1-{format}");
        let context = context_of(&set);
        for (name, kind) in KINDS {
            let path = fixture(&set).join(name);
            let is_keys = kind.ends_with("keys");
            let words = match name {
                "secret-key" => "should not be on a server".into(),
                _ => format!("holds {}, not", if is_keys { "evaluation keys" } else { kind }),
            };
            if name != "context" {
                assert_refused(Context::load(&path), &words);
            }
            if name != "x" {
                assert_refused(Ciphertext::load(&context, &path), &words);
            }
            if !is_keys {
                assert_refused(EvalKeys::load(&context, [&path]), &words);
            }
        }
    }
}

#[test]
fn files_of_another_context_say_what_differs() {
    let context = context_of("FIXEDAUTO");
    assert_refused(Ciphertext::load(&context, fixture("1.6.1-binary/x")), "the ring dimension");
    assert_refused(Ciphertext::load(&context, fixture("FIXEDMANUAL/x")), "the scaling technique");
    assert_refused(EvalKeys::load(&context, [fixture("crowd/mult-key")]), "another context");
}

#[test]
fn what_is_no_openfhe_file_is_refused() {
    assert_refused(Context::load(file_with("1,2,3\n")), "not an OpenFHE file");
    assert_refused(Context::load(file_with(r#"{"depth": 3, "ring": 64}"#)), "not an OpenFHE file");
    assert_refused(Context::load(file_with([0, 0x40, 0, 0, 0, 0x80, 0, 0, 1])), "big-endian");
    assert_refused(Context::load(fixture("crowd")), "directory");
    assert_refused(Context::load(fixture("absent")), "absent");
}

/// Release 1.0 has a flag after each ring dimension, and 1.1 has a modulus after the primes.
#[test]
fn the_layouts_of_early_releases_are_not_called_damaged() {
    let json = String::from_utf8(bytes_of("refused/1.2.3-json")).unwrap().replace([' ', '\n'], "");
    let flagged = json.replace(r#""rd":16,"#, r#""rd":16,"2n":true,"#);
    assert_refused(Context::from_bytes(flagged.as_bytes()), "OpenFHE 1.0 or older");
    let with_modulus = json.replace(r#"]}}},"enp""#, r#"],"m":{"v":[0],"m":0}}}},"enp""#);
    assert_refused(Context::from_bytes(with_modulus.as_bytes()), "OpenFHE 1.1 or older");

    let binary = bytes_of("refused/1.2.3-binary");
    let inserted = |at: usize, bytes: &[u8]| [&binary[..at], bytes, &binary[at..]].concat();
    let ring = binary.windows(8).position(|at| at == [32, 0, 0, 0, 16, 0, 0, 0]).unwrap() + 8;
    assert_refused(Context::from_bytes(&inserted(ring, &[1])), "OpenFHE 1.0 or older");
    // The last pointer to a declared type is that to the encoding, which follows the primes.
    let encoding = binary.windows(8).rposition(|at| matches!(at, [0, 0, 0, 0x40, _, 0, 0, 0x80]));
    let zero = [&1u64.to_le_bytes()[..], &[0; 12]].concat();
    assert_refused(
        Context::from_bytes(&inserted(encoding.unwrap(), &zero)),
        "OpenFHE 1.1 or older",
    );
}

#[test]
fn a_vector_of_objects_is_named() {
    let context = context_of("1.6.1-binary");
    for (name, words) in
        [("x", "std::vector of ciphertexts"), ("public-key", "std::vector of keys")]
    {
        let binary = bytes_of(&format!("1.6.1-binary/{name}"));
        let json = String::from_utf8(bytes_of(&format!("1.6.1-json/{name}"))).unwrap();
        let object = json.split_once(':').unwrap().1.trim_end().strip_suffix('}').unwrap();
        for depth in [1, 2] {
            let counts = 1u64.to_le_bytes().repeat(depth);
            let vector = [&[1], &counts[..], &binary[1..]].concat();
            assert_refused(Ciphertext::from_bytes(&context, &vector), words);
            let vector =
                format!(r#"{{"value0":{}{object}{}}}"#, "[".repeat(depth), "]".repeat(depth));
            assert_refused(Ciphertext::from_bytes(&context, vector.as_bytes()), words);
        }
    }
}
