//! Long inputs run in bounded memory, and those past a limit are refused in it.
#![cfg(target_os = "linux")]

use crate::desk::{Desk, Ran, X, Y, assert_close};

fn eval_in_256_mib(desk: &Desk, flags: &str) -> Ran {
    desk.shell(&format!(
        "ulimit -d 262144; exec \"$0\" {} --backend cpu --threads 1",
        desk.eval_arguments(flags)
    ))
}

#[test]
fn programs_past_a_limit_are_refused() {
    let desk = Desk::new("--depth 1");
    for (program, message) in [
        (format!("z = {}x", "(".repeat(100_000)), "nesting is limited to 200"),
        (format!("z = {}x", "[".repeat(100_000)), "nesting is limited to 200"),
        (format!("z = {}x", "-".repeat(100_000)), "nesting is limited to 200"),
        (format!("z = {}x", "square(".repeat(100_000)), "nesting is limited to 200"),
        (format!("z = x * {}1", "1 ** ".repeat(100_000)), "nesting is limited to 200"),
        (format!("z = x{}", "+1".repeat(4_000_000)), "limited to 2000000 names"),
        ("z=x\n".repeat(2_000_000), "limited to 2000000 names"),
        ((0..250_000).map(|i| format!("a{i}=x\n")).collect(), "limited to 250000 different names"),
        (format!("z = x + [{}]", "0,".repeat(65_537)), "limited to 65536 items"),
        (format!("z = poly(x, [{}])", "1,".repeat(60_000)), "degree"),
        ("z = sin(x, -1, 1, 1e15)".into(), "degree"),
        ("a = [x, x]\nz = [a, a]".into(), "not lists"),
        (format!("p = [{}]\nz = 2 * [{}]", "1,".repeat(5000), "p,".repeat(5000)), "at most 4096"),
        (
            format!("p = [{}]\nz = matvec([{}], x)", "1,".repeat(5000), "p,".repeat(5000)),
            "at most 4096",
        ),
    ] {
        desk.write("program", program);
        eval_in_256_mib(&desk, "").refused(message);
    }
    std::fs::File::create(desk.path("program")).unwrap().set_len(1 << 30).unwrap();
    eval_in_256_mib(&desk, "").refused("a program is limited to 32 MiB");
}

#[test]
fn tables_past_a_limit_are_refused() {
    let desk = Desk::new("--depth 1");
    desk.write("program", "z = x + p");
    let row = |width: usize| "0,".repeat(width) + "\n";
    for (csv, message) in [
        (row(4097).repeat(2), "a matrix is limited to 4096"),
        (row(4096).repeat(4097), "a matrix is limited to 4096"),
        (row(65_537), "a vector is limited to 65536"),
        ("0\n".repeat(65_537), "a vector is limited to 65536"),
        (row(3 << 20), "row 1 is over the limit of 4 MiB"),
    ] {
        desk.write("p.csv", csv);
        eval_in_256_mib(&desk, "--in p=p.csv").refused(message);
    }
    std::fs::File::create(desk.path("p.csv")).unwrap().set_len(1 << 30).unwrap();
    eval_in_256_mib(&desk, "--in p=p.csv").refused("a CSV file is limited to 128 MiB");
}

#[test]
fn long_chains_and_the_deepest_nesting_run() {
    let desk = Desk::new("--depth 1");
    desk.gives(&format!("z = x{}", " + y - y".repeat(50_000)), "", |i| X[i]);
    desk.gives(&format!("z = {}x + y{}", "(".repeat(200), ")".repeat(200)), "", |i| X[i] + Y[i]);
}

#[test]
fn values_are_freed_after_their_last_use() {
    let desk = Desk::empty();
    desk.run("keygen --out . --depth 1 --ring-dimension 2048 --slots 8 --allow-insecure").ok();
    desk.encrypt_inputs();
    // Kept, the ciphertexts would take 470 MiB, the unread ones as much, and the vectors 300 MiB.
    let mut program = format!("a0 = x\np0 = [{}]\n", "1,".repeat(4096));
    for i in 1..=5000 {
        program += &format!("a{i} = -a{0}\nunread{i} = a{i} + y\np{i} = -p{0}\n", i - 1);
    }
    desk.write("program", program + "z = a5000");
    eval_in_256_mib(&desk, "").ok();
    assert_close(&desk.decrypt("z"), |i| X[i], 1e-6, "5,000 negations");
}
