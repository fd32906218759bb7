//! `bootstrap-key.bin`: a stored key still works, and a damaged, cut or foreign one is refused.

use ferrofhe::*;

use crate::fixture;

/// From `ferrofhe keygen --depth 1 --ring-dimension 16 --allow-insecure --extended-bootstrap`.
fn stored() -> (SecretKey, Vec<u8>) {
    let folder = fixture("extended-bootstrap");
    let secret =
        SecretKey::load(&Context::load_folder(&folder).unwrap(), folder.join("secret-key.bin"));
    (secret.unwrap(), std::fs::read(folder.join("bootstrap-key.bin")).unwrap())
}

fn assert_bootstraps(secret: &SecretKey, keys: EvalKeys) {
    let values = [0.5, -0.25, 0.75, 0.125, -1.0, 0.375, -0.625, 0.875];
    let eval = Evaluator::new(secret.context(), keys, Device::cpu()).unwrap();
    let x = secret.encrypt_with(values, EncryptOptions::new().levels_left(0)).unwrap();
    let z = eval.bootstrap(&x).unwrap();
    assert_eq!(z.levels_left(), 1);
    let got = secret.decrypt(&z).unwrap();
    assert!(got.iter().zip(values).all(|(got, value)| (got - value).abs() < 1e-6), "{got:?}");
}

#[track_caller]
fn problem(context: &Context, bytes: &[u8]) -> FileProblem {
    match EvalKeys::from_bytes(context, bytes) {
        Err(Error::File { problem, .. }) => problem,
        other => panic!("{other:?}"),
    }
}

fn header_end(bytes: &[u8]) -> usize {
    32 + u32::from_le_bytes(bytes[28..32].try_into().unwrap()) as usize
}

#[test]
fn the_stored_key_and_a_new_one_bootstrap() {
    let (secret, bytes) = stored();
    assert_bootstraps(&secret, EvalKeys::from_bytes(secret.context(), &bytes).unwrap());
    let info = FileInfo::from_bytes(&bytes).unwrap();
    assert_eq!((info.kind(), info.key_tags().len()), (FileKind::EvalKeys, 1));

    let (folder, options) =
        (tempfile::tempdir().unwrap(), ExtendedBootstrap::new().allow_insecure());
    let path = folder.path().join("key");
    secret.save_bootstrap_key(options, &path).unwrap();
    let header = path.metadata().unwrap().len() - options.bytes(secret.context()).unwrap();
    assert!(header < 1024);
    assert_bootstraps(&secret, EvalKeys::load_folder(secret.context(), folder.path()).unwrap());
}

#[test]
fn every_change_and_every_cut_is_refused() {
    let (secret, bytes) = stored();
    let (context, body) = (secret.context(), header_end(&bytes) + 4);
    for place in (8..body).chain((body..bytes.len()).step_by(997)).chain([bytes.len() - 1]) {
        let mut changed = bytes.clone();
        changed[place] ^= 1 << (place % 8);
        problem(context, &changed);
        assert!(matches!(problem(context, &bytes[..place]), FileProblem::Truncated), "{place}");
    }
    assert!(matches!(problem(context, &[&bytes[..], b"\0"].concat()), FileProblem::Damaged { .. }));
    let mut newer = bytes.clone();
    newer[24] = 2;
    assert!(problem(context, &newer).to_string().contains("this version"));

    // The same layout and the same secret, but another key's limbs.
    let mut other = Vec::new();
    secret.write_bootstrap_key(ExtendedBootstrap::new().allow_insecure(), &mut other).unwrap();
    let spliced = [&other[..header_end(&other) + 4], &bytes[body..]].concat();
    problem(context, &spliced);
}

#[test]
fn a_forged_header_cannot_cause_a_panic() {
    let (secret, bytes) = stored();
    let x = secret.encrypt_with([0.5], EncryptOptions::new().levels_left(0)).unwrap();
    let (end, mut refused) = (header_end(&bytes), 0);
    for place in (64..end - 32).step_by(8) {
        let word = u64::from_le_bytes(bytes[place..place + 8].try_into().unwrap());
        for value in [0, 1, word + 1, word / 2, word + 32, 128, 1 << 32, u64::MAX] {
            let mut forged = bytes.clone();
            forged[place..place + 8].copy_from_slice(&value.to_le_bytes());
            let checksum = crc32fast::hash(&forged[..end]);
            forged[end..end + 4].copy_from_slice(&checksum.to_le_bytes());
            let keys = EvalKeys::from_bytes(secret.context(), &forged);
            let eval = keys.and_then(|keys| Evaluator::new(secret.context(), keys, Device::cpu()));
            refused += usize::from(eval.and_then(|eval| eval.bootstrap(&x)).is_err());
        }
    }
    assert!(refused > 200, "{refused}");
}

#[test]
fn a_key_of_another_context_is_refused_by_name() {
    let bytes = stored().1;
    let toy = |depth| {
        Parameters::new(depth).scale_bits(40).scaling(Scaling::FlexibleAuto).allow_insecure()
    };
    for (parameters, difference) in [
        (toy(1).ring_dimension(32), "the ring dimension"),
        (toy(2).ring_dimension(16), "the primes"),
        (toy(1).ring_dimension(16).scaling(Scaling::FixedAuto), "the scale"),
        (toy(1).ring_dimension(16).complex(), "the data type"),
    ] {
        assert!(problem(&parameters.build().unwrap(), &bytes).to_string().ends_with(difference));
    }
}

#[test]
fn a_file_that_changes_after_loading_is_refused() {
    let ((secret, bytes), folder) = (stored(), tempfile::tempdir().unwrap());
    let path = folder.path().join("key");
    std::fs::write(&path, &bytes).unwrap();
    let keys = EvalKeys::load(secret.context(), [&path]).unwrap();
    std::fs::write(&path, vec![0; bytes.len()]).unwrap();
    let eval = Evaluator::new(secret.context(), keys, Device::cpu()).unwrap();
    let x = secret.encrypt_with([0.5], EncryptOptions::new().levels_left(0)).unwrap();
    assert!(matches!(eval.bootstrap(&x), Err(Error::File { .. })));
}
