#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| ferrofhe::cli::parse_for_fuzzing(bytes));
