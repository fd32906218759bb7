//! The commands that print: `info`, `plan`, `demo` and `bench`.

use crate::desk::Desk;

#[test]
fn info_describes_each_kind_of_file() {
    let desk = Desk::fixture("1.6.1-binary");
    desk.run("info context")
        .prints("kind            a context\n")
        .prints("ring dimension  64 (2^6)\n")
        .prints("depth           4\n")
        .prints("FLEXIBLEAUTOEXT")
        .prints("security        none");
    desk.run("info x").prints("a ciphertext").prints("levels left     4\n");
    desk.run("info product").prints("levels left     3\n");
    desk.run("info rotation-keys").prints("rotations       [-3, 1]\n");
    desk.run("info mult-key public-key")
        .prints("keys            multiplication\n")
        .prints("a public key");
    desk.run("info secret-key").prints("should not be on a server");
    desk.write("p.csv", "1,2");
    desk.run("info p.csv").refused("not an OpenFHE file");
}

#[test]
fn plan_prints_levels_and_the_calls_that_make_the_keys() {
    let desk = Desk::new("--depth 4");
    desk.write("program", "a = rotate(x * y, 1)\nz = conjugate(rotate(a * a, -3))\nw = a + 1");
    let expected = "\
input x: levels left 4 (taken for a fresh ciphertext)
input y: levels left 4
result z: levels left 2
result w: levels left 3
levels spent at the deepest point: 2 of 4
range: ±6.5e32 for z, ±7.3e47 for w
size of the keys: 96.00 KiB
keys:
    cc.EvalMultKeyGen(secret)
    cc.EvalRotateKeyGen(secret, [-3, 1])
    cc.EvalAutomorphismKeyGen(secret, [127])
";
    assert_eq!(desk.run("plan program --context context.bin --in y=y").ok().out, expected);
    desk.run("plan -e z=x*y --context context.bin --in y=values.csv").prints("keys: none");
    desk.run("plan -e z=matvec(m,x) --context context.bin").prints("EvalRotateKeyGen");
    desk.run("plan -e z=x*x*x*x*x*x --context context.bin").refused("column 12: out of levels");
    desk.run("plan -e z=poly(x,c) --context context.bin").refused("give plain values with --in");
}

#[test]
fn the_demo_is_secure_and_right() {
    let ran = Desk::empty().run("demo --backend cpu").prints("192 bits").prints("fever score");
    let mean = ran.out.lines().find(|line| line.starts_with("mean")).unwrap();
    let cells =
        Vec::from_iter(mean.split_whitespace().skip(1).take(2).map(|c| c.parse::<f64>().unwrap()));
    assert!((36.0..39.0).contains(&cells[0]) && (cells[0] - cells[1]).abs() < 1e-5, "{mean}");
}

#[test]
fn the_bootstrap_demo_tells_its_memory_first() {
    let ran = Desk::empty()
        .run("demo --bootstrap --insecure-log-n 11 --backend cpu")
        .prints("its fourth power");
    assert!(ran.out.find("memory needed").unwrap() < ran.out.find("keys in").unwrap());
}

#[test]
fn bench_prints_both_tables() {
    let ran = Desk::empty()
        .run("bench --log-n 8 --slots 64 --backend cpu")
        .prints("HMult")
        .prints("amortized");
    let row = ran.out.lines().find(|line| line.trim_start().starts_with("64 ")).unwrap();
    let cells = Vec::from_iter(row.split_whitespace());
    assert!(
        cells[5].parse::<usize>().unwrap() >= 13 && cells[6].parse::<f64>().unwrap() > 15.0,
        "{row}"
    );
    Desk::empty().run("bench --log-n 8 --slots 256 --backend cpu").refused("256 slots");
}

#[cfg(feature = "cuda")]
#[test]
fn with_cuda_bench_prints_no_timing_from_the_rig() {
    let ran = Desk::empty().run("bench --log-n 8 --only primitives --backend cuda");
    if std::env::var_os("SIM_ACTIVE").is_some() {
        assert_eq!(ran.refused("test rig").out, "");
    } else {
        ran.prints("HMult");
    }
}

#[cfg(feature = "cuda")]
#[test]
fn with_cuda_eval_gives_the_cpus_bits() {
    let desk = Desk::new("--depth 2 --rotations 1");
    let program = "z = rotate(x * y, 1) + [1, 2]";
    desk.eval(program, "--backend cpu").ok();
    let expected = desk.read("z");
    assert!(!desk.eval(program, "--limb-batch 1 --streams 2").ok().err.starts_with("backend: cpu"));
    assert!(desk.read("z") == expected);
    desk.eval(program, "--gpu 99").refused("device unavailable");
}
