//! `keygen`, `encrypt` and `decrypt`.

use crate::desk::{Desk, TOY, X, Y};

#[test]
fn numbers_survive_a_round_trip_with_secure_parameters() {
    let desk = Desk::empty();
    desk.run("keygen --out keys --depth 1").prints("security        192 bits");
    desk.write("in.csv", "value\n1.5\n-0.25\n");
    for key in ["public-key", "secret-key"] {
        desk.run(&format!("encrypt in.csv --key keys/{key}.bin --out x")).ok();
        desk.run("decrypt x --key keys/secret-key.bin --count 3 --out out.csv").ok();
        let text = String::from_utf8(desk.read("out.csv")).unwrap();
        let values =
            Vec::from_iter(text.lines().map(|line| (line.parse::<f64>().unwrap() * 1e6).round()));
        assert_eq!(values, [1.5e6, -0.25e6, 0.0]);
    }
}

#[test]
fn decrypts_output_is_encrypts_input() {
    let desk = Desk::new("--depth 1 --complex");
    desk.eval("z = x - y * 1j", "").ok();
    desk.run("decrypt z --key secret-key.bin --out z.csv").ok();
    desk.run("encrypt z.csv --key public-key.bin --out x").ok();
    desk.gives("z = x", "", |i| ferrofhe::Complex64::new(X[i], -Y[i]));
}

#[test]
fn noise_is_added_on_request() {
    let desk = Desk::new("--depth 1");
    let errors = |flags: &str| {
        let out = desk.run(&format!("decrypt x --key secret-key.bin {flags}")).ok().out;
        out.lines().zip(X).map(|(line, x)| (line.parse::<f64>().unwrap() - x).abs()).sum::<f64>()
    };
    assert!(errors("") < 1e-7);
    assert!((1e-5..0.1).contains(&errors("--noise 1e-3")));
}

#[test]
fn the_clients_mistakes_are_refused() {
    let (desk, stranger) = (Desk::new("--depth 1"), Desk::new("--depth 1"));
    desk.write("other-key", stranger.read("secret-key.bin"));
    desk.write("m.csv", "1,2\n3,4");
    let (before, secret) = (desk.listing(), desk.read("secret-key.bin"));
    for (arguments, message) in [
        ("keygen --out . --depth 1", "keygen overwrites none"),
        ("keygen --out new --depth 5 --ring-dimension 1024", "--allow-insecure"),
        ("keygen --out new --secret-key secret-key.bin", "no key was asked for"),
        ("keygen --out new --secret-key secret-key.bin --bootstrap", "no bootstrap settings"),
        ("encrypt m.csv --key public-key.bin --out z", "one row or one column"),
        ("encrypt values.csv --key public-key.bin --out z --slots 4", "8 values do not fit in 4"),
        ("encrypt values.csv --key mult-key.bin --out z", "not a public key"),
        ("encrypt values.csv --key secret-key.bin --out secret-key.bin", "may not replace a key"),
        ("decrypt x --key secret-key.bin --out ./secret-key.bin", "may not replace a key"),
        ("decrypt x --key public-key.bin --out z", "not a secret key"),
        ("decrypt x --key other-key --out z", "secret key tagged"),
        ("decrypt x --key secret-key.bin --count 9 --out z", "there are 8 slots"),
    ] {
        desk.run(arguments).refused(message);
    }
    assert_eq!((desk.listing(), desk.read("secret-key.bin")), (before, secret));
}

#[test]
fn keygen_makes_just_what_a_program_needs() {
    let desk = Desk::empty();
    let program = "z = rotate(x * p, 3) * p + y";
    desk.write("program", program);
    desk.write("p.csv", "1,1,1,1,1,1,1,1");
    desk.run(&format!("keygen --out . --for program --in p=p.csv --digits 4 --max-value 9 {TOY}"))
        .prints("depth           2\n");
    assert!(!desk.path("mult-key.bin").exists());
    desk.run("info rotation-keys.bin").prints("rotations       [3]\n");
    desk.encrypt_inputs();
    desk.gives(program, "--in p=p.csv", |i| X[(i + 3) % 8] + Y[i]);

    desk.run("keygen --out more --secret-key secret-key.bin --multiplication --rotations -1").ok();
    let more = "--key more/mult-key.bin --key more/rotation-keys.bin";
    desk.gives("z = rotate(x, -1) * rotate(y, 3)", more, |i| X[(i + 7) % 8] * Y[(i + 3) % 8]);
}

#[test]
fn keygen_finds_room_for_a_programs_vectors() {
    let desk = Desk::empty();
    desk.write("program", "z = x * p * p");
    desk.write("p.csv", "-1 ".repeat(10_000));
    let ran = desk.run("keygen --out . --for program --in p=p.csv");
    ran.prints("slots           16384,").prints("depth           3\n");
}

#[test]
fn keygen_finds_the_depth_and_keys_of_a_program_that_bootstraps() {
    let desk = Desk::empty();
    let program = "a = bootstrap(x)\nz = sum(bootstrap(square(square(a))), 2)";
    desk.write("program", program);
    desk.run(&format!("keygen --out . --for program {TOY}")).prints("8 slots, level budget [3, 3]");
    desk.encrypt_inputs();
    desk.gives(program, "", |i| X[i].powi(4) + X[(i + 1) % 8].powi(4));
}

#[test]
fn keygen_takes_openfhes_context() {
    let desk = Desk::fixture("1.6.1-json");
    desk.run("keygen --out new --context context --format json").ok();
    desk.write("in.csv", "3");
    desk.run("encrypt in.csv --key new/public-key.json --out w").ok();
    desk.run("eval -e z=w*w --context context --key new/mult-key.json --in w=w --out z=z").ok();
    let out = desk.run("decrypt z --key new/secret-key.json --count 1").ok().out;
    assert!((out.trim().parse::<f64>().unwrap() - 9.0).abs() < 1e-6);
}
