//! CSV files as people save them: the clean file's numbers, or a message that names the cause.

use ferrofhe::Complex64;

use crate::desk::{Desk, Ran, X, assert_close};

const CLEAN: [f64; 3] = [-0.5, 2.0, 1.25];

fn add(desk: &Desk, term: &str, csv: &[u8]) -> Ran {
    desk.write("p.csv", csv);
    desk.eval(format!("z = x + {term}"), "--in p=p.csv")
}

#[track_caller]
fn assert_adds<T: Into<Complex64> + Copy>(desk: &Desk, term: &str, csv: &[u8], values: &[T]) {
    let what = String::from_utf8_lossy(csv);
    let ran = add(desk, term, csv);
    assert_eq!(ran.status, Some(0), "{what:?}: {}", ran.err);
    let expected = |i: usize| values.get(i).map_or(Complex64::ZERO, |&value| value.into()) + X[i];
    assert_close(&desk.decrypt("z"), expected, 1e-8, &what);
}

#[test]
fn a_vector_is_read_however_it_was_saved() {
    let desk = Desk::new("--depth 1");
    for csv in [
        "-0.5,2,1.25",
        "-0.5\n2\n1.25\n",
        "\u{FEFF}-0.5\r\n2\r\n1.25\r\n\r\n\r\n\u{1A}",
        "-0.5\r2\r1.25\r",
        "-0.5\r\r\n2\r\r\n1.25\r\r\n",
        "-0.5;2;1.25",
        "-0,5;2;1,25;;\n;;;;\n",
        "-0,5\n2\n1,25\n",
        "sep=;\n-,5\n2\n1,250\n",
        "-0.5\t2\t1.25\t",
        "-5.0e-01  2.0E+00 1.25",
        "-0.5|2|1.25",
        "\"-0,5\",\"2\",\"1,25\"",
        " \"-0.5\", \"+2\",\t1.25 ,",
        "−0.5,2.,\u{A0}1.25",
        "-0.5,\n2,\n1.25,\n",
        "weight\n-0.5\n2\n1.25",
        "\nWeights, final\n\nlayer 1\n-0.5\n# next\n2\n1.25",
        "Weights; run 7, final\n\nw1,\"w\n2\",w3\n-0.5,2,1.25\n",
        "Gewichte, 2024\na;b;c\n-0,5;2;1,25\n",
        "# made by numpy, 1\n-0.5\n2\n1.25\n# end",
    ] {
        assert_adds(&desk, "p", csv.as_bytes(), &CLEAN);
    }
    let unicode_text = "\u{FEFF}größe\r\n-0,5\t2\t1,25\r\n".encode_utf16();
    assert_adds(&desk, "p", &Vec::from_iter(unicode_text.flat_map(u16::to_le_bytes)), &CLEAN);
    assert_adds(&desk, "p", b"gr\xF6\xDFe\n-0.5\n2\n1.25", &CLEAN);
    assert_adds(&desk, "p", b"1,5", &[1.0, 5.0]);
    assert_adds(&desk, "p", b"1,234;2,500", &[1.234, 2.5]);
    assert_adds(&desk, "p", b"1\n2\n\n3\n4\n5\n6\n7\n8", &[1, 2, 3, 4, 5, 6, 7, 8].map(f64::from));
}

#[test]
fn a_matrix_is_read_by_rows() {
    let desk = Desk::new("--depth 1");
    for csv in ["1,2\n3,4", "a,b\n\n1,2,\n,,\n3,4,\n", "1,0;2,0\n3,0;4,0", "sep=,\n1,2\n3,4\n5,6"] {
        assert_adds(&desk, "p[1]", csv.as_bytes(), &[3.0, 4.0]);
    }
}

#[test]
fn complex_cells_are_read() {
    let desk = Desk::new("--depth 1 --complex");
    let values = [Complex64::new(1.0, -0.2), Complex64::new(0.0, 3.0), Complex64::ONE];
    for csv in ["1-0.2j,3j,1", " (1.0e+00-2.0e-01j)\n (0+3j)\n (1+0j)", "1 - 0.2i\n3i\n1"] {
        assert_adds(&desk, "p", csv.as_bytes(), &values);
    }
}

#[test]
fn what_is_wrong_or_ambiguous_is_named() {
    let desk = Desk::new("--depth 1");
    for (csv, message) in [
        ("1,,3", "row 1, column 2 is empty"),
        ("a,b,c\n\n1,2,3\n4,5\n", "row 4, column 3 is empty"),
        ("1,2,\n4,5,6\n", "row 1, column 3 is empty"),
        ("1.5\r\n\r\n2.5\r\n", "row 2, column 1 is empty"),
        ("1.5\n\"\"\n2.5\n", "row 2, column 1 is empty"),
        ("weight\n\n2\n3\n", "row 2, column 1 is empty"),
        ("\n2\n3\n", "row 1, column 1 is empty"),
        ("a,b,c\n1,2,\n", "row 2, column 3 is empty"),
        ("about 0.5\n2\n3", "row 1, column 1: `about 0.5` is not a number"),
        ("1,2,3\n4,five,6", "row 2, column 2: `five` is not a number"),
        ("one,2,3", "row 1, column 1: `one` is not a number"),
        ("1.o\n2\n3", "row 1, column 1: `1.o` is not a number"),
        ("N/A\n2\n3", "row 1, column 1"),
        ("#DIV/0!\n2\n3", "row 1, column 1"),
        ("nan\n2\n3", "row 1, column 1: `nan` is not a finite number"),
        ("1\n1e999", "row 2, column 1: `1e999` is not a finite number"),
        ("1\n2\ntotal", "row 3, column 1"),
        ("(1.5)\n2", "`(1.5)` is not a number"),
        ("5%,6%", "`5%` is not a number"),
        ("1\n\u{1b}[2J", "`\\u{1b}[2J` is not a number"),
        ("0,5\n1,25\n2,75", "`0,5` is ambiguous"),
        ("1,000", "`1,000` is ambiguous"),
        ("\"1,234\",5", "row 1, column 1: `1,234` is ambiguous"),
        ("1.234;0,5", "keep to one decimal mark"),
        ("1.234,5;2", "remove thousands separators"),
        ("1 000\n2 000", "remove thousands separators"),
        ("1,2,3,4,5,6,7,8,9", "9 values do not fit in 8 slots"),
        ("", "holds no numbers"),
        ("a,b\n", "holds no numbers"),
        ("PK\u{3}\u{4}", "save it as CSV"),
    ] {
        add(&desk, "p", csv.as_bytes()).refused(message);
    }
}

#[cfg(unix)]
#[test]
fn numbers_can_come_through_a_pipe() {
    let desk = Desk::new("--depth 1");
    desk.write("program", "z = x + p");
    desk.shell(&format!("echo 1 | \"$0\" {}", desk.eval_arguments("--in p=/dev/stdin"))).ok();
    assert_close(&desk.decrypt("z"), |i| X[i] + f64::from(i == 0), 1e-8, "a pipe");
}
