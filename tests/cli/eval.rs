//! `eval` and its files.

use std::process::Command;

use crate::desk::{BINARY, Desk, X, Y, assert_close};

#[test]
fn openfhes_files_go_in_and_outputs_take_their_format() {
    for (set, first_byte) in [("1.6.1-binary", 1), ("1.4.2-binary", 1), ("1.6.1-json", b'{')] {
        let desk = Desk::fixture(set);
        let flags =
            "--context context --key mult-key --key rotation-keys --in x=x --in y=y --out z=z";
        let mut command = Command::new(BINARY);
        desk.finish(command.args(["eval", "-e", "z = rotate(x * y, 1)"]).args(flags.split(' ')))
            .ok();
        assert_eq!(desk.read("z")[0], first_byte);
        let first: f64 =
            desk.run("decrypt z --key secret-key --count 1").ok().out.trim().parse().unwrap();
        let slots = desk.run("decrypt x --key secret-key").ok().out.lines().count() as f64;
        assert!((first - (1.0 / slots - 0.5) / 3.0).abs() < 1e-6, "{set}: {first}");
    }
    let desk = Desk::new("--depth 1");
    desk.run("encrypt values.csv --key public-key.bin --out x --format json").ok();
    desk.eval("z = x + 1", "").ok();
    assert_eq!(desk.read("z")[0], b'{');
}

#[test]
fn all_the_missing_keys_are_named_at_once() {
    let desk = Desk::new("--depth 2 --rotations 1");
    std::fs::remove_file(desk.path("mult-key.bin")).unwrap();
    let program =
        "a = rotate(x, 1) + rotate(x, 5)\nb, c = rotate(a * y, [4, 5])\nz = conjugate(b) * c * c";
    desk.eval(program, "")
        .refused("line 1, column 20: no rotation key for [4, 5]")
        .refused("line 2, column 17: no multiplication key")
        .refused("line 3, column 5: no conjugation key")
        .refused("line 3, column 22: out of levels");
}

#[test]
fn wrong_files_are_refused() {
    let (desk, other) = (Desk::new("--depth 2"), Desk::new("--depth 3"));
    let stranger = Desk::new("--depth 2");
    for (content, message) in [
        (other.read("x"), "another context"),
        (stranger.read("x"), "secret key tagged"),
        (desk.read("x")[..1000].to_vec(), "truncated"),
        (desk.read("mult-key.bin"), "not a ciphertext"),
        (desk.read("secret-key.bin"), "should not be on a server"),
    ] {
        desk.write("w", content);
        desk.eval("z = x * w", "--in w=w").refused(message);
    }
    desk.eval("z = x", "--key secret-key.bin").refused("should not be on a server");
    desk.eval("z = w", "--in w=absent\u{1b}").refused("absent\\u{1b}");
}

#[test]
fn bad_usage_has_status_two() {
    let desk = Desk::new("--depth 1");
    for flags in [
        "--in x=y",
        "--in w",
        "--in 1=x",
        "--out z=",
        "-e z=x",
        "--backend tpu",
        "--threads -1",
        "--level-budget 3",
        "--baby-steps 2,2",
    ] {
        assert_eq!(desk.eval("z = x", flags).status, Some(2), "{flags}");
    }
    for arguments in ["", "eval --context context.bin", "eval program", "keygen --out new"] {
        assert_eq!(desk.run(arguments).status, Some(2), "{arguments}");
    }
}

#[test]
fn a_refusal_leaves_every_file_as_it_was() {
    let desk = Desk::new("--depth 1");
    desk.write("program", "z = x + y\nw = x * x * x");
    desk.write("z", "earlier");
    let before = desk.listing();
    for (flags, message) in [
        ("--out w=w --timings times", "out of levels"),
        // These come first, though the program has its own fault.
        ("--out w=absent/w", "absent/w"),
        ("--timings .", "directory"),
        ("--out w=./z", "two outputs"),
        ("--out w=mult-key.bin", "may not replace a key"),
        ("--timings program", "may not replace"),
    ] {
        desk.run(&desk.eval_arguments(flags)).refused(message);
        assert_eq!((desk.listing(), desk.read("z")), (before.clone(), b"earlier".into()));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_write_replaces_no_output() {
    let desk = Desk::new("--depth 1");
    desk.write("program", "z = x + y");
    desk.write("z", "earlier");
    let before = desk.listing();
    desk.shell(&format!("trap '' XFSZ; ulimit -f 1; exec \"$0\" {}", desk.eval_arguments("")))
        .refused("z: ");
    assert_eq!((desk.listing(), desk.read("z")), (before, b"earlier".into()));
}

#[test]
fn an_output_may_name_an_input() {
    let desk = Desk::new("--depth 1");
    desk.eval("z = x\nx = x - y", "--out x=x --out y=copy --in w=y --out w=unread").ok();
    assert_close(&desk.decrypt("x"), |i| X[i] - Y[i], 1e-8, "x");
    assert_close(&desk.decrypt("z"), |i| X[i], 1e-8, "z");
    assert!(desk.read("copy") == desk.read("y") && desk.read("unread") == desk.read("y"));
}

#[test]
fn timings_list_every_statement() {
    let desk = Desk::new("--depth 1");
    desk.eval("# first\nunused = x * y\n\na = (x +\n y); b = a\nz = b", "--timings times").ok();
    let timings: serde_json::Value = serde_json::from_slice(&desk.read("times")).unwrap();
    let statements = timings["statements"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(statements.iter().map(|s| s["line"].as_u64().unwrap())),
        [2, 4, 5, 6]
    );
    assert!(statements[0]["seconds"].as_f64().unwrap() > 0.0);
}

#[test]
fn auto_says_which_backend_it_took() {
    let desk = Desk::new("--depth 1");
    assert!(desk.eval("z = x", "").ok().err.contains("backend: "));
    assert_eq!(desk.eval("z = x", "--backend cpu --threads 1").ok().err, "");
    if cfg!(not(feature = "cuda")) {
        assert!(
            desk.eval("z = x", "--threads 3 --limb-batch all --streams 2")
                .ok()
                .err
                .contains("3 threads")
        );
        desk.eval("z = x", "--backend cuda").refused("--features cuda");
        desk.run("selftest").refused("--features cuda");
    }
}

#[test]
fn flags_supply_the_settings_that_a_context_lacks() {
    let shape = "--depth 22 --scale-bits 59 --scaling FLEXIBLEAUTO";
    let (desk, early) = (Desk::new(&format!("{shape} --level-budget 2,2")), Desk::new(shape));
    desk.run("encrypt values.csv --key public-key.bin --out y --levels-left 1").ok();
    desk.gives("z = square(bootstrap(y))", "", |i| Y[i] * Y[i]);
    desk.gives("z = bootstrap(y, 2, 10)", "", |i| Y[i]);
    desk.write("context.bin", early.read("context.bin"));
    desk.eval("z = bootstrap(y)", "").refused("--level-budget");
    desk.gives("z = bootstrap(y)", "--level-budget 2,2", |i| Y[i]);
    desk.run("plan program --context context.bin --level-budget 2,2")
        .prints("EvalBootstrapKeyGen(secret, 8)");
}
