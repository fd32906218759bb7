//! Stored files, and damaged ones.
//!
//! The fixture `inference-1` has version 1 of each format. onnxruntime gave its `expected.npy`.

use std::fs;
use std::path::{Path, PathBuf};

use ferrofhe::inference::{Array, Bundle, Client, Model, read_for_fuzzing};
use ferrofhe::{Device, EvalKeys, Evaluator, SecretKey, Source, TableFormat};

use crate::network::{assert_near, assert_refused, toy};

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/inference-1").join(name)
}

fn bytes(name: &str) -> Vec<u8> {
    fs::read(stored(name)).unwrap()
}

fn array(name: &str) -> Array {
    Array::load(stored(name)).unwrap()
}

#[test]
fn stored_files_still_run_with_their_stored_keys() {
    let (model, client) =
        (Model::load(stored("model.bin")).unwrap(), Client::load(stored("client.json")).unwrap());
    assert!(
        model.to_bytes().unwrap() == bytes("model.bin")
            && client.to_json().as_bytes() == bytes("client.json")
    );
    let (context, expected) = (client.context(), array("expected.npy"));
    let secret = SecretKey::load(context, stored("secret-key.bin")).unwrap();
    let eval = Evaluator::new(
        context,
        EvalKeys::load(context, ["mult-key.bin", "rotation-keys.bin"].map(stored)).unwrap(),
        Device::cpu(),
    )
    .unwrap();
    let fresh = model.infer(&eval, &Bundle::load(&client, stored("x")).unwrap()).unwrap();
    for outputs in [fresh, Bundle::load(&client, stored("y")).unwrap()] {
        assert_near(client.decrypt(&secret, &outputs).unwrap().values(), expected.values(), 1e-3);
    }
}

#[test]
fn weights_in_another_file_must_lie_in_the_models_folder() {
    let (samples, onnx) = (array("samples.npy"), bytes("model.onnx"));
    let model = toy(32).compile_file(stored("model.onnx"), &samples).unwrap();
    assert_near(
        model.simulate(&array("inputs.npy")).unwrap().values(),
        array("expected.npy").values(),
        1e-3,
    );
    assert_refused(toy(32).compile(&onnx, &samples), "compile the model from its path");

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.onnx");
    let at = onnx.windows(12).position(|name| name == b"weights.data").unwrap();
    fs::write(&path, [&onnx[..at], b"../ghts.data", &onnx[at + 12..]].concat()).unwrap();
    assert_refused(toy(32).compile_file(&path, &samples), "in the model's folder");
    #[cfg(unix)]
    {
        fs::write(&path, &onnx).unwrap();
        std::os::unix::fs::symlink(stored("weights.data"), folder.path().join("weights.data"))
            .unwrap();
        assert_refused(toy(32).compile_file(&path, &samples), "in the model's folder");
    }
}

#[test]
fn a_cut_or_changed_file_is_refused() {
    let client = Client::load(stored("client.json")).unwrap();
    type Reader<'a> = &'a dyn Fn(&[u8]) -> ferrofhe::Result<()>;
    let readers: [(&str, Reader); 2] = [
        ("model.bin", &|bytes| Model::from_bytes(bytes).map(drop)),
        ("y", &|bytes| Bundle::from_bytes(&client, bytes).map(drop)),
    ];
    for (name, read) in readers {
        let whole = bytes(name);
        let changed = |at: usize| [&whole[..at], &[whole[at] ^ 2], &whole[at + 1..]].concat();
        [5, 20, whole.len() - 1]
            .iter()
            .for_each(|&end| assert_refused(read(&whole[..end]), "truncated"));
        assert_refused(read(&[&whole[..], b"!"].concat()), "more data");
        assert_refused(read(&changed(12)), "this is not a");
        assert_refused(read(&changed(16)), "version");
        assert_refused(read(&changed(27)), "past the limit");
        assert_refused(read(&changed(whole.len() / 2)), "checksum");
    }
    let edited = client.to_json().replace("\"multiplication\": true", "\"multiplication\": false");
    assert_refused(Client::from_bytes(edited.as_bytes()), "edited");
}

/// The body of a model goes in with a right checksum, as from someone who means harm.
#[test]
fn no_changed_byte_makes_a_reader_panic() {
    let (model, npy) = (bytes("model.bin"), bytes("inputs.npy"));
    let nodes = 28 + 4 + bytes("client.json").len();
    let files =
        [(&model[28..model.len() - 4], nodes - 28), (&bytes("inline.onnx"), 0), (&npy[..], 0)];
    for (whole, start) in files {
        assert!(read_for_fuzzing(whole).iter().any(Result::is_ok));
        for (at, byte) in (start..whole.len()).zip([0, 1, 0x7F, 0xFF, 3].into_iter().cycle()) {
            let mut changed = whole.to_vec();
            changed[at] = byte;
            for error in read_for_fuzzing(&changed).into_iter().filter_map(Result::err) {
                assert!(!error.to_string().contains(char::is_control), "{error:?}");
            }
        }
    }
}

#[test]
fn arrays_keep_their_shape_and_may_be_in_fortrans_order() {
    let array = Array::new([2, 1, 3, 2], Vec::from_iter((0..12).map(f64::from))).unwrap();
    let read = |bytes: &[u8]| Array::from_source(&Source::from_bytes(bytes).unwrap());
    let mut file = Vec::new();
    array.write_to(&mut file, TableFormat::Npy).unwrap();
    assert_eq!(read(&file).unwrap(), array);
    let at = file.windows(5).position(|word| word == b"False").unwrap();
    file[at..at + 5].copy_from_slice(b"True ");
    assert_eq!(
        read(&file).unwrap().values(),
        [0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11].map(f64::from)
    );
    assert_refused(read(&file[..file.len() - 1]), "truncated");
    assert_eq!(
        read(b"year,price\n1999,5\n2004,7\n").unwrap(),
        Array::new([2, 2], [1999.0, 5.0, 2004.0, 7.0]).unwrap()
    );
}
