//! Everyday numbers, from `keygen --for` to `decrypt`.

use crate::desk::{Desk, TOY, X, assert_close};

/// The whole round trip of one input `x`, in a folder of keys.
fn round_trip(
    desk: &Desk,
    program: &str,
    values: &[f64],
    flags: &str,
) -> (String, String, Vec<f64>) {
    desk.write("program", program);
    desk.write("x.csv", Vec::from_iter(values.iter().map(f64::to_string)).join("\n"));
    let made =
        desk.run(&format!("keygen --for program --slots {} --out k {flags}", values.len())).ok();
    desk.run("encrypt x.csv --key k/public-key.bin --out x").ok();
    std::fs::rename(desk.path("k/secret-key.bin"), desk.path("secret")).unwrap();
    let ran = desk.run("eval program --keys k --in x=x --out z=z --backend cpu").ok();
    let printed = desk.run("decrypt z --key secret").ok().out;
    (made.out + &made.err, ran.err, printed.lines().map(|line| line.parse().unwrap()).collect())
}

#[test]
fn chosen_parameters_hold_a_billion() {
    let years = Vec::from_iter((1001..=1064).map(f64::from));
    for (program, values, expected) in [
        ("z = sum(x, 64) / 64", &years[..], 1032.5),
        ("z = mean(x)", &years[..], 1032.5),
        ("z = rotate(x * x, 1) + 0.5", &[10.0, 20.0, 30.0, 40.0][..], 400.5),
        ("z = x + 1", &[1e9 - 1.0, -1e9][..], 1e9),
        ("z = x ** 3", &[1000.0][..], 1e9),
        ("z = compress(x * 0.5 * x)", &[4e4, 1.0][..], 8e8),
    ] {
        let (made, said, found) = round_trip(&Desk::empty(), program, values, "");
        assert!((found[0] / expected - 1.0).abs() < 1e-8, "{program}: {found:?}");
        assert!(made.contains("±5.8e17 for z") && said.is_empty(), "{made}{said}");
    }
}

#[test]
fn max_value_asks_for_more_or_less() {
    let toy = "--ring-dimension 64 --allow-insecure";
    let (made, said, found) =
        round_trip(&Desk::empty(), "z = x * x", &[20.0], &format!("--max-value 500 {toy}"));
    assert!(made.contains("depth           1\n") && made.contains("±512 for z"), "{made}");
    assert!(said.starts_with("range: ±512 for z") && said.lines().count() == 1, "{said}");
    assert!((found[0] - 400.0).abs() < 1e-6);
    let (made, _, found) =
        round_trip(&Desk::empty(), "z = x * x", &[1e12], &format!("--max-value 1e24 {toy}"));
    assert!(made.contains("depth           3\n") && (found[0] / 1e24 - 1.0).abs() < 1e-9, "{made}");

    let desk = Desk::empty();
    desk.run(&format!("keygen --out . --depth 2 --max-value 1e6 {toy}"))
        .prints("depth           3\n");
    desk.run("info context.bin")
        .prints("range           ±512 with no level left, ±5.8e17 with one");
    // Five primes make no four digits, so the range takes more than one level here.
    desk.write("program", "z = x * x * x");
    desk.run(&format!("keygen --out four --for program --digits 4 {toy}")).prints("dnum 4");
    for bad in ["0", "nan", "inf"] {
        desk.run(&format!("keygen --out new --depth 1 --max-value {bad}"))
            .refused("positive and finite");
    }
}

#[test]
fn a_ring_with_no_room_for_the_default_range_is_warned_of() {
    let desk = Desk::empty();
    let flags = "--ring-dimension 16384 --digits 3";
    let (made, ..) = round_trip(&desk, "z = x ** 16", &[1.25], flags);
    assert!(made.contains("warning: results must stay within ±512"), "{made}");
    desk.run(&format!("keygen --for program --out new --max-value 1e9 {flags}"))
        .refused("insecure");
}

#[test]
fn a_mean_over_padding_is_warned_of() {
    let desk = Desk::empty();
    desk.write("program", "z = mean(x)");
    let ran = desk.run("keygen --for program --out . --ring-dimension 64 --allow-insecure").ok();
    assert!(ran.err.contains("warning: mean(x) divides by all 32 slots"), "{ran:?}");
}

#[test]
fn a_doubtful_constant_gets_one_warning() {
    let desk = Desk::new("--depth 1");
    for (program, warning) in
        [("z = x * x + 1000 - 1000", "constant 1e3"), ("z = x * 1e-16 + x * 1e-16", "factor 1e-16")]
    {
        let said = desk.eval(program, "--backend cpu").ok().err;
        let warnings = Vec::from_iter(said.lines().filter(|line| line.starts_with("warning: ")));
        assert!(matches!(warnings[..], [only] if only.contains(warning)), "{said}");
    }
}

#[test]
fn a_polynomial_leaves_the_spare_level_to_a_program_that_needs_it() {
    let series = format!("poly(x, {:?})", Vec::from_iter((0..16).map(|k| 0.5f64.powi(k))));
    let value = |i: usize| (0..16).map(|k| (X[i] / 2.0).powi(k)).sum::<f64>();
    let desk = Desk::new("--depth 5");
    desk.gives(&format!("z = square({series})"), "", |i| value(i) * value(i));
    desk.run("plan program --context context.bin").prints("result z: levels left 0");
    desk.eval(format!("z = {series}"), "").ok();
    desk.run("info z").prints("levels left     0\n");
    assert_close(&desk.decrypt("z"), value, 1e-9, "with the spare level");
    desk.run(&format!("keygen --for program --out new {TOY}")).prints("depth           6\n");
}

/// The size comes before any file, so a folder that cannot be written shows it at no cost.
#[test]
fn keygen_takes_the_smallest_keys_and_tells_their_size_first() {
    let desk = Desk::empty();
    desk.write("context.bin", "in the way");
    let gibibytes = |flags: &str| {
        let ran = desk
            .run(&format!("keygen --out . --levels-after-bootstrap 1 {flags}"))
            .refused("overwrites none");
        let size =
            ran.out.lines().find_map(|line| line.strip_prefix("size of files   about ")).unwrap();
        size.strip_suffix(" GiB").unwrap().parse::<f64>().unwrap()
    };
    let chosen = gibibytes("");
    assert!(
        chosen < 6.0 && (1..=6).all(|digits| chosen <= gibibytes(&format!("--digits {digits}")))
    );
}

#[test]
fn the_announced_size_is_near_the_true_one() {
    for format in ["binary", "json"] {
        let desk = Desk::empty();
        let flags =
            format!("--depth 4 --ring-dimension 2048 --allow-insecure --sums 16 --format {format}");
        let ran = desk.run(&format!("keygen --out . {flags}")).ok();
        let size =
            ran.out.lines().find_map(|line| line.strip_prefix("size of files   about ")).unwrap();
        let announced = size.strip_suffix(" MiB").unwrap().parse::<f64>().unwrap() * 1048576.0;
        let written: u64 = desk.listing().iter().map(|path| path.metadata().unwrap().len()).sum();
        assert!(
            (0.75..1.05).contains(&(written as f64 / announced)),
            "{format}: {written} of {announced}"
        );
    }
}
