//! Which lines are rows: none is dropped and none is made up, and a doubt names the option that settles it.

use crate::support::{Folder, over};

/// A test for each file. With its options, and with `--lenient` too, the column `v` must be 0.5 and 0.75.
macro_rules! ordinary {
    ($($name:ident: $content:expr $(, $options:literal)?;)*) => {$(
        #[test]
        fn $name() {
            for lenient in ["", " --lenient"] {
                let outcome = over(&$content, &[concat!("v ", $($options)?), lenient].concat());
                assert_eq!(outcome.stdout, "result\n0.5\n0.75\n", "{}", outcome.stderr);
            }
        }
    )*};
}

ordinary! {
    a_setting_above_the_names: "fix 1 all nvt V ${T} ${T} 0.1\nfix 1 all nvt V 1.5 ${T} 0.1\nStep v Press\n0 0.5 9\n100 0.75 8\n";
    a_command_with_the_names_above_them: "thermo_style custom step v press\nStep v Press\n0 0.5 9\n100 0.75 8\n";
    a_well_log: "~VERSION\n~A  DEPTH  v  RHOB\n100.0  0.5  2400\n100.5  0.75  2410\n";
    commas_over_spaces: "% Land\n% v, Month,  Anomaly\n  0.5     1     0.25\n  0.75     2    -0.5\n";
    commas_with_no_spaces_over_spaces: "t,v\n1 0.5\n2 0.75\n";
    spaces_over_padded_commas: "t v\n1, 0.5\n2, 0.75\n";
    one_quoted_header: "\"Data\"\n\"\"\n\"  Freq   Ampl   v\"\n1000,0,0.5\n100,0,0.75\n";
    no_break_spaces_in_the_header: "time\u{a0}\u{a0}v\u{a0}volume\n0.0  0.5  4\n0.5  0.75  2\n";
    no_break_spaces_in_the_rows: "t v\n\u{a0}1\u{a0}\u{a0}0.5\n2\u{a0} 0.75\u{a0}\n";
    comments_between_rows: "f,v\n1,0.5\n! Z0,50\n% Z0,50\n// Z0,50\n# Z0,50\n2,0.75\n!Z0,50\n";
    comments_between_labelled_rows: "name,v\nAnn,0.5\n! Z0,50\n# Bob,2\nCy,0.75\n";
    an_open_quote_in_a_comment: "#\"late\nt v\n1 0.5\n2 0.75\n# \"again\n";
    a_name_that_starts_with_a_hash: "# of items,v\n3,0.5\n4,0.75\n";
    a_name_that_is_a_hash: "#\tv\n3\t0.5\n4\t0.75\n";
    a_title_of_as_many_words: "My data\nt v\n1 0.5\n2 0.75\n";
    settings_above_labelled_rows: "Operator,Ann\nRate,100\nname,v\nBob,0.5\nCy,0.75\n";
    units_over_dates: "day,v\nyyyy-mm-dd,mg\n2024-05-03,0.5\n2024-05-04,0.75\n", "--skip 1";
    units_beside_labels: "name,v\n,mg\nAnn,0.5\nBob,0.75\n";
    codes_that_may_start_with_a_digit: "id,v\nfa85f64,0.5\n3fa85f6,0.75\n";
    many_comments: "# this setting is on, as it was before\n".repeat(5000) + "u,v\n1,0.5\n1,0.75\n";
    many_comments_with_no_space: "%Rate,1000\n".repeat(5000) + "u,v\n1,0.5\n1,0.75\n";
    many_settings: "gain is 7\n".repeat(5000) + "u,v\n1,0.5\n1,0.75\n";
    lines_that_the_user_calls_comments: "t,v\n1,0.5\nsensor fault\n2,0.75\n", "--comment sensor";
}

#[test]
fn the_first_name_matches_with_or_without_its_mark() {
    for name in ["`# of items`", "`of items`"] {
        assert_eq!(over("# of items,v\n3,0.5\n", &format!("'{name}'")).ok(), "result\n3\n");
    }
}

#[test]
fn prose_in_a_comment_is_no_header() {
    for header in ["# Source: station 7, roof\n", "# year day v\n", "year day v\n"] {
        let data = format!("# Daily ozone means\n{header}2021 14 301.5\n2021 15 298.0\n");
        over(data, "mean(ozone)").fails(&["`ozone`"]);
    }
}

#[test]
fn a_first_row_is_not_taken_for_units() {
    let data = "name,dose\nAnn,pending\nBob,5\nCy,7\n";
    assert_eq!(over(data, "1 --keep").ok(), "name,dose,result\nAnn,pending,1\nBob,5,1\nCy,7,1\n");
    over(data, "dose").fails(&["line 2", "`pending`"]);
    for data in ["x,y\n-,-\n1,2\nNA,3\n", "x,y\nbad,bad\n1,2\nbad,3\n"] {
        assert_eq!(over(data, "x --lenient").warns(&["no number"]), "result\nnan\n1\nnan\n");
    }
}

#[test]
fn an_earlier_table_with_the_same_names_is_no_preamble() {
    for data in ["x y\n1 2\n\nx y c\n5 6 7\n8 9 10\n", "n,x\na,2\nn,x,c\nb,6,7\nc,9,10\n"] {
        over(data, "x").fails(&["line "]);
    }
}

#[test]
fn a_line_that_could_be_a_row_or_a_comment() {
    for data in
        ["id,v\n#101,5\n102,6\n103,7\n", "id;v\n102;6\n#101;5\n103;7\n", "id,v\nred,6\n#f80,5\nblue,7\n"]
    {
        over(data, "sum(v)").fails(&["line ", "--label '#'", "--comment '#'"]);
        assert_eq!(over(data, "sum(v) --label #").ok(), "result\n18\n");
        assert_eq!(over(data, "sum(v) --comment #").ok(), "result\n13\n");
    }
    over("item,v\na,1\n% off,5\n", "v").fails(&["line 3", "--label '%'"]);
}

#[test]
fn a_word_among_numbered_rows_is_a_row() {
    for data in ["u,v\n1,5\n2,6\nabc,8\n", "u w v\n1 0 5\n2 0 6\nabc def 8\n"] {
        assert_eq!(over(data, "sum(v)").ok(), "result\n19\n");
    }
}

#[test]
fn a_total_is_not_summed() {
    for closing in ["Total,3\n", "\"TOTAL:\",3\nMean,1.5\nStd,0.5\n", "\nSum,3\nSource: us,\n,\n"] {
        let data = format!("item,v\na,1\nb,2\n{closing}");
        over(&data, "sum(v)").fails(&["line ", "--comment", "--label"]);
        over(&data, "v-mean(v)").fails(&["--comment"]);
    }
    let data = "item,v\na,1\nb,2\nTotal,3\n";
    assert_eq!(over(data, "sum(v) --comment Total").ok(), "result\n3\n");
    assert_eq!(over(data, "sum(v) --label Total").ok(), "result\n6\n");
    assert_eq!(over(data, "v").warns(&["line 4"]), "result\n1\n2\n3\n");
    assert_eq!(over("firm,v\nBP,1\nTotal,2\nEni,3\nSumitomo,4\n", "sum(v)").ok(), "result\n10\n");
}

#[test]
fn settings_below_the_header_are_not_summed() {
    over("t,v\nRate,1000\nGain,2\n0,0.5\n1,0.25\n2,0.25\n", "sum(v)").fails(&["line 2", "--skip 2"]);
    over("t,v\nA,1\nB,2\nC,3\n0,0.5\n1,0.25\n", "sum(v)").fails(&["line 2", "--skip 3"]);
}

#[test]
fn leniency_shifts_no_column_and_joins_no_block() {
    over("f u v w\n1 2 3 4\n2 2 3 4\n1 9 170\n", "max(v) --lenient").fails(&["line 4", "short"]);
    over("Sample no x y\n1 2 3\n4 5 6\n", "x --lenient").fails(&["short"]);
    over("f,u,v,w\n1,2,3,4\n2,2,3,4\n1,9,170\n2,9,171\n", "max(v) --lenient")
        .fails(&["line 4", "another table"]);
    over("x,y,z\n1,2,3\n\n5,6\n8,9\n\n7,7,7\n", "y --lenient").fails(&["line 4", "short"]);
    over("x,y\n1,2\nsensor fault\n3,4\n", "y --lenient").fails(&["line 3", "--comment 'sensor'"]);
}

#[test]
fn groups_that_can_mean_only_one_thing() {
    for data in [
        "u,v\n1,\"1,250.25\"\n2,3.5\n",
        "u;v\n1;1.250,25\n2;3,5\n",
        "u;v\n1;1 250,25\n2;3,5\n",
        "u\tv\n1\t1\u{202f}250,25\n2\t3,5\n",
        "u;v\n1;1'250.25\n2;3.5\n",
        "v\n1 250,25\n3,5\n",
    ] {
        assert_eq!(over(data, "sum(v)").ok(), "result\n1253.75\n");
    }
    assert_eq!(over("u;v\n1;1.250.000\n2;1.234\n", "sum(v)").ok(), "result\n1251234\n");
    over("u;v\n1;12,50.25\n", "v").fails(&["`12,50.25`"]);
}

#[test]
fn a_point_that_may_group() {
    let data = "Ort;v\nAu;1.234\nBe;950\nCe;12.500\n";
    over(data, "sum(v)").fails(&["line 2", "--thousands point", "--decimal point"]);
    assert_eq!(over(data, "sum(v) --thousands point").ok(), "result\n14684\n");
    assert_eq!(over(data, "min(v) --decimal point").ok(), "result\n1.234\n");
}

#[test]
fn the_pairs_of_spice() {
    for data in [
        "f\tv\n1\t7.5e-001,-2.5e-001\n",
        "Index\tf\tv\n0\t1e1\t7.5e-01,\t-2.5e-01\n",
        "Index   f   v\n0\t1e1\t7.5e-01,\t-2.5e-01\t\n",
    ] {
        assert_eq!(over(data, "v --complex v").ok(), "result\n0.75-0.25i\n");
        over(data, "v --lenient").fails(&["--complex v"]);
    }
}

#[test]
fn the_null_value_of_a_well_log() {
    let data = "~Version\nNULL.  -999.25 : null value\n~A DEPT v\n1.0 -999.2500\n1.5 2\n";
    assert_eq!(over(data, "v").warns(&["1 cell"]), "result\nnan\n2\n");
}

#[test]
fn a_missing_truth_value_is_no_condition() {
    over("on,v\ntrue,1\n,10\nfalse,100\n", "'sum(v, where=on)'").fails(&["line 3", "null"]);
}

#[test]
fn a_file_of_comments_is_an_error() {
    over("#\"late\n", "x").fails(&["all comments"]);
}

#[test]
fn too_many_columns_are_refused() {
    over("1,".repeat(300_000), "column1").fails(&["line 1", "200000 columns"]);
}

#[test]
fn kept_text_is_not_garbled() {
    let russian = b"\xe3\xee\xf0\xee\xe4,v\n\xcc\xee\xf1\xea\xe2\xe0,1\n\xcd\xee\xe2\xee\xf1\xe8\xe1\xe8\xf0\xf1\xea,2\n";
    over(russian, "v --keep").fails(&["--encoding windows-1251"]);
    assert!(over(russian, "v --keep --encoding windows-1251").ok().contains("Москва"));
    over(b"a,v\n\xa3\xf3d\x9f,1\nWroc\xb3aw,2\n", "v --keep").fails(&["windows-1250"]);
    over(b"a,v\nM\xc3\xbcller,1\ncaf\xe9,2\n", "v --keep").fails(&["--encoding"]);
    assert!(over(b"a,v\n\xa35 \xb5m,1\n", "v --keep").warns(&["windows-1252"]).contains("£5 µm"));
    over(russian, "v --keep --encoding utf-8").fails(&["--encoding"]);
    over(b"a,v\n\x81\x20,1\n", "v --keep --encoding shift_jis").fails(&["--encoding"]);
    let late = [&b"a,v\n"[..], &b"tea,1\n".repeat(200_000), b"caf\xe9,2\n"].concat();
    assert!(Folder::new().piped("run v - --keep", late).warns(&["windows-1252"]).ends_with("café,2,2\n"));
}

#[test]
fn an_own_output_reads_back_as_it_was() {
    let data = "-a,x\n=1+1,1\n''=2,2\n'tis,3\n\"% off\",4\n";
    let first = over(data, "y=x --keep").warns(&["apostrophe"]);
    assert_eq!(first, "'-a,x,y\n'=1+1,1,1\n''=2,2,2\n'tis,3,3\n\"% off\",4,4\n");
    let second = over(first, "z=x --keep --verbatim").ok();
    assert_eq!(second, "-a,x,y,z\n=1+1,1,1,1\n'=2,2,2,2\n'tis,3,3,3\n\"% off\",4,4,4\n");
}
