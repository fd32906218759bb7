//! Bytes, readers, writers and base64, in place of files.

use std::io::{self, Read};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use ferrofhe::{Error, FileInfo, FileKind, FileProblem, KeySet, Parameters, PublicKey, Source};

use crate::*;

#[test]
fn a_client_and_a_server_can_exchange_bytes_alone() {
    for (_, format) in FORMATS {
        // Large enough that the keys span many chunks of memory.
        let parameters = Parameters::new(2).ring_dimension(2048).slots(2).allow_insecure();
        let made = parameters.build().unwrap();
        let context = Context::read_from(&made.to_bytes(format).unwrap()[..]).unwrap();
        let secret = SecretKey::generate(&made).unwrap().to_bytes(format).unwrap();
        let secret = SecretKey::from_bytes(&context, &secret).unwrap();
        let public = secret.public_key().unwrap().to_bytes(format).unwrap();
        let public = PublicKey::read_from(&context, &public[..]).unwrap();
        let mut keys = Vec::new();
        secret.write_multiplication_key(&mut keys, format).unwrap();
        secret.write_rotation_keys(&KeySet::new().rotations([1]), &mut keys, format).unwrap();

        let keys = EvalKeys::read_from(&context, &keys[..]).unwrap();
        let eval = Evaluator::new(&context, keys, Device::cpu()).unwrap();
        let request = public.encrypt([19.99, 2024.0]).unwrap().to_bytes(format).unwrap();
        let x = eval.load_bytes(&request).unwrap();
        let reply = eval.to_bytes(&eval.rotate(&eval.square(&x).unwrap(), 1).unwrap()).unwrap();
        assert_eq!(FileInfo::from_bytes(&reply).unwrap().format(), format);
        let z = secret.decrypt(&Ciphertext::from_bytes(&context, &reply).unwrap()).unwrap();
        assert!((z[0] - 4_096_576.0).abs() < 1e-3 && (z[1] - 399.6001).abs() < 1e-3, "{z:?}");
    }
}

#[test]
fn bytes_are_those_of_the_file() {
    let (context, bytes) = (context_of("1.6.1-binary"), bytes_of("1.6.1-binary/x"));
    let x = Ciphertext::from_bytes(&context, &bytes).unwrap();
    assert!(x.to_bytes(Format::Binary).unwrap() == bytes);
    assert!(context.to_bytes(Format::Binary).unwrap() == bytes_of("1.6.1-binary/context"));
}

#[test]
fn evaluation_keys_are_written_and_read_back() {
    for (set, format) in [("crowd", Format::Json), ("1.6.1-encapsulated", Format::Binary)] {
        let context = context_of(set);
        let bytes =
            EvalKeys::load_folder(&context, fixture(set)).unwrap().to_bytes(format).unwrap();
        assert!(EvalKeys::from_bytes(&context, &bytes).unwrap().to_bytes(format).unwrap() == bytes);
    }
    // The key to the ephemeral secret is held over other primes, and must return to OpenFHE's.
    let set = "1.6.1-encapsulated";
    let original = bytes_of(&format!("{set}/rotation-keys"));
    let bytes = EvalKeys::from_bytes(&context_of(set), &original).unwrap().to_bytes(Format::Binary);
    let bytes = bytes.unwrap();
    let limbs = |bytes: &[u8]| -> std::collections::BTreeSet<Vec<u8>> {
        let starts = bytes.windows(13).enumerate();
        let starts = starts.filter(|(_, at)| *at == [0, 0, 0, 0x40, 1, 0, 1, 0, 0, 0, 0, 0, 0]);
        starts.map(|(at, _)| bytes[at + 13..][..8 * 256].to_vec()).collect()
    };
    let (before, after) = (limbs(&original), limbs(&bytes));
    assert!(before.len() > 20 && before == after);

    let (set, context) = ("FIXEDAUTO", context_of("FIXEDAUTO"));
    let keys = EvalKeys::load_folder(&context, fixture(set)).unwrap();
    let keys = EvalKeys::from_bytes(&context, &written(|path| keys.save(path, Format::Binary)));
    let expected = |i| (((i + 1) % 16) as f64 / 16.0 - 0.5).powi(2);
    assert_computes(set, keys.unwrap(), |eval, x| eval.rotate(&eval.square(x)?, 1), expected);
    let none = EvalKeys::none(&context).to_bytes(Format::Binary).unwrap();
    assert_eq!(format!("{:?}", EvalKeys::from_bytes(&context, &none).unwrap()), "{}");
}

#[test]
fn errors_about_bytes_are_typed_as_those_about_files() {
    let bytes = bytes_of("1.6.1-binary/context");
    let error = Context::from_bytes(&bytes[..100]).unwrap_err();
    assert!(matches!(error, Error::File { problem: FileProblem::Truncated, .. }));
    assert!(error.to_string().starts_with("the data is truncated"), "{error}");
    let named = Source::from_bytes(&bytes[..100]).unwrap().named("request 7");
    assert_refused(Context::from_source(&named), "request 7: the file is truncated");
    let full = context_of("1.6.1-binary").write_to(&mut [0; 10][..], Format::Binary);
    assert!(matches!(full, Err(Error::Io { .. })));
}

#[test]
fn an_endless_reader_is_refused_after_little_reading() {
    let (context, x) = (context_of("1.6.1-binary"), bytes_of("1.6.1-binary/x"));
    for (start, filler) in [(&x[..], 0), (&x[..], b' '), (&x[..200], 0xFF), (&[], 1), (b"{", b'[')]
    {
        let mut endless = start.chain(io::repeat(filler)).take(u64::MAX);
        assert!(Ciphertext::read_from(&context, &mut endless).is_err());
        assert!(u64::MAX - endless.limit() < 1 << 20, "{filler}");
    }
    assert_refused(ferrofhe::Table::read_from(io::repeat(b'7')), "limited to 128 MiB");
}

#[test]
fn base64_text_is_read_however_it_was_wrapped() {
    for (name, format) in FORMATS {
        let set = format!("1.6.1-{name}");
        let (context, bytes) = (context_of(&set), bytes_of(&format!("{set}/x")));
        let expected = content(&Ciphertext::from_bytes(&context, &bytes).unwrap());
        let text = STANDARD.encode(&bytes);
        let lines: Vec<_> =
            text.as_bytes().chunks(76).map(|line| str::from_utf8(line).unwrap()).collect();
        let quoted = [format!("\"{text}\"\n"), format!("b'{text}'")];
        for text in quoted.into_iter().chain([lines.join("\r\n"), URL_SAFE_NO_PAD.encode(&bytes)]) {
            let source = Source::read_from(text.as_bytes()).unwrap();
            assert_eq!(source.format().unwrap(), Some(format));
            assert!(content(&Ciphertext::from_source(&context, &source).unwrap()) == expected);
        }
        assert_refused(Ciphertext::from_bytes(&context, &text.as_bytes()[..1001]), "truncated");
        let spoilt = format!("{}*{}", &text[..500], &text[500..]);
        assert_refused(Ciphertext::from_bytes(&context, spoilt.as_bytes()), "base64");
    }
    for table in ["AGE\n1\n2\n3\n4\n5\n6\n7\n8\n9\n10", "eyes\n1\n2", "1234567890123456"] {
        assert_eq!(Source::from_bytes(table.as_bytes()).unwrap().format().unwrap(), None);
    }
}

#[test]
fn a_file_is_described_without_its_context() {
    use FileKind::*;
    let kinds = [Context, PublicKey, SecretKey, Ciphertext, EvalKeys, EvalKeys];
    for ((name, words), kind) in KINDS.into_iter().zip(kinds) {
        let info = FileInfo::load(fixture("1.6.1-binary").join(name)).unwrap();
        assert_eq!((info.kind(), info.context().unwrap().depth()), (kind, 4));
        assert_eq!(info.key_tags().len(), usize::from(kind != Context));
        assert!(info.to_string().starts_with(&format!("kind            {words}\n")));
    }
    assert_refused(FileInfo::from_bytes(b"ferrofhe of the future"), "this kind of ferrofhe file");
}
