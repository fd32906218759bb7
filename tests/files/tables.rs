//! Plain numbers: `.npy` files, headers and named columns.

use ferrofhe::{Complex64, Source, Table, TableFormat, TableOptions};

use crate::*;

fn vector(values: &[f64]) -> Table {
    Table::Vector(values.iter().map(Complex64::from).collect())
}

fn matrix(rows: &[&[f64]]) -> Table {
    Table::Matrix(rows.iter().map(|row| row.iter().map(Complex64::from).collect()).collect())
}

fn npy(descr: &str, order: &str, shape: &str, data: &[u8]) -> ferrofhe::Result<Table> {
    let header = format!("{{'descr': {descr}, 'fortran_order': {order}, 'shape': {shape}, }}  \n");
    let length = (header.len() as u32).to_le_bytes();
    Table::from_bytes(&[b"\x93NUMPY\x02\x00", &length[..], header.as_bytes(), data].concat())
}

fn column(csv: &str, name: &str) -> ferrofhe::Result<Table> {
    Table::from_source(&Source::from_bytes(csv.as_bytes())?, &TableOptions::new().column(name))
}

#[test]
fn every_numeric_type_is_read_in_both_byte_orders() {
    for (code, little, value) in [
        ("b1", &[1u8][..], 1.0),
        ("i1", &(-7i8).to_le_bytes(), -7.0),
        ("i2", &(-300i16).to_le_bytes(), -300.0),
        ("i4", &(-70_000i32).to_le_bytes(), -70_000.0),
        ("i8", &(-5_000_000_000i64).to_le_bytes(), -5e9),
        ("u1", &[255], 255.0),
        ("u2", &[0, 255], 65_280.0),
        ("u4", &4_000_000_000u32.to_le_bytes(), 4e9),
        ("u8", &(1u64 << 63).to_le_bytes(), 2f64.powi(63)),
        ("f2", &0xC280u16.to_le_bytes(), -3.25),
        ("f2", &[1, 0], 2f64.powi(-24)),
        ("f4", &1.5f32.to_le_bytes(), 1.5),
        ("f8", &19.99f64.to_le_bytes(), 19.99),
    ] {
        let big = Vec::from_iter(little.iter().rev().copied());
        for (order, bytes) in [('<', little), ('>', &big)] {
            let table = npy(&format!("'{order}{code}'"), "False", "()", bytes).unwrap();
            assert_eq!(table, vector(&[value]), "{order}{code}");
        }
    }
    let parts = [1.5f32, -2.0].map(f32::to_be_bytes).concat();
    let expected = Table::Vector(vec![Complex64::new(1.5, -2.0)]);
    assert_eq!(npy("'>c8'", "False", "(1,)", &parts).unwrap(), expected);
}

#[test]
fn shapes_and_fortran_order_are_followed() {
    let read = |order, shape| npy("'|u1'", order, shape, &[1, 2, 3, 4, 5, 6]).unwrap();
    assert_eq!(read("False", "(2, 3)"), matrix(&[&[1.0, 2.0, 3.0], &[4.0, 5.0, 6.0]]));
    assert_eq!(read("True", "(2, 3)"), matrix(&[&[1.0, 3.0, 5.0], &[2.0, 4.0, 6.0]]));
    for shape in ["(6,)", "(6, 1)", "(1, 1, 6L)"] {
        assert_eq!(read("True", shape), vector(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    }
}

#[test]
fn unusable_arrays_and_made_up_headers_are_refused() {
    let (nested, long) = ("(".repeat(4000) + &")".repeat(4000), " ".repeat(20_000));
    for (descr, shape, data, words) in [
        ("'|O'", "(1,)", &[0u8][..], "not a type of number"),
        ("'<U3'", "(1,)", &[0], "not a type of number"),
        ("[('a', '<f8')]", "(1,)", &[0], "named fields"),
        ("'|u1'", "(2, 2, 2)", &[0; 8], "3 dimensions"),
        ("'|u1'", "(0,)", &[], "no numbers"),
        ("'|u1'", "(65537,)", &[], "limited to 65536"),
        ("'<f8'", "(4294967296, 4294967296)", &[], "limited to 4096"),
        ("'<f8'", "(4096, 4096)", &[], "truncated"),
        ("'|u1'", "(-1,)", &[], "damaged"),
        ("'|u1'", &nested, &[], "damaged"),
        ("'|u1'", &long, &[], "past the limit"),
        ("'|u1'", "(1,)", &[0, 0], "follows at byte"),
        ("'<f2'", "(2,)", &[0, 0, 0, 0x7C], "[1] is not a finite number"),
    ] {
        assert_refused(npy(descr, "False", shape, data), words);
    }
}

#[test]
fn what_is_written_reads_back_exactly() {
    let complex = Table::Vector(vec![Complex64::new(0.1, -1e-30), 7.0.into()]);
    let tall = matrix(&[&[1.0, 2.0], &[3.0, 4.0], &[5.0, 1e300]]);
    for table in [vector(&[19.99, -1e-7, 2024.0]), complex, tall] {
        for format in [TableFormat::Csv, TableFormat::Npy] {
            let bytes = table.to_bytes(format).unwrap();
            assert_eq!(Table::from_bytes(&bytes).unwrap(), table);
            if format == TableFormat::Npy {
                assert!((0..bytes.len()).all(|end| Table::from_bytes(&bytes[..end]).is_err()));
            }
        }
    }
    assert_refused(matrix(&[&[1.0], &[]]).to_bytes(TableFormat::Csv), "one length");
}

#[test]
fn a_header_never_hides_or_splits_a_value() {
    for (csv, words) in [
        ("price\nunknown\n1\n2", "row 2, column 1: `unknown` is not a number"),
        ("price\nask Ann\n1\n2", "row 2: `ask Ann` may be a header"),
        ("a,b\nlost,lost\n1.5,2", "row 2: `lost,lost` may be a header"),
        ("x\n0,5", "`0,5` is ambiguous"),
        ("x\n0,5\n1,5", "`0,5` is ambiguous"),
        ("x\n1,234.56\n2,000.10", "`1,234.56` is ambiguous"),
        ("x\n1,234,567", "`1,234,567` is ambiguous"),
        ("x\n1.234,5", "`1.234,5` is ambiguous"),
        ("a,b\n1,5,2,5", "`1,5,2,5` is ambiguous"),
        ("x\n1 234 567", "thousands"),
    ] {
        assert_refused(Table::from_bytes(csv.as_bytes()), words);
    }
    for (csv, expected) in [
        ("sep=;\nx\n0,5", vector(&[0.5])),
        ("sep=,\nx\n0,5", vector(&[0.0, 5.0])),
        ("# Prices\nprice\n1\n2", vector(&[1.0, 2.0])),
        ("Weights\n1,2,3", vector(&[1.0, 2.0, 3.0])),
        ("Weights\n0.5,2", vector(&[0.5, 2.0])),
        ("age,income\n34,520\n5,0\n61,7", matrix(&[&[34.0, 520.0], &[5.0, 0.0], &[61.0, 7.0]])),
    ] {
        assert_eq!(Table::from_bytes(csv.as_bytes()).unwrap(), expected, "{csv}");
    }
}

#[test]
fn a_column_is_taken_by_its_name() {
    for csv in [
        "name,price,day\ntea,2.5,2024-01-02\n\"pie, big\",40,2024-01-03\n",
        "The price list\n\nname;Price\ntea;2,5\n;\n# sold out\npie;40\n",
        "\u{FEFF}\"price\"\t\"unit price\"\r\n2.5\t\r\n40\tnone\r\n",
        ",price\n0,2.5\n1,40\n",
        "# id price\n1 2.5\n2 40\n",
        "price\n2.5\n40\n",
    ] {
        assert_eq!(column(csv, "price").unwrap(), vector(&[2.5, 40.0]), "{csv}");
    }
    for (csv, words) in [
        (
            "name,unit price\ntea,2",
            "no column is named `price`: the header has `name`, `unit price`",
        ),
        ("1,2\n3,4", "has no header"),
        ("price,price\n1,2", "two columns are named"),
        ("name,price\ntea,\npie,4", "row 2, column 2 is empty"),
        ("name,price\ntea,unknown", "row 2, column 2: `unknown`"),
        ("name,price\ntea,2,5", "has 3 cells, and the header has 2"),
        ("name,price,count\n2,5", "has 2 cells, and the header has 3"),
        ("name,price\ntea,\"1,200\"", "ambiguous"),
        ("name,price\n", "no numbers"),
    ] {
        assert_refused(column(csv, "price"), words);
    }
}
