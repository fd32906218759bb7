//! What programs mean, and what is said of their mistakes.

use ferrofhe::Complex64;

use crate::desk::{Desk, SLOTS, X, Y};

fn x(slot: usize) -> f64 {
    X[slot % SLOTS]
}

#[test]
fn operators_keep_pythons_precedence() {
    let desk = Desk::new("--depth 3");
    desk.gives("z = x - y - 1 + 2 * -x * y", "", |i| X[i] - Y[i] - 1.0 - 2.0 * X[i] * Y[i]);
    desk.gives("z = 2.5 - (x - y) * +x", "", |i| 2.5 - (X[i] - Y[i]) * X[i]);
    desk.gives("z = x / 4 / 2 + -2 ** 2 + 2 ** -1 ** 2", "", |i| X[i] / 8.0 - 4.0 + 0.5);
    desk.gives("z = x + 1_0.5e-1 + .5 + 1. - 1E+1", "", |i| X[i] + 1.05 + 0.5 + 1.0 - 10.0);
}

#[test]
fn statements_may_be_laid_out_as_in_python() {
    let desk = Desk::new("--depth 2");
    let program =
        "# a comment\n\nw = [1, 2, 3, 4,  # more\n     5, 6, 7, 8,\n]\nz = (x\n * w) + \\\n y";
    desk.gives(program, "", |i| X[i] * (i + 1) as f64 + Y[i]);
    desk.gives("a, b = y, x; (a, b) = b, a; [z] = [a - b,]", "", |i| X[i] - Y[i]);
    desk.gives("z = x\nz += y\nz *= 3\nz -= x - 1", "", |i| 3.0 * (X[i] + Y[i]) - X[i] + 1.0);
    desk.gives("sum = x + y\nz = [sum, x][0] + [1, 2][-1]", "", |i| X[i] + Y[i] + 2.0);
}

#[test]
fn working_in_place_changes_no_value_that_is_still_needed() {
    let desk = Desk::new("--depth 2");
    desk.gives("a = x\na += y\nz = a + x", "", |i| 2.0 * X[i] + Y[i]);
    desk.gives("a = x + 1\nb = a + y\nz = b + x", "", |i| 2.0 * X[i] + Y[i] + 1.0);
    desk.gives("x = x + x\nz = x + x", "", |i| 4.0 * X[i]);
    desk.gives("r = [x + y, y]\na = r[0] - y\nz = a + r[0]", "", |i| 2.0 * X[i] + Y[i]);
    desk.gives("a = x - (y + y)\nz = x + (a - y)", "", |i| 2.0 * X[i] - 3.0 * Y[i]);
}

#[test]
fn plain_values_fold_as_in_numpy() {
    let desk = Desk::new("--depth 2 --complex --rotations 1,2,3,4,5,6,7 --conjugation");
    desk.write("p.csv", "1,2,3\n");
    let p = |i: usize| if i < 3 { (i + 1) as f64 } else { 0.0 };
    desk.gives("z = x * (2 * p) - p * p / 2", "--in p=p.csv", |i| {
        X[i] * 2.0 * p(i) - p(i) * p(i) / 2.0
    });
    desk.gives("z = x + (square(-p) + 1)", "--in p=p.csv", |i| {
        X[i] + p(i) * p(i) + f64::from(i < 3)
    });
    desk.gives("z = x * 2j + (-0.5 - 0.25j)", "", |i| Complex64::new(-0.5, 2.0 * X[i] - 0.25));
    desk.gives("z = conjugate(x + 1j) + conjugate(2j)", "", |i| Complex64::new(X[i], -3.0));
    desk.gives("z = dot([x, 2, p], [p, 3, y])", "--in p=p.csv", |i| (X[i] + Y[i]) * p(i) + 6.0);
}

#[test]
fn each_function_reaches_its_operation() {
    let desk = Desk::new("--depth 8 --rotations 1,2,3,4,5,6,7");
    desk.gives("z = square(x)", "", |i| X[i] * X[i]);
    desk.gives("z = relinearize(mul_no_relin(x, y) + y)", "", |i| X[i] * Y[i] + Y[i]);
    desk.gives("z = rotate(x, -3) + rotate(x, 16)", "", |i| x(i + 5) + X[i]);
    desk.gives("a, b = rotate(x, [1, -3])\nz = a - b", "", |i| x(i + 1) - x(i + 5));
    desk.gives("z = dot(rotate(x, [0, 2]), [3, y])", "", |i| 3.0 * X[i] + x(i + 2) * Y[i]);
    desk.gives("z = sum(x, 4)", "", |i| (i..i + 4).map(x).sum::<f64>());
    desk.gives("z = inner_product([1, 2], x, 8)", "", |_| X[0] + 2.0 * X[1]);
    desk.gives("z = poly(x, [1, 0, -2, 0.5])", "", |i| {
        1.0 - 2.0 * X[i].powi(2) + 0.5 * X[i].powi(3)
    });
    desk.gives("z = chebyshev(x, [1, 0, 1], -2, 2)", "", |i| 0.5 + X[i] * X[i] / 2.0 - 1.0);
    desk.gives("z = logistic(x, -1, 1, 15)", "", |i| 1.0 / (1.0 + (-X[i]).exp()));
    desk.gives("z = sin(x, -1, 1, 15) - 2 * cos(x, -1, 1, 15)", "", |i| {
        X[i].sin() - 2.0 * X[i].cos()
    });
    desk.gives("z = inverse(x + 3, 2, 4, 15)", "", |i| 1.0 / (X[i] + 3.0));

    let entry = |row: usize, column: usize| (row * row + 3 * column) as f64 / 64.0;
    let row =
        |row| Vec::from_iter((0..SLOTS).map(|column| entry(row, column).to_string())).join(",");
    let rows = Vec::from_iter((0..SLOTS).map(row));
    let product = |i| (0..SLOTS).map(|j| entry(i, j) * X[j]).sum::<f64>();
    desk.write("m.csv", rows.join("\n"));
    desk.gives("z = matvec(m, x) + matvec(2 * m - m, x)", "--in m=m.csv", |i| 2.0 * product(i));
    desk.gives(&format!("z = matvec([[{}]], x)", rows.join("],\n[")), "", product);
}

#[test]
fn levels_are_the_programs_to_manage_under_fixedmanual() {
    let desk = Desk::new("--depth 3 --scaling FIXEDMANUAL");
    desk.gives("z = rescale(x * y) + drop_levels(y, 2)", "", |i| X[i] * Y[i] + Y[i]);
    desk.run("info z").prints("levels left     1\n");
    desk.eval("z = x * y + x", "").refused("line 1, column 11: the operands have unequal scales");
}

#[test]
fn a_mistake_is_placed_and_explained() {
    let desk = Desk::new("--depth 1 --rotations 1");
    for (program, message) in [
        ("z = x *", "line 1, column 8: expected a name, a number or a bracket"),
        ("a = x\n\n# é\nz = (é + $)", "line 4, column 10: unexpected character `$`"),
        ("z = x * nothing", "column 9: unknown name `nothing`"),
        ("z = a\na = x", "line 1, column 5: unknown name `a`"),
        ("z = cube(x)", "column 5: unknown function `cube`"),
        ("z = rotate(x)", "the form is rotate(x, k), but this has 1 argument"),
        ("z = rotate(x, k=1)", "arguments go by position"),
        ("z = rotate(x, 1.5)", "`k` in rotate(x, k) must be a whole number"),
        ("z = rotate(x, 9007199254740993)", "must be a whole number below 2^53"),
        ("z = drop_levels(x, -1)", "must be a count"),
        ("z = rotate(2, 1)", "must be a ciphertext, not the number 2"),
        ("z = (x + y\n", "line 1, column 5: this bracket has no `)`"),
        ("z = [x y]", "column 8: expected `,` or `]`"),
        ("z = x)", "column 6: expected the end of the line"),
        ("z = 2x", "`2x` is not a decimal number"),
        ("z = x * 1e999", "`1e999` is not finite"),
        ("z = x / 0", "column 7: the result is not finite"),
        ("z = x + 1e300", "does not fit"),
        ("z = x * 2j", "REAL context"),
        ("z = 1 / x", "inverse(x, lo, hi, degree)"),
        ("z = x ** 0.5", "a whole exponent from 0 up"),
        ("z = 2 ** x", "a whole exponent from 0 up"),
        ("z = 2 @ x", "for a number write `*`"),
        ("z = log(x, 0, 1, 3)", "an interval above 0"),
        ("z = relu(x, 1, 2)", "3 to 24 levels"),
        ("for i in x", "there is no control flow"),
        ("x + y", "each statement is an assignment"),
        ("z, a, b = rotate(x, [0, 1])", "3 names cannot take a list of 2"),
        ("z = [x, y][2]", "a list of length 2 has no item 2"),
        ("z = dot([x, y], [1])", "two lists of one length"),
        ("z = x + ([1, 2] + [1])", "do not match in shape"),
        ("z = x + [1, 2, 3, 4, 5, 6, 7, 8, 9]", "9 values do not fit in 8 slots"),
        ("z = x + [[1, 2], [3, 4]]", "not a 2 x 2 matrix"),
        ("z = matvec([[1, 2], [3]], x)", "must be a matrix"),
        ("z = bootstrap(x, 3, 10)", "bootstrap(x, 2, bits)"),
        ("z = bootstrap(x)", "--level-budget"),
        ("a = x * y\nz = a * a", "line 2, column 7: out of levels"),
        ("z = 1 + 2", "the output `z` must be a ciphertext"),
        ("a = x", "(--out) names `z`, which the program never assigns"),
    ] {
        desk.eval(program, "").refused(message);
    }
}

#[test]
fn the_line_of_a_mistake_is_shown_short_and_escaped() {
    let desk = Desk::new("--depth 1");
    let ran = desk
        .eval("z = x +\tw # \u{1b}[2J\u{202e}", "")
        .refused("    z = x + w # \\u{1b}[2J\\u{202e}\n");
    assert!(ran.err.ends_with("\n            ^\n"), "{ran:?}");
    let ran = desk.eval(format!("z = {}{}", "x + ".repeat(1000), "w".repeat(1000)), "");
    assert!(ran.refused("column 4005").err.len() < 400);
}

#[test]
fn programs_are_read_as_editors_save_them() {
    let desk = Desk::new("--depth 1");
    let clean = "a = [1,\n 2] # café\nz = x - a\n";
    desk.eval(clean, "").ok();
    let expected = desk.read("z");
    let marked = format!("\u{FEFF}{}", clean.replace('\n', "\r\n"));
    let variants: [Vec<u8>; 7] = [
        marked.clone().into(),
        clean.replace('\n', "\r").into(),
        clean.replace(' ', "\u{A0}").replace('-', "−").into(),
        clean.chars().map(|latin1| latin1 as u8).collect(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        clean.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for variant in variants {
        desk.eval(&variant, "").ok();
        assert!(desk.read("z") == expected, "{variant:?}");
    }
    desk.eval("a = x\r\n\r\nz = w", "").refused("line 3, column 5");
    desk.eval(desk.read("x"), "").refused("not a program");
}
