//! `--typed` with text and with given values.

use crate::support::{Folder, counting, numlift, over};

const STAMPS: &str = "early,late\n1760000000000000001,1760000000000000101\n";

#[test]
fn whole_numbers_are_exact() {
    assert_eq!(over(STAMPS, "late-early --typed").ok(), "result\n100\n");
    over(STAMPS, "late-early").fails(&["line 2", "--typed"]);
    assert_eq!(over(STAMPS, "floor(late/1e9)").ok(), "result\n1760000000\n");
    Folder::with("t.csv", "t\n9007199254740993\n").numlift("eval t[0]-1 --table t=t.csv").fails(&["--typed"]);
    let extremes = "x\n-9223372036854775808\n +7 \n\"9223372036854775807\"\n";
    assert_eq!(over(extremes, "x --typed").ok(), "result\n-9223372036854775808\n7\n9223372036854775807\n");
    assert_eq!(over("x;y\n1,234;1\n", "bitand(x,255) --typed --thousands comma").ok(), "result\n210\n");
}

#[test]
fn truth_values_are_words() {
    assert_eq!(over("x,on\n1,TRUE\n2,false\n", "'on and x > 0' --typed").ok(), "result\ntrue\nfalse\n");
    assert_eq!(over("x\n1\n2\n", "any(x>1) --typed").ok(), "result\ntrue\n");
}

#[test]
fn a_later_cell_that_is_not_whole() {
    let data = counting(1000) + "0.5\n";
    over(&data, "sum(x) --typed").fails(&["line 1002", "`0.5`", "--real x"]);
    assert_eq!(over(&data, "sum(x) --typed --real x").ok(), "result\n499500.5\n");
    assert_eq!(over("x\n1\n0.5\n", "sum(x) --typed").ok(), "result\n1.5\n");
    over(counting(1000) + "9223372036854775808\n", "x --typed").fails(&["line 1002", "--real x"]);
}

#[test]
fn a_missing_whole_number() {
    for data in ["x,y\n1,1\n,1\n2,1\n", "x,y\n1,1\nNA,1\n", "x\n1\n\n2\n"] {
        over(data, "x --typed").fails(&["line 3", "--real x"]);
    }
    assert_eq!(over("x,y\n1,1\n2,\n", "x --typed").ok(), "result\n1\n2\n");
}

#[test]
fn a_given_integer_is_rounded_only_where_numpy_would_round_it() {
    numlift("eval n -D n=9007199254740993").fails(&["--typed"]);
    numlift("eval n-k -D n=2^53+1 -D k=1").fails(&["--typed"]);
    numlift("run n-1+x -D n=9007199254740993 --range x=0:1:2").fails(&["--typed"]);
    numlift("eval n%10 -D n=100000000000000000001 --typed").fails(&["int64"]);
    assert_eq!(numlift("eval n-k -D n=9007199254740993 -D k=1.0").ok(), "9007199254740991\n");
}

#[test]
fn given_values_are_weak() {
    assert_eq!(numlift("eval n+1 -D n=9007199254740992 --typed").ok(), "9007199254740993\n");
    assert_eq!(numlift("eval k*float32(3) -D k=0.1 --typed").ok(), "0.3\n");
    assert_eq!(numlift("eval n*int32(65536) -D n=2^16 --typed").ok(), "0\n");
    numlift("eval int32(1)").fails(&["--typed"]);
}

#[test]
fn json_has_the_types() {
    let printed = numlift("eval 'b = 2 > 1; v = [1, 2]; z = float32(0.1)*1i; 7' --typed --json").ok();
    assert_eq!(
        printed,
        "{\"value\": 7, \"variables\": {\"b\": true, \"v\": [1, 2], \"z\": {\"re\": 0, \"im\": 0.1}}}\n"
    );
}

#[test]
fn tables_and_plots_take_the_types() {
    let folder = Folder::with("v.txt", "1\n9007199254740993\n").and("data.csv", "x\n1\n2\n");
    assert_eq!(folder.numlift("eval v[1] --table v=v.txt --typed").ok(), "9007199254740993\n");
    folder.numlift("plot x>1 data.csv --typed").ok();
}

#[test]
fn a_column_is_no_array_and_no_mask() {
    let data = "v,on\n1,true\n2,false\n";
    over(data, "'v[0] = 0; sum(v)'").fails(&["name of its own"]);
    over(data, "'v/len(v)'").fails(&["sum(1)"]);
    over(data, "'w = [5, 6]; w[on]'").fails(&["where=on"]);
    over(data, "'diff(sum(v^2), v)'").fails(&["all rows"]);
    assert_eq!(over(data, "'v = [0]; v[0] + on'").ok(), "result\n1\n0\n");
}
