//! From an ONNX file to decrypted outputs.

use std::fs;

use ferrofhe::inference::Array;

use crate::desk::Desk;

const COMPILE: &str =
    "compile model.onnx --samples samples.npy --out compiled --ring-dimension 64 --allow-insecure";

#[test]
fn a_model_runs_from_compile_to_decrypt_and_each_step_can_be_repeated() {
    let desk = Desk::fixture("inference-1");
    desk.run(COMPILE).prints("held-out samples");
    desk.run(&format!("{COMPILE} --svg compiled/levels.svg --layers"))
        .prints("polynomial of degree");
    assert!(desk.read("compiled/levels.svg").starts_with(b"<svg"));
    assert!(
        desk.run("keygen --for compiled/client.json --out keys")
            .ok()
            .err
            .contains("under 128 bits")
    );
    desk.run("encrypt inputs.npy --for compiled/client.json --key keys/public-key.bin --out x")
        .ok();
    fs::rename(desk.path("keys/secret-key.bin"), desk.path("secret")).unwrap();
    assert!(
        desk.run("infer compiled/model.bin --keys keys --in x --out y")
            .ok()
            .err
            .contains("layer 2 of")
    );
    desk.run("decrypt y --for compiled/client.json --key secret --out outputs.npy").ok();
    desk.run("simulate compiled/model.bin --in inputs.npy --out simulated.csv").ok();
    let piped = "$0 infer compiled/model.bin --keys keys --in - --out - <x | $0 decrypt - --for compiled/client.json --key secret >piped.csv";
    desk.shell(piped).ok();

    let expected = Array::load(desk.path("expected.npy")).unwrap();
    for name in ["outputs.npy", "simulated.csv", "piped.csv"] {
        let found = Array::load(desk.path(name)).unwrap();
        assert_eq!(found.shape(), expected.shape());
        assert!(
            found.values().iter().zip(expected.values()).all(|(a, b)| (a - b).abs() < 1e-3),
            "{name}"
        );
    }
    desk.run("info y").prints("encrypted outputs");
    desk.run("info compiled/model.bin").prints("a compiled model");
}

#[test]
fn mistakes_are_refused_and_write_nothing() {
    let desk = Desk::fixture("inference-1");
    let before = desk.listing();
    desk.run("compile samples.npy --samples samples.npy --out z")
        .refused("samples.npy: this is not an ONNX model");
    desk.run("compile model.onnx --samples samples.npy --out z --ring-dimension 64")
        .refused("--allow-insecure");
    desk.run(&format!("{COMPILE} --batch 3")).refused("power of two");
    desk.run(&format!("{COMPILE} --svg secret-key.bin")).refused("secret key");
    desk.run("keygen --for model.bin --out z").refused("not the client.json");
    assert_eq!(desk.run("keygen --for client.json --out z --depth 3").status, Some(2));
    desk.run("encrypt expected.npy --for client.json --key public-key.bin --out z")
        .refused("shape");
    desk.run("infer model.onnx --keys . --in x --out z")
        .refused("not a model from `ferrofhe compile`");
    desk.run("infer model.bin --keys . --in x --out model.bin").refused("may not replace an input");
    desk.run("decrypt y --key secret-key.bin --out z").refused("--for client.json");
    assert_eq!(desk.listing(), before);
}

#[test]
fn the_demo_classifies_its_pictures() {
    Desk::empty()
        .run("demo --model --insecure-log-n 11 --backend cpu")
        .prints("32 of 32 are right");
}
