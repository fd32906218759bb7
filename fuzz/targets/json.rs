#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if !bytes.starts_with(&[1]) {
        ferrofhe_fuzz::read(bytes);
    }
});
