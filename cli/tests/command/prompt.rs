//! The prompt, with its entries piped in.

use crate::support::{Folder, Outcome};

fn enter(entries: &str) -> Outcome {
    Folder::new().piped("", entries)
}

#[test]
fn variables_persist() {
    assert_eq!(enter("x = 3\nz = x + 4i;\nabs(z)\nans * 2\nx += 1\nx\n").ok(), "3\n5\n10\n4\n4\n");
}

#[test]
fn a_variable_may_change_its_type() {
    assert_eq!(enter("x = 1;\nx = 2i;\nx\nx = [1, 2];\nx\nx = 5;\nx\n").ok(), "0+2i\n[1, 2]\n5\n");
    assert_eq!(enter("x = 1;\nx = x + 2i\nx\n").ok(), "1+2i\n1+2i\n");
}

#[test]
fn functions_persist_and_can_be_redefined() {
    let entries = "function f(a)\n  a + 1\nendfunc\nfunction g(a); 2*f(a); endfunc\ng(1)\nfunction f(a); a; endfunc\ng(1)\n";
    assert_eq!(enter(entries).ok(), "4\n2\n");
}

#[test]
fn blocks_brackets_and_operators_go_on_to_the_next_line() {
    assert_eq!(enter("n = 0;\nwhile n < 5\n  n++\nend\nmax(n,\n 2) *\n3\n").ok(), "15\n");
}

#[test]
fn arrays_keep_their_shape_and_can_be_changed() {
    assert_eq!(enter("m[1, 2];\nm[1, 2] = 7;\nm[0, 1] = m[1, 2] + 1;\nm\n").ok(), "[[0, 8, 0], [0, 0, 7]]\n");
    // A declared array keeps its flat order, with the first index fastest.
    assert_eq!(enter("m[1, 1];\nm[0, 0] = [1, 9, 3, 4];\nargmax(m)\nm[1, 0]\n").ok(), "1\n9\n");
}

#[test]
fn arrays_are_values() {
    let entries = "m = [[1, 2], [3, 4]];\nm @ [1, 1]\nans[1:]\nm[0] += 1;\nm = 1i*m;\nm[:, 0]\nm = eye(1)\n";
    assert_eq!(enter(entries).ok(), "[3, 7]\n[7]\n[0+2i, 0+3i]\n[[1]]\n");
    assert_eq!(enter("v = zeros(500) + 1;\nv[499] = 3;\nv *= 2;\nsum(v)\n").ok(), "1004\n");
}

#[test]
fn an_error_changes_nothing_and_the_prompt_goes_on() {
    let outcome = enter("x = 1;\nv = [1];\nx = 2; v[x]\nx\n");
    assert_eq!(outcome.stdout, "1\n");
    outcome.fails(&["v[x]"]);
}

#[test]
fn commands() {
    assert_eq!(enter("x = 1;\n:vars\n:clear\n:vars\n:quit\n2\n").ok(), "ans = 1\nx = 1\n");
    assert!(enter(":help\n").ok().contains(":functions"));
    enter(":nothing\n").fails(&[":help"]);
}

#[test]
fn an_entry_is_read_as_the_compiler_reads_it() {
    assert_eq!(enter("`if` = 2 # while (\n`if` \u{2212}\n1\n").ok(), "2\n1\n");
    assert_eq!(enter("x = 1;\nx[1] = 5;\nx\nx = [x[1], 2];\nx\n").ok(), "[0, 5]\n[5, 2]\n");
}
