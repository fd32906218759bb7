#![no_main]

use std::sync::LazyLock;

use ferrofhe::{Context, Device, EncryptOptions, EvalKeys, Evaluator, FileInfo, Result, SecretKey};

/// The owner of the stored key, which is the corpus's seed.
static SECRET: LazyLock<SecretKey> = LazyLock::new(|| {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/fixtures/extended-bootstrap");
    let context = Context::load_folder(folder).unwrap();
    SecretKey::load(&context, format!("{folder}/secret-key.bin")).unwrap()
});

/// Makes the header's checksum right, since the fuzzer would never get past it.
fn reseal(bytes: &mut [u8]) -> Option<()> {
    let end = 32 + u32::from_le_bytes(*bytes.get(28..)?.first_chunk()?) as usize;
    let checksum = crc32fast::hash(bytes.get(..end)?);
    bytes.get_mut(end..end + 4)?.copy_from_slice(&checksum.to_le_bytes());
    Some(())
}

fn read_and_use(bytes: &[u8]) -> Result<()> {
    FileInfo::from_bytes(bytes)?;
    let keys = EvalKeys::from_bytes(SECRET.context(), bytes)?;
    let eval = Evaluator::new(SECRET.context(), keys, Device::cpu().threads(1))?;
    eval.bootstrap(&SECRET.encrypt_with([0.5], EncryptOptions::new().levels_left(0))?).map(drop)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut bytes = bytes.to_vec();
    reseal(&mut bytes);
    if let Err(error) = read_and_use(&bytes) {
        assert!(!error.to_string().contains(char::is_control), "{error:?}");
    }
});
