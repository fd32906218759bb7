//! The extended bootstrap from the command line.

use crate::desk::*;

const DEEP: &str = "z = x\nz = bootstrap(z * y * y)\nz = bootstrap(z * y * y)\nz = z * 2.0";
const KEY: &str = "--key bootstrap-key.bin";

#[test]
fn a_key_for_a_secret_that_exists() {
    let desk = Desk::new("--depth 2 --scale-bits 40");
    desk.eval(DEEP, "").refused("ferrofhe keygen --extended-bootstrap");
    let keygen = "keygen --secret-key secret-key.bin --extended-bootstrap --out .";
    let before = desk.listing();
    desk.run(keygen).refused("take the ring dimension 32768");
    assert_eq!(desk.listing(), before);
    desk.run(&format!("{keygen} --allow-insecure")).prints("bootstrap-key.bin");
    desk.gives(DEEP, KEY, |slot| 2.0 * X[slot] * Y[slot].powi(4));
    desk.run("info bootstrap-key.bin").prints("an extended bootstrap key").prints("insecure");
    desk.run(&format!("{keygen} --allow-insecure")).refused("the file exists");
    desk.run("encrypt values.csv --key public-key.bin --out bootstrap-key.bin")
        .refused("may not replace");
}

#[test]
fn a_program_gets_its_depth_and_its_key() {
    let desk = Desk::empty();
    desk.write("program", DEEP);
    let keygen = format!("keygen --for program {TOY} --max-value 100 --out");
    desk.run(&format!("{keygen} . --extended-bootstrap")).prints("depth           2\n");
    desk.encrypt_inputs();
    desk.gives(DEEP, KEY, |slot| 2.0 * X[slot] * Y[slot].powi(4));
    desk.run("plan program --context context.bin").refused("--extended-bootstrap");
    desk.run("plan program --context context.bin --extended-bootstrap --bootstrap-range 50")
        .prints("about ±50 for what is bootstrapped")
        .prints("--extended-bootstrap --bootstrap-range 50");

    // Shallow trials have no room for such values, which must not end the search.
    desk.run(&format!("{keygen} wide --extended-bootstrap --bootstrap-range 1e6"))
        .prints("depth           3\n");

    let as_openfhe = desk.run(&format!("{keygen} other")).ok();
    assert!(as_openfhe.err.contains("note: this program bootstraps"), "{as_openfhe:?}");
    assert!(
        desk.path("other/rotation-keys.bin").exists()
            && !desk.path("other/bootstrap-key.bin").exists()
    );
}
