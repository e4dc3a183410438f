//! Text as people and programs save it gives the same result as a clean file.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::{Folder, counting, numbers, over};

const CLEAN: &str = "x,y\n1.5,2\n-3,0.25\n";
const RESULT: &str = "result\n17\n-29.75\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// A test for each form of the same two rows, as a file and through a pipe.
macro_rules! forms {
    ($($name:ident: $content:expr $(, $options:literal)?;)*) => {$(
        #[test]
        fn $name() {
            let line = concat!("10*x+y ", $($options)?);
            assert_eq!(over($content, line).ok(), RESULT);
            assert_eq!(Folder::new().piped(&format!("run {line} -"), $content).ok(), RESULT);
        }
    )*};
}

forms! {
    clean: CLEAN;
    no_final_line_end: CLEAN.trim_end();
    tabs: CLEAN.replace(',', "\t");
    bars: CLEAN.replace(',', "|");
    aligned_with_spaces: "   x     y\n 1.5     2  \n  -3  0.25\n";
    gzipped: gzip(CLEAN);
    gzipped_in_two_members: [gzip(&CLEAN[..7]), gzip(&CLEAN[7..])].concat();
    byte_order_mark: format!("\u{feff}{CLEAN}");
    utf16_little_endian: utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes);
    utf16_big_endian: utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes);
    utf16_with_no_mark: utf16(CLEAN, u16::to_le_bytes), "--encoding utf-16le";
    windows_1252: b"x,y,Gr\xf6\xdfe\n1.5,2,\x80\n-3,0.25,caf\xe9\n";
    crlf: CLEAN.replace('\n', "\r\n");
    cr: CLEAN.replace('\n', "\r");
    decimal_commas: "x;y\n1,5;2\n-3;0,25\n";
    decimal_commas_between_tabs: "x\ty\n1,5\t2\n-3\t0,25\n";
    quoted_decimal_commas: "x,y\n\"1,5\",2\n-3,\"0,25\"\n";
    semicolons_with_decimal_points: CLEAN.replace(',', ";");
    excel_sep_line: "sep=;\r\nx;y\r\n1,5;2\r\n-3;0,25\r\n";
    title: format!("Readings of 3 May, second try\n\n{CLEAN}");
    title_padded_by_a_spreadsheet: format!("Readings,\n,\n{CLEAN}");
    settings_above_the_header: format!("Instrument,DMM\nRate,100\n{CLEAN}");
    comments: "# made by hand\n# 3 May, \"late\nx,y\n1.5,2\n# a pause\n-3,0.25\n";
    header_as_a_comment: "# a run\n# x y\n1.5 2\n-3 0.25\n";
    header_as_a_comment_over_commas: "# x y\n1.5,2\n-3,0.25\n";
    quoted_labels_with_quotes_and_commas: "name,x,y\n\"a,b\",\"1.5\",2\n\"c\"\",7,7\",-3,\"0.25\"\n";
    quoted_cells: "\"x\",\"y\"\n\"1.5\",\"2\"\n\"-3\",\"0.25\"\n";
    spaces_around_cells: " x , y \n 1.5 , \"2\" \n-3\u{a0},\t0.25\n";
    empty_rows: "\nx,y\n\n1.5,2\n\n  \n-3,0.25\n\n\n";
    delimiter_after_each_row: "x,y,\n1.5,2,\n-3,0.25,\n";
    pandas_index: ",x,y\n0,1.5,2\n1,-3,0.25\n";
    pandas_printed_table: "     x     y\n0  1.5  2.00\n1 -3.0  0.25\n";
    unused_text: "name,x,note,y\n\"Doe, J.\",1.5,\"two\nlines \"\"here\"\"\",2\n5\" pipe,-3,,0.25\n";
    unused_columns_of_one_name: "a,x,a,y\n0,1.5,0,2\n0,-3,0,0.25\n";
    fortran_exponents: "x,y\n1.5D+00,.2d1\n-3.,2.5E-01\n";
    signs: "x,y\n+1.5,+2\n\u{2212}3,+0.25\n";
    header_in_another_case: "X,Y\n1.5,2\n-3,0.25\n";
    exact_name_beside_another_case: "X,x,y\n9,1.5,2\n9,-3,0.25\n";
    no_header: "1.5,2\n-3,0.25\n", "--columns x,y";
    renamed_header: "a,b\n1.5,2\n-3,0.25\n", "--columns x,y --header 1";
    remarks_among_rows: "x,y\n1.5,2\n#7\n# 8,8,8\n-3,0.25\n";
    labels_that_start_with_a_hash: "id,x,y\n#7,1.5,2\n# 8,-3,0.25\n", "--label #";
    line_of_units: "x,y\nm,s\n1.5,2\n-3,0.25\n", "--skip 1";
    given_delimiter: "x:y\n1.5:2\n-3:0.25\n", "--delimiter :";
    given_header: "y,x\nx,y\n1.5,2\n-3,0.25\n", "--header 2";
}

#[test]
fn special_values_are_read_in_any_case() {
    let printed = over("x\nNaN\nnan\nNAN\nInf\n-INF\n+infinity\n1.5D+03\n+6\nTRUE\n", "x").ok();
    assert_eq!(printed, "result\nnan\nnan\nnan\ninf\n-inf\ninf\n1500\n6\n1\n");
}

#[test]
fn names_are_decoded() {
    assert_eq!(over(b"Gr\xf6\xdfe,flow (l/s)\n2,3\n", "'Größe * `flow (l/s)`'").ok(), "result\n6\n");
    assert_eq!(over(b"\xe4\xe0\n2\n", "да --encoding windows-1251").ok(), "result\n2\n");
}

#[test]
fn missing_cells_are_nan_and_are_counted() {
    let printed =
        over("x,y,z\n1,,\nNA,2,\n,,\n3,4,\n", "x+y").warns(&["data.csv", "4 cells", "2 in `x`", "2 in `y`"]);
    assert_eq!(printed, "result\nnan\nnan\nnan\n7\n");
    assert_eq!(over("x\n-999\n1\n", "x --missing -999").warns(&["1 cell"]), "result\nnan\n1\n");
}

#[test]
fn a_blank_line_in_a_single_column_is_a_missing_cell() {
    assert_eq!(over("x\n1\n\n\n3\n\n", "x").warns(&["2 cells"]), "result\n1\nnan\nnan\n3\n");
}

#[test]
fn blank_lines_count_across_blocks() {
    let values =
        numbers(&over(format!("x\n1\n{}2\n", "\n".repeat(1_200_000)), "x").warns(&["1200000 cells"]));
    assert_eq!((values.len(), values[0], values[1_200_001]), (1_200_002, 1.0, 2.0));
}

#[test]
fn quoted_line_ends_survive_the_cut_between_blocks() {
    let rows: String = (0..60_000).map(|row| format!("\"a\r\n7,\"\"\r\n{row}\",{row}\r\n")).collect();
    let values = numbers(&over(format!("note,x\r\n{rows}"), "x").ok());
    assert!(values.into_iter().eq((0..60_000).map(f64::from)));
}

#[test]
fn one_column_of_decimal_commas_is_one_column() {
    assert_eq!(over("x\n1,5\n2\n-0,25\n", "x").ok(), "result\n1.5\n2\n-0.25\n");
    assert_eq!(over("x\n1\n2,5\n3\n", "x").ok(), "result\n1\n2.5\n3\n");
}

#[test]
fn one_column_below_a_title_and_an_empty_cell() {
    assert_eq!(over("Report\n\"\"\nx\n1\n", "x").ok(), "result\n1\n");
}

#[test]
fn a_line_that_columns_replaces_is_not_dropped_silently() {
    assert_eq!(over("a,NA\nb,2\n", "y --columns x,y").warns(&["line 1", "`a,NA`"]), "result\n2\n");
    assert_eq!(over("a,NA\nb,2\n", "y --columns x,y --header 0").warns(&["1 cell"]), "result\nnan\n2\n");
}

#[test]
fn a_column_is_complex_if_an_early_cell_is() {
    assert_eq!(over("z\n1\n3-4i\n3-4j\n(3-4j)\n2i\n", "z").ok(), "result\n1+0i\n3-4i\n3-4i\n3-4i\n0+2i\n");
    assert_eq!(over("z\n-4\n", "sqrt(z) --complex z").ok(), "result\n0+2i\n");
    assert!(over(counting(999) + "1i\n", "x").ok().ends_with("998+0i\n0+1i\n"));
    over(counting(1000) + "1i\n", "x").fails(&["line 1002", "`1i`", "--complex x"]);
}
