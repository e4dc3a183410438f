//! Text that cannot be read with certainty is an error that gives the place and the flag that settles it.

use crate::support::{counting, over};

#[test]
fn a_comma_before_three_digits_is_ambiguous() {
    for data in ["x;y\n1,234;1\n", "x,y\n\"1,234\",1\n", "x\ty\n1,234\t1\n", "x\n1,234\n"] {
        over(data, "x").fails(&["data.csv, line 2, column 1", "`1,234`", "--decimal", "--thousands"]);
        assert_eq!(over(data, "x --decimal comma").ok(), "result\n1.234\n");
        assert_eq!(over(data, "x --thousands comma").ok(), "result\n1234\n");
    }
}

#[test]
fn another_cell_can_prove_the_decimal_mark() {
    assert_eq!(over("x;y\n1,234;1\n0,5;1\n", "x").ok(), "result\n1.234\n0.5\n");
    over("x;y\n1.234;1\n0,5;1\n", "x").fails(&["line 2", "`1.234`", "--thousands point"]);
    assert_eq!(over("x;y\n1.234;1\n0,5;1\n", "x --thousands point").ok(), "result\n1234\n0.5\n");
}

#[test]
fn two_columns_of_one_name() {
    over("x,y,x\n1,2,3\n", "x").fails(&["data.csv, line 1", "column 1", "column 3", "--columns"]);
    assert_eq!(over("x,y,x\n1,2,3\n", "z --columns x,y,z").ok(), "result\n3\n");
    over("Ab,AB\n1,2\n", "ab").fails(&["`Ab`", "`AB`", "--columns"]);
}

#[test]
fn one_column_does_not_serve_two_names() {
    over("T\n1\n", "t+T").fails(&["`t`"]);
}

#[test]
fn a_short_row() {
    let data = "x,y,z\n1,2,3\n4,5\n6,7,8\n";
    over(data, "x+z").fails(&["data.csv, line 3, column 3", "`4,5`", "--lenient"]);
    assert_eq!(over(data, "x+z --lenient").warns(&["1 cell"]), "result\n4\nnan\n14\n");
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_title() {
    over("x,y\n1\n2,3\n4,5\n", "x").fails(&["line 2", "short"]);
    over("x,y\nabc,1\n2,3\n4,5\n", "x").fails(&["line 2", "`abc,1`", "--skip"]);
}

#[test]
fn a_long_row() {
    over("x,y\n1,2\n3,4,5\n6,7\n", "x").fails(&["data.csv, line 3, column 3", "`3,4,5`", "--delimiter"]);
}

#[test]
fn a_cell_that_is_no_number() {
    for cell in ["abc", "12 kg", "1.2.3", "5%", "0x", "1e", "#DIV/0!", "2024-05-03"] {
        let data = format!("y,x\n1,2\n3,{cell}\n");
        over(&data, "x").fails(&["data.csv, line 3, column 2 (`x`)", cell, "--lenient"]);
        assert_eq!(over(&data, "x --lenient").warns(&["1 cell"]), "result\n2\nnan\n");
    }
}

#[test]
fn lines_are_counted_through_a_long_file() {
    over(counting(300_000).replace('\n', "\r\n") + "oops\r\n", "x").fails(&["line 300002,", "`oops`"]);
    over("a,x\n\"two\nlines\",1\nb,oops\n", "x").fails(&["line 4,"]);
}

#[test]
fn an_open_quote() {
    over("a,x\nb,1\n\"c,2\nd,3\n", "x").fails(&["line 3", "never closed"]);
}

#[test]
fn a_missing_column_lists_those_that_exist() {
    over("time,flow (l/s)\n1,2\n", "2*flow").fails(&["`flow`", "`time`, `flow (l/s)`", "backticks"]);
    over("1,2\n3,4\n", "x").fails(&["--columns"]);
    over("a,b\n1,2\n", "x --columns x,y,z").fails(&["3 names"]);
}

#[test]
fn two_lines_that_could_be_the_header() {
    over("y,x\nx,y\n1,2\n", "x").fails(&["line 1 or line 2", "--header"]);
}

#[test]
fn files_that_are_no_table() {
    over("", "x").fails(&["data.csv", "empty"]);
    over(b"\x89HDF\r\n\x1a\n", "x").fails(&["HDF5"]);
    over((0..=255).collect::<Vec<u8>>(), "x").fails(&["binary"]);
    over(b"\x1f\x8b\x08\0\0\0", "x").fails(&["data.csv"]);
}

#[test]
fn a_message_cannot_steer_the_terminal() {
    let outcome = over("x\n1\n\x1b[2Jboo\n", "x");
    assert!(!outcome.stderr.contains('\x1b'));
    outcome.fails(&["boo"]);
}
