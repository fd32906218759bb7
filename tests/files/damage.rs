//! Files that were cut, corrupted or made up.

use ferrofhe::read_every_residue;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};

use crate::*;

fn read(bytes: impl AsRef<[u8]>) -> ferrofhe::Result<&'static str> {
    read_every_residue(file_with(bytes).path())
}

/// Without the indentation, so that damage falls on content.
fn compact(name: &str) -> String {
    String::from_utf8(bytes_of(name)).unwrap().replace([' ', '\n'], "")
}

/// Replaces the value of the last member called `name`, or the first element of its list.
fn with_last(text: &str, name: &str, value: &str) -> String {
    let (before, after) = text.rsplit_once(name).unwrap();
    format!("{before}{name}{value}{}", &after[after.find([',', '}']).unwrap()..])
}

fn samples() -> Vec<Vec<u8>> {
    let json = KINDS.map(|(name, _)| compact(&format!("1.5.1-json/{name}")).into_bytes());
    let binary = KINDS.map(|(name, _)| bytes_of(&format!("refused/flooding/{name}")));
    let others = ["bootstrap/1.4.2-2-binary", "bootstrap/1.6.1-2-binary", "crowd/rotation-keys"];
    let samples: Vec<_> = json.into_iter().chain(binary).chain(others.map(bytes_of)).collect();
    assert!(samples.iter().all(|sample| read(sample).is_ok()));
    samples
}

#[test]
fn a_file_cut_anywhere_is_called_truncated() {
    for bytes in samples() {
        let file = file_with(&bytes);
        let ends = (0..bytes.len()).rev().filter(|&end| end % 13 == 0 || end + 80 > bytes.len());
        for end in ends {
            file.as_file().set_len(end as u64).unwrap();
            assert_refused(read_every_residue(file.path()), "truncated");
        }
    }
}

#[test]
fn each_field_of_a_ciphertext_is_checked() {
    let text = compact("1.6.1-json/x");
    let cases = [
        (r#""sl":"#, "3", "slots"),
        (r#""sl":"#, "16", "slots"),
        (r#""l":"#, "1", "not those of level 1"),
        (r#""l":"#, "4294967295", "not those of level"),
        (r#""l":"#, "4294967296", "wrong type or size"),
        (r#""d":"#, "0", "scale degree"),
        (r#""d":"#, "3", "scale degree"),
        (r#""s":"#, "NaN", "scale"),
        (r#""s":"#, "Infinity", "scale"),
        (r#""s":"#, "1e99", "scale"),
        (r#""s":"#, "0.001", "scale"),
        (r#""e":"#, "2", "not CKKS"),
        (r#""f":"#, "1", "evaluation form"),
        (r#""rs":"#, "6", "NORESCALE"),
        (r#""rs":"#, "7", "`rs` cannot be 7"),
        (r#""mo":"#, "4", "`mo` cannot be 4"),
        (r#""ns":"#, "65537", "noise scale"),
        (r#""dp":"#, "NaN", "`dp` cannot be NaN"),
        (r#""dnum":"#, "0", "digits"),
        (r#""cd":"#, "0", "levels of 0"),
        (r#""rd":"#, "32", "ring dimension"),
        (r#""cm":{"v":"#, "97", "prime"),
        (r#""m":{"v":"#, "97", "do not match its prime"),
        (r#""valid":"#, "0", "no residues"),
        (r#""id":"#, "99", "misnumbered"),
        (r#""polymorphic_id":"#, "0}", "null"),
        (r#""polymorphic_id":"#, "77", "wrong type"),
        (r#""cereal_class_version":"#, "2", "class version 2"),
        (r#""data":{"v":["#, "1152921504606846976", "not below"),
        (r#""data":{"v":["#, "18446744073709551617", "list of 16 residues"),
        (r#""data":{"v":["#, "-1", "list of 16 residues"),
        (r#""data":{"v":["#, "1.0", "list of 16 residues"),
        (r#""data":{"v":["#, "1,2", "list of 16 residues"),
        (r#""data":"#, r#"[{"key":"note""#, "metadata"),
        (r#""kt":"#, r#""\u001b[2J""#, r"\x1b[2J"),
        (r#""polymorphic_name":"#, r#""\u001b[2J""#, r"\x1b[2J"),
    ];
    for (name, value, words) in cases {
        assert_refused(read(with_last(&text, name, value)), words);
    }
    assert_refused(read(text.replace(r#""id":4}"#, r#""id":5}"#)), "another kind");
    assert_refused(read(text.replace(r#""id":4}"#, r#""id":400}"#)), "no earlier object");
    assert_refused(read(text.replacen(r#""ru":{"v":3"#, r#""ru":{"v":4"#, 1)), "primitive root");
}

#[test]
fn a_keys_index_tag_roots_and_residues_are_checked() {
    let text = compact("1.6.1-json/rotation-keys");
    let cases = [
        (r#""key":"#, "6", "no automorphism"),
        (r#""key":"#, "33", "no automorphism"),
        (r#""key":"#, "5", "repeated"),
        (r#""key":"#, "28", "not those of its context"),
        (r#""kt":"#, r#""other""#, "filed under"),
        (r#""data":{"v":["#, "1152921504606846976", "not below"),
    ];
    for (name, value, words) in cases {
        assert_refused(read(with_last(&text, name, value)), words);
    }
    // The last root in a binary file is that of a special prime.
    let mut bytes = bytes_of("refused/flooding/mult-key");
    let is_limb = |window: &[u8]| window[..8] == [32, 0, 0, 0, 16, 0, 0, 0] && window[15] == 15;
    let limb = bytes.windows(16).rposition(is_limb).unwrap();
    bytes[limb + 16] ^= 1;
    assert_refused(read(bytes), "roots are not those of its context");
}

#[test]
fn no_claimed_length_is_believed() {
    let bytes = bytes_of("refused/flooding/mult-key");
    let counts = (0..bytes.len() - 8)
        .filter(|&at| matches!(bytes[at..at + 8], [1..=64, 0, 0, 0, 0, 0, 0, 0]));
    let mut limits = 0;
    for at in counts {
        let mut huge = bytes.clone();
        huge[at..at + 8].copy_from_slice(&(1u64 << 62 | 1 << 20).to_le_bytes());
        let message = read(huge).err().map(|error| error.to_string()).unwrap_or_default();
        limits += usize::from(message.contains("past the limit"));
    }
    assert!(limits >= 10, "only {limits} lengths met a limit");
    assert_refused(read(format!(r#"{{"value0":{}"#, "[".repeat(1 << 20))), "expected `{`");
    assert_refused(
        read(format!(r#"{{"value0":[{{"key":"{}"#, "a".repeat(1 << 20))),
        "limit of 256",
    );
}

#[test]
fn no_mutation_panics_or_reaches_the_terminal() {
    let mut rng = ChaCha8Rng::seed_from_u64(8);
    let mut below = |bound: usize| rng.next_u64() as usize % bound;
    let words = [0, 1, 2, 128, 1 << 17, 1 << 30, 1 << 31, 1 << 31 | 1, u32::MAX];
    let (mut refused, mut accepted) = (0, 0);
    for sample in samples() {
        for _ in 0..500 {
            let mut bytes = sample.clone();
            for _ in 0..=below(3) {
                let at = below(bytes.len() - 8);
                match below(5) {
                    0 => bytes[at] ^= 1 << below(8),
                    1 => bytes[at] = b"019,\"[]{}\x1b"[below(10)],
                    2 => {
                        bytes[at..at + 4].copy_from_slice(&words[below(words.len())].to_le_bytes())
                    }
                    3 => drop(bytes.drain(at..at + below(8))),
                    _ => drop(bytes.splice(at..at, sample[at / 2..at / 2 + below(9)].to_vec())),
                }
            }
            match read(&bytes) {
                Ok(_) => accepted += 1,
                Err(error) => {
                    assert!(!error.to_string().contains(char::is_control), "{error:?}");
                    refused += 1;
                }
            }
        }
    }
    // A residue that changes within its range is another valid file.
    assert!(accepted > 0 && refused > accepted, "{accepted} accepted, {refused} refused");
}
