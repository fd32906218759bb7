//! What numpy users write.

use crate::desk::{Desk, SLOTS, TOY, X, Y, assert_close};

#[test]
fn matrices_of_any_shape_multiply_from_either_side() {
    let desk = Desk::new("--depth 2 --sums 8");
    let wide = |i: usize| {
        [X[0] + 2.0 * X[1] + 3.0 * X[2], 4.0 * X[0] + 5.0 * X[1] + 6.0 * X[2]]
            .get(i)
            .copied()
            .unwrap_or(0.0)
    };
    let tall = |i: usize| if i < 3 { (i + 1) as f64 * X[0] + (i + 4) as f64 * X[1] } else { 0.0 };
    let m = "m = [[1, 2, 3], [4, 5, 6]]\n";
    desk.gives(&format!("{m}z = matvec(m, x) + m @ x"), "", |i| 2.0 * wide(i));
    desk.gives(&format!("{m}z = x @ m"), "", tall);
    desk.gives(&format!("{m}z = [[0, 2], [2, 0]] @ m @ x"), "", |i| {
        if i < 2 { 2.0 * wide(1 - i) } else { 0.0 }
    });
    desk.gives(&format!("{m}z = x + m @ [1, 0, 1] + [1, 1] @ m + [1, 2] @ [3, 4]"), "", |i| {
        X[i] + [9.0, 17.0, 9.0].get(i).unwrap_or(&0.0) + 11.0
    });
    desk.gives("z = [1, 2] @ x - x @ y", "", |_| {
        X[0] + 2.0 * X[1] - (0..SLOTS).map(|i| X[i] * Y[i]).sum::<f64>()
    });
    desk.write("row.csv", "1,2,3");
    desk.gives("z = matvec(m, x)", "--in m=row.csv", |i| if i == 0 { wide(0) } else { 0.0 });
}

#[test]
fn a_plan_tells_a_matrix_from_a_ciphertext_beside_an_at_sign() {
    let desk = Desk::empty();
    desk.write("program", "z = m @ x + y @ [[1, 2], [3, 4]] + x");
    desk.write("m.csv", "1,2\n3,4");
    desk.run(&format!("keygen --out . --for program --in m=m.csv {TOY}")).ok();
    desk.run("plan -e z=m@x --context context.bin").prints("input m: taken for a dense matrix");
    desk.run("plan -e z=x@[1,2] --context context.bin").prints("input x: levels left");
}

#[test]
fn powers_sums_and_functions() {
    let desk = Desk::new("--depth 13 --sums 8");
    let total: f64 = X.iter().sum();
    desk.gives("z = x ** 5 - y ** 2.0 + x ** 0", "", |i| X[i].powi(5) - Y[i] * Y[i] + 1.0);
    desk.gives("z = sum(x) + mean(x) + mean(x, 2)", "", |i| {
        total * 1.125 + (X[i] + X[(i + 1) % 8]) / 2.0
    });
    desk.gives("z = sum([x, y, 1]) + mean([x, y]) + mean([1, 2])", "", |i| {
        1.5 * (X[i] + Y[i]) + 2.5
    });
    desk.gives("z = exp(x, -1, 1, 15) + tanh(y, -1, 1, 15)", "", |i| X[i].exp() + Y[i].tanh());
    desk.gives("z = log(x + 3, 2, 4, 15) + sqrt(y + 3, 2, 4, 15)", "", |i| {
        (X[i] + 3.0).ln() + (Y[i] + 3.0).sqrt()
    });
    let program = "z = sign(x, 1, 12) + abs(x, 1, 12) + relu(y, 1, 12) + maximum(x, y, 2, 12) - minimum(x, 0, 1, 12)";
    desk.eval(program, "").ok();
    let expected =
        |i: usize| X[i].signum() + X[i].abs() + Y[i].max(0.0) + X[i].max(Y[i]) - X[i].min(0.0);
    assert_close(&desk.decrypt("z"), expected, 1e-3, program);
}

#[test]
fn integers_follow_pythons_rules_and_spend_no_level() {
    let desk = Desk::new("--depth 1");
    let program =
        "n = 2 ** 3 - 1\nz = -n * square(x) * [1.5, 2][1] + dot([x * y, x * x], [3, -1_0])";
    desk.gives(program, "", |i| -24.0 * X[i] * X[i] + 3.0 * X[i] * Y[i]);
    for factor in ["3.0", "(6 / 2)", "3e0", "2 ** -1"] {
        desk.eval(format!("z = square(x) * {factor}"), "").refused("out of levels");
    }
}

#[test]
fn plain_terms_of_a_dot_are_padded_as_in_the_sum_written_out() {
    let desk = Desk::new("--depth 1");
    desk.write("short.csv", "1,1");
    desk.run("encrypt short.csv --key public-key.bin --out s --slots 2").ok();
    desk.eval(
        "z = [5] * 1.0 + s * [1, 2] + [7] * 1.0 + 3 * 1.0 + x * [10, 20, 30] + [1, 1, 1] * 2",
        "--in s=s",
    )
    .ok();
    let written = desk.decrypt("z");
    desk.gives(
        "z = dot([[5], s, [7], 3, x, [1, 1, 1]], [1.0, [1, 2], 1.0, 1.0, [10, 20, 30], 2])",
        "--in s=s",
        |i| written[i],
    );
}

#[test]
fn a_program_and_its_ciphertexts_go_through_pipes() {
    let desk = Desk::new("--depth 1");
    let line = "\"$0\" eval -e 'z = x * x' --keys . --in x=- --out z=- < x | \"$0\" decrypt - --key secret-key.bin --count 1";
    assert!((desk.shell(line).ok().out.trim().parse::<f64>().unwrap() - X[0] * X[0]).abs() < 1e-8);
    desk.shell("echo 'z = x * x' | \"$0\" plan - --context context.bin").prints("EvalMultKeyGen");
}
