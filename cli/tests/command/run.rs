//! What `run` computes: its inputs, its outputs, reductions and random draws.

use crate::support::{Folder, counting, numbers, numlift, over};

/// Several chunks, and a remainder.
const MANY: usize = 300_007;

#[test]
fn the_output_is_named_after_the_last_assignment() {
    assert_eq!(over("x\n1\n2\n", "2*x").ok(), "result\n2\n4\n");
    assert_eq!(over("x\n1\n2\n", "'a = 2*x; b = a + 1i'").ok(), "b\n2+1i\n4+1i\n");
    assert_eq!(over("x\n1\n2\n", "'a = 2*x; b = a + 1' --out b,x,a").ok(), "b,x,a\n3,1,2\n5,2,4\n");
    assert_eq!(over("x,t\n1,7\n", "'tt = 2*x' --out t,tt").ok(), "t,tt\n7,2\n");
    over("x\n1\n", "'a = x' --out c").fails(&["`c`"]);
    assert_eq!(over("x\n2\n", "'v = [x, 1]'").ok(), "v[0],v[1]\n2,1\n");
    over("x\n1\n", "'v = [x, 1]; h = cursor(v)' --out h").fails(&["`h`", "handle"]);
}

#[test]
fn a_program_that_reads_no_column_gives_a_value_for_each_row() {
    assert_eq!(over("name\nabc\ndef\n", "1+1").ok(), "result\n2\n2\n");
    assert_eq!(numlift("run 7 --range x=0:1:3").ok(), "result\n7\n7\n7\n");
    assert_eq!(numlift("run 7 --rows 2").ok(), "result\n7\n7\n");
    assert_eq!(numlift("run a -D a=7").ok(), "result\n7\n");
}

#[test]
fn ranges_make_a_grid_with_the_last_running_fastest() {
    let printed = numlift("run 10*x+y --range x=1:2:2 --range y=1:0:3 --keep").ok();
    assert_eq!(printed, "x,y,result\n1,1,11\n1,0.5,10.5\n1,0,10\n2,1,21\n2,0.5,20.5\n2,0,20\n");
    assert_eq!(numlift("run x --range x=1:1000:4:log").ok(), "result\n1\n10\n100\n1000\n");
    assert_eq!(numlift("run x --range x=5:9:1").ok(), "result\n5\n");
    assert_eq!(numlift("run x --range x=5:9:0").ok(), "result\n");
}

#[test]
fn files_stand_side_by_side() {
    let folder = Folder::with("a.csv", "x\n1\n2\n").and("b.txt", "10\n20\n").and("c.csv", "y\n1\n2\n3\n");
    assert_eq!(folder.numlift("run x+y+t a.csv y=b.txt --range t=0:100:2").ok(), "result\n11\n122\n");
    folder.numlift("run x+y a.csv c.csv").fails(&["a.csv has 2 rows", "c.csv has more"]);
    folder.numlift("run x a.csv x=b.txt").fails(&["a.csv", "b.txt", "`x`"]);
    folder.numlift("run x absent.csv").fails(&["absent.csv"]);
}

#[test]
fn a_column_hides_a_constant_with_a_warning() {
    assert_eq!(over("e\n5\n", "2*e").warns(&["`e`"]), "result\n10\n");
    over("E,x\n5,0\n", "log(e)+x").fails(&["`E`", "-D e=e"]);
    assert_eq!(over("E,x\n5,0\n", "log(e)+x -D e=e").ok(), "result\n1\n");
    assert_eq!(over("E,x\n5,0\n", "log(e)+E").ok(), "result\n6\n");
    assert_eq!(over("x\n5\n", "x -D x=1").warns(&["`x`"]), "result\n1\n");
}

#[test]
fn rows_keep_their_order_on_any_back_end_and_thread_count() {
    let folder = Folder::with("data.csv", counting(MANY));
    let expected: Vec<_> = (0..MANY).map(|row| (row as f64).sqrt() / 3.0).collect();
    for options in ["", "--threads 1", "--threads 3 --backend simd128", "--backend scalar"] {
        assert!(
            numbers(&folder.numlift(&format!("run sqrt(x)/3 data.csv {options}")).ok()) == expected,
            "{options}"
        );
    }
}

#[test]
fn a_back_end_that_the_processor_lacks_is_an_error() {
    for backend in [numlift::Backend::Avx2, numlift::Backend::Avx512] {
        let outcome = numlift(&format!("run 2*x --range x=1:2:2 --backend {backend}"));
        if backend.is_available() {
            assert_eq!(outcome.ok(), "result\n2\n4\n");
        } else {
            outcome.fails(&[&backend.to_string()]);
        }
    }
}

#[test]
fn reductions_give_one_row() {
    let program = "'s = sum(x); m = mean(x); top = max(x)' --out s,m,top";
    assert_eq!(over(counting(MANY), program).ok(), "s,m,top\n45001950021,150003,300006\n");
    assert_eq!(over("x\n", program).ok(), "s,m,top\n0,nan,nan\n");
    over("x\n1\n", "sum(x) --keep").fails(&["--keep"]);
}

#[test]
fn standard_input_is_read_again_for_a_reduction_inside_a_formula() {
    let printed = Folder::new().piped("run 'd = x - mean(x); d / max(d)' -", counting(MANY)).ok();
    let expected: Vec<_> = (0..MANY).map(|row| (row as f64 - 150_003.0) / 150_003.0).collect();
    assert!(numbers(&printed) == expected);
}

#[test]
fn a_warning_about_the_data_is_shown_once_for_all_passes() {
    let outcome = over("x\n1\nNA\n3\n", "x-mean(x)");
    assert_eq!(outcome.stderr.matches("warning").count(), 1, "{}", outcome.stderr);
}

#[test]
fn reductions_take_an_axis_of_a_grid() {
    let grid = "--range x=1:2:2 --range y=10:30:3";
    assert_eq!(numlift(&format!("run 'sum(x*y, axis=0)' {grid}")).ok(), "result\n30\n60\n90\n");
    assert_eq!(numlift(&format!("run 'sum(x*y, axis=-1)' {grid}")).ok(), "result\n60\n120\n");
    assert_eq!(
        numbers(&numlift(&format!("run 'x*y - min(x*y, axis=0)' {grid}")).ok()),
        [0., 0., 0., 10., 20., 30.]
    );
    numlift(&format!("run 'sum(x, axis=2)' {grid}")).fails(&["2 dimensions", "axis 2"]);
    let folder = Folder::with("data.csv", "x\n1\n2\n");
    folder.numlift("run 2 -o k.npy").ok();
    assert_eq!(folder.numlift("run x*k data.csv k.npy").ok(), "result\n2\n4\n");
    folder.numlift("run 'sum(x*k, axis=1)' data.csv k.npy").fails(&["axis"]);
    over("x\n1\n", "'sum(x, axis=0)'").fails(&["axis"]);
}

#[test]
fn a_draw_depends_on_the_seed_and_the_row_alone() {
    let draws = |line: &str| numbers(&numlift(&format!("run random() --rows {MANY} {line}")).ok());
    let mut first = draws("--seed 1");
    assert!(first == draws("--seed 1 --threads 1 --backend scalar"));
    assert!(first == numbers(&over(counting(MANY), "random() --seed 1").ok()));
    assert_ne!(first[0], draws("--seed 2")[0]);
    first.sort_by(f64::total_cmp);
    first.dedup();
    assert_eq!(first.len(), MANY);
}

#[test]
fn derivatives_follow_the_outputs() {
    let printed = over("x\n1\n2\n", "'y = a*x^3' -D a=2 --derivatives x,a").ok();
    assert_eq!(printed, "y,dy/dx,dy/da\n2,6,1\n16,24,8\n");
}

#[test]
fn a_row_that_fails_is_named_with_its_line() {
    let data = format!("# a comment\n{}", counting(MANY));
    over(&data, "'v[1]; v[(x == 200000) * 5]'").fails(&["row 200000", "data.csv, line 200003"]);
    over("x\n1\n-1\n", "'while x != 0; x--; end; x' --max-steps 99").fails(&["line 3", "--max-steps"]);
}
