#![no_main]

// The bytes as an ONNX model, an array, a client.json, a compiled model and a bundle.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for error in ferrofhe::inference::read_for_fuzzing(bytes).into_iter().filter_map(Result::err) {
        assert!(!error.to_string().contains(char::is_control), "{error:?}");
    }
});
