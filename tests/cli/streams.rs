//! Pipes, signals, and what the commands say about their files.

use crate::desk::{BINARY, Desk, X, assert_close};

#[cfg(unix)]
#[test]
fn the_clients_commands_work_in_a_pipeline() {
    let desk = Desk::new("--depth 1");
    let before = desk.listing();
    let encrypt = r#"echo 19.99 | "$0" encrypt - --key public-key.bin --out -"#;
    for decrypt in ["- --key secret-key.bin", "/dev/stdin --key secret-key.bin --out -"] {
        let out = desk.shell(&format!("{encrypt} | \"$0\" decrypt {decrypt} --count 1")).ok().out;
        assert!((out.trim().parse::<f64>().unwrap() - 19.99).abs() < 1e-6, "{out}");
    }
    desk.shell(&format!("{encrypt} | base64 | \"$0\" info -")).prints("a ciphertext");
    desk.shell(r#"cat secret-key.bin | "$0" decrypt x --key - --count 1"#).ok();
    desk.shell(r#""$0" decrypt - --key - < secret-key.bin"#).refused("only one input can be `-`");
    desk.shell(r#""$0" info - < /dev/null"#).refused("standard input is empty");
    desk.shell(r#""$0" encrypt - --key public-key.bin --out values.csv < values.csv"#)
        .refused("an input of another kind");
    assert_eq!(desk.listing(), before);
}

#[cfg(unix)]
#[test]
fn an_interrupted_keygen_leaves_no_file() {
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    // Elsewhere a kill can leave a hidden file, though never one with a secret key.
    let kill = cfg!(target_os = "linux").then_some(libc::SIGKILL);
    for signal in [libc::SIGTERM].into_iter().chain(kill) {
        let desk = Desk::empty();
        let rotations = Vec::from_iter((1..2000).map(|step: i32| step.to_string())).join(",");
        let mut child = Command::new(BINARY)
            .args(
                "keygen --depth 3 --ring-dimension 4096 --allow-insecure --format json".split(' '),
            )
            .args(["--rotations", &rotations, "--out"])
            .arg(desk.path("k"))
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        while !desk.path("k").exists() {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        std::thread::sleep(std::time::Duration::from_millis(300));
        desk.shell(&format!("kill -{signal} {}", child.id())).ok();
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
        assert_eq!(std::fs::read_dir(desk.path("k")).map_or(0, Iterator::count), 0);
    }
}

#[test]
fn encrypt_and_decrypt_replace_no_key_and_no_input() {
    let desk = Desk::new("--depth 1");
    desk.write("backup", desk.read("secret-key.bin"));
    for target in ["secret-key.bin", "backup", "public-key.bin", "mult-key.bin", "context.bin"] {
        let before = desk.read(target);
        for command in ["encrypt values.csv --key public-key.bin", "decrypt x --key secret-key.bin"]
        {
            desk.run(&format!("{command} --out {target}")).refused("may not replace a key");
        }
        assert!(desk.read(target) == before);
    }
    desk.run("encrypt values.csv --key public-key.bin --out ./values.csv").refused("an input");
    desk.run("decrypt x --key secret-key.bin --out x").refused("an input");
}

#[test]
fn the_first_of_two_keys_is_kept_and_the_other_file_is_named() {
    let desk = Desk::new("--depth 1");
    desk.write("copy", desk.read("mult-key.bin"));
    // The same tag on a wrong key.
    let mut forged = desk.read("mult-key.bin");
    let near_end = forged.len() - 200;
    forged[near_end - 64..near_end].fill(0);
    desk.write("forged", forged);
    assert!(!desk.eval("z = x * x", "--key copy").ok().err.contains("left out"));
    let said = desk.eval("z = x * x", "--key forged").ok().err;
    assert!(said.contains("warning: forged: left out 1 of its keys"), "{said}");
    assert_close(&desk.decrypt("z"), |i| X[i] * X[i], 1e-6, "the first key");
}

#[test]
fn the_values_read_and_the_rows_skipped_are_reported() {
    let desk = Desk::new("--depth 1");
    for (csv, flags, words) in [
        ("price\n1\n# 5\n2", "", "note: p.csv: read 2 values; skipped row 1 `price`, row 3 `# 5`"),
        (
            "price\n\nsoon\n1\n2",
            "",
            "warning: p.csv: read 2 values; skipped row 1 `price`, row 3 `soon`",
        ),
        ("item,price\ntea,1\nTotal,1", "--column price", "row 3 `Total,1`, looks like a total"),
    ] {
        desk.write("p.csv", csv);
        let said =
            desk.run(&format!("encrypt p.csv --key public-key.bin --out x {flags}")).ok().err;
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn npy_serves_wherever_csv_does() {
    let desk = Desk::new("--depth 1");
    desk.run("decrypt x --key secret-key.bin --out x.npy").ok();
    assert!(desk.read("x.npy").starts_with(b"\x93NUMPY"));
    desk.run("encrypt x.npy --key public-key.bin --out y").ok();
    desk.gives("z = y + p", "--in p=x.npy", |i| 2.0 * X[i]);
}

#[test]
fn a_key_that_may_be_from_openfhe_1_3_0_is_warned_of() {
    for (set, flags, warns) in
        [("1.3.0", "", true), ("1.3.0", "--format json", false), ("1.6.1-binary", "", false)]
    {
        let desk = Desk::fixture(set);
        desk.write("p.csv", "1");
        let said = desk.run(&format!("encrypt p.csv --key public-key --out z {flags}")).ok().err;
        assert_eq!(said.contains("warning: the key may be from OpenFHE 1.3.0"), warns, "{said}");
    }
    let desk = Desk::fixture("1.4.2-binary");
    assert!(
        !desk.run("eval -e z=-x --context context --in x=x --out z=z").ok().err.contains("1.3.0")
    );
}

#[test]
fn decrypt_warns_of_a_result_near_the_edge_and_of_too_little_noise() {
    // At its last level, this context has OpenFHE's default range of ±512.
    let desk = Desk::fixture("1.6.1-binary");
    for (value, flags, words) in [
        ("400", "", "warning: the result is near the edge of its range of ±512"),
        ("40", "--noise 1e-3", ""),
    ] {
        desk.write("p.csv", value);
        desk.run("encrypt p.csv --key public-key --out z --slots 1 --levels-left 0").ok();
        let ran = desk.run(&format!("decrypt z --key secret-key {flags}")).ok();
        let error = ran.out.trim().parse::<f64>().unwrap() - value.parse::<f64>().unwrap();
        assert!(error.abs() < 0.1, "{ran:?}");
        assert!(ran.err.starts_with(words) && ran.err.is_empty() == words.is_empty(), "{ran:?}");
    }
    let said = desk.run("decrypt product --key secret-key --noise 1e-15").ok().err;
    assert!(said.starts_with("warning: noise of deviation 1e-15 is too small"), "{said}");
    desk.run("decrypt x --key secret-key --noise 1e-300").refused("hides nothing");
}
