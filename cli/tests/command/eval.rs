//! `eval`, the options that all commands share, and the commands that only print.

use crate::support::{Folder, numlift};

#[test]
fn numbers_take_their_shortest_form() {
    for text in
        ["3", "0.1", "-0", "1e300", "5e-324", "1.7976931348623157e308", "inf", "-inf", "nan", "3-4i", "-0-0i"]
    {
        assert_eq!(numlift(&format!("eval x -D x={text}")).ok(), format!("{text}\n"));
    }
    assert_eq!(numlift("eval 0.1+0.2").ok(), "0.30000000000000004\n");
}

#[test]
fn a_program_may_start_with_a_hyphen() {
    for (line, value) in [
        ("-x^2", "-9"),
        ("-floor(x)", "-3"),
        ("--x", "2"),
        ("-1", "-1"),
        ("-f -D f=2", "-2"),
        ("-h -D h=2", "-2"),
        ("-D*x -D D=2", "-6"),
    ] {
        assert_eq!(numlift(&format!("eval {line} -D x=3")).ok().trim(), value);
        assert_eq!(numlift(&format!("eval -D x=3 {line}")).ok().trim(), value);
    }
    numlift("eval --jsno 1").fails_as_misuse(&["--json"]);
}

#[test]
fn json_has_every_type() {
    assert_eq!(
        numlift("eval 'a = 1/0; h = 0; v = [1, 2.5]; h = cursor(v); z = 1-2i' --json").ok(),
        r#"{"value": {"re": 1, "im": -2}, "variables": {"a": "inf", "h": null, "v": [1, 2.5], "z": {"re": 1, "im": -2}}}"#
            .to_owned()
            + "\n"
    );
}

#[test]
fn json_leaves_out_what_may_be_unassigned() {
    let printed = numlift("eval 'a = 1; if x; b = 2; end' -D x=1 --json").ok();
    assert_eq!(printed, "{\"value\": null, \"variables\": {\"a\": 1}}\n");
}

#[test]
fn outputs_and_derivatives_are_named() {
    assert_eq!(numlift("eval 'a = 1; b = 2; c = 3' --out c,a").ok(), "c = 3\na = 1\n");
    let printed = numlift("eval 'f = x^2 * y' -D x=3 -D y=5 --derivatives x,y").ok();
    assert_eq!(printed, "f = 45\ndf/dx = 30\ndf/dy = 9\n");
}

#[test]
fn a_definition_need_not_be_used_and_may_hide_a_constant() {
    assert_eq!(numlift("eval 'e + x' -D e=1 -D x=2^3 -D unused=1i").ok(), "9\n");
}

#[test]
fn a_program_comes_from_a_file_or_a_pipe() {
    let folder = Folder::with("f.nl", "\u{feff}# twice\r\ny = x\r\n2*y\r\n").and("data.csv", "x\n4\n");
    assert_eq!(folder.numlift("eval -f f.nl -D x=4 -D f=1").ok(), "8\n");
    assert_eq!(folder.numlift("run -f f.nl data.csv").ok(), "result\n8\n");
    assert_eq!(folder.piped("eval -f -", "6*7").ok(), "42\n");
    folder.numlift("eval -f absent.nl").fails(&["absent.nl"]);
}

#[test]
fn tables_come_from_text_with_or_without_a_header() {
    let folder = Folder::with("xs.txt", "0\n10\n").and("ys.csv", "height\n1\n3\n").and("down.txt", "10\n0\n");
    assert_eq!(
        folder.numlift("eval 'interp(5, xs, ys) + len(xs)' --table xs=xs.txt --table ys=ys.csv").ok(),
        "4\n"
    );
    folder.numlift("eval 'interp(5, xs, ys)' --table xs=down.txt --table ys=ys.csv").fails(&["interp"]);
    folder.numlift("eval '2*v[0]'").fails(&["--table v=FILE"]);
}

#[test]
fn arrays_are_given_and_printed() {
    let folder = Folder::with("m.txt", "1 2\n3 4\n");
    assert_eq!(folder.numlift("eval 'transpose(m)' --table m=m.txt").ok(), "[[1, 3], [2, 4]]\n");
    assert_eq!(folder.numlift("eval '2*m[:, 0]' --table m=m.txt --row-shape m=2x2").ok(), "[2, 6]\n");
    let json = numlift("eval 'm = outer(v, [1, 2])' -D v=[1,3] --json").ok();
    assert_eq!(json, "{\"value\": [1, 2, 3, 6], \"variables\": {\"m\": [1, 2, 3, 6]}}\n");
    numlift("eval v-1 -D v=[9007199254740993]").fails(&["--typed"]);
    assert_eq!(numlift("eval v-1 -D v=[9007199254740993] --typed").ok(), "[9007199254740992]\n");
    folder.numlift("eval m --table m=m.txt --row-shape m=3x2").fails(&["`m`", "(2, 2)", "3, 2)"]);
    numlift("eval v --row-shape v=2").fails_as_misuse(&["`v`"]);
}

#[test]
fn errors_show_the_place_and_the_mend() {
    numlift("eval '1 + sqr(2)'").fails(&["1 + sqr(2)", "^^^", "sqrt"]);
    numlift("eval '2*x'").fails(&["`x`", "-D x=VALUE"]);
    numlift("eval '3 < 2 < 1'").fails(&["3 < 2 and 2 < 1"]);
    assert_eq!(numlift("eval '3 == 2; 1'").warns(&["no effect"]), "1\n");
}

#[test]
fn max_steps_stops_a_loop() {
    numlift("eval 'while 1; end; 0' --max-steps 1e3").fails(&["--max-steps"]);
    assert_eq!(numlift("eval 'n = 0; repeat 1000; n++; end; n' --max-steps 1000").ok(), "1000\n");
}

#[test]
fn a_wrong_command_line_has_status_2() {
    for line in [
        "eval",
        "evaluate 1",
        "eval 1 -D x",
        "eval 1 -D x=abc",
        "eval 1 -D x=1 -D x=2",
        "eval 1 --backend sse",
        "eval 1 --threads 0",
        "run x --range x=0:1",
        "run x --range x=0:1:0.1",
        "run x --range x=0:1:2 --range x=0:1:2",
        "run x --range x=0:1:2 -o out.xlsx",
        "run x - -",
    ] {
        numlift(line).fails_as_misuse(&["error"]);
    }
}

#[test]
fn explain_shows_each_stage() {
    let text = numlift("explain 'w = z*x + a' --complex z -D a=1 --backend simd128").ok();
    for word in ["complex", "scalar", "f64x2", "fmul", "ret"] {
        assert!(text.contains(word), "no {word} in {text}");
    }
}

#[test]
fn functions_lists_the_library() {
    let all = numlift("functions").ok();
    assert!(numlift::builtins().iter().all(|function| all.contains(function.usage())));
    let found = numlift("functions ARCTAN2").ok();
    assert!(found.contains("atan2(y, x)") && !found.contains("sqrt"));
    numlift("functions xyzzy").fails(&["xyzzy"]);
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert!(numlift(&format!("completions {shell}")).ok().contains("max-steps"), "{shell}");
    }
}
