//! Hostile text is refused, and large flat programs run. All of it happens on a small stack.

use std::fmt::Write;

use numlift::{Backend, ErrorKind, Limits, Program, ProgramBuilder, Type, compile};

const ROWS: usize = 19;

fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(512 << 10).spawn(test).unwrap().join().unwrap();
}

fn limited(source: &str, change: impl FnOnce(&mut Limits)) -> ProgramBuilder {
    let mut limits = Limits::default();
    change(&mut limits);
    Program::builder(source).limits(limits)
}

#[track_caller]
fn assert_refused(builder: ProgramBuilder, cause: &str) {
    let error = builder.build().map(drop).expect_err(cause);
    assert!(error.kind() == ErrorKind::Limit && error.message().contains(cause), "{error}");
    assert!(error.to_string().len() < 800);
}

/// Holds a program of `x` against `expected`, in single calls and in a batch.
#[track_caller]
fn assert_gives(source: &str, tolerance: f64, expected: impl Fn(f64) -> f64) {
    let program = compile(source).unwrap();
    let column: Vec<f64> = (0..ROWS).map(|row| row as f64 / 8.0).collect();
    for (&x, in_batch) in column.iter().zip(program.map(&[&column]).unwrap()) {
        let wanted = expected(x);
        assert!((in_batch - wanted).abs() <= tolerance, "at {x} it gives {in_batch}, not {wanted}");
        assert_eq!(program.eval(&[x]).unwrap().to_bits(), in_batch.to_bits());
    }
}

fn nested(open: &str, core: &str, close: &str, depth: usize) -> String {
    [&open.repeat(depth), core, &close.repeat(depth)].concat()
}

fn joined(count: usize, separator: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(separator)
}

/// Functions that each have this body, where `g` stands for the function before.
fn tower(height: usize, body: &str) -> String {
    let mut source = String::from("function f0(x); x + 1; endfunc\n");
    for level in 1..height {
        let body = body.replace('g', &format!("f{}", level - 1));
        writeln!(source, "function f{level}(x); {body}; endfunc").unwrap();
    }
    source + &format!("f{}(x)", height - 1)
}

#[test]
fn too_much_text_is_refused() {
    assert_refused(Program::builder("1".repeat((16 << 20) + 1)), "bytes");
    assert_refused(limited("1 + 2", |limits| limits.source_bytes = 4), "bytes");
    assert!(limited("1 + 2", |limits| limits.source_bytes = 5).build().is_ok());
}

#[test]
fn a_text_with_too_many_operations_is_refused_before_it_is_parsed() {
    let small = |source: String| limited(&(source + " unparsable )"), |limits| limits.graph_nodes = 1000);
    for piece in ["x + ", "sin(x); ", "x ? 1 : ", "y += x\n", "x; x; x; x; x; "] {
        assert_refused(small(piece.repeat(1001)), "its text");
    }
    assert_refused(small(format!("v = [{}]", joined(1001, ", ", |k| k.to_string()))), "its text");
    let statements = joined(300, "", |k| format!("a{} = -(a{k}) + x;   # the next\n\n", k + 1));
    assert!(limited(&statements, |limits| limits.graph_nodes = 1000).build().is_ok());
}

#[test]
fn deep_nesting_of_every_kind_is_refused() {
    on_a_small_stack(|| {
        for source in [
            "(".repeat(1_000_000),
            nested("!", "x", "", 1_000_000),
            nested("- ", "x", "", 1_000_000),
            nested("x^", "x", "", 200_000),
            nested("if x\n", "", "end\n", 100_000),
            nested("sin(", "x", ")", 100_000),
            nested("v[", "0", "]", 100_000),
            nested("x ? 1 : ", "0", "", 20_000),
            nested("x = ", "0", "", 20_000),
            nested("", "x", ".real", 20_000),
            tower(2000, "g(x)"),
            tower(3, &nested("sin(", "g(x)", ")", 1001)),
            tower(3, &nested("if x\n", "x = g(x)\n", "end\n", 600).replace("end\n", "end; x\n")),
        ] {
            assert_refused(Program::builder(source), "nesting");
        }
    });
}

#[test]
fn nesting_up_to_the_limit_runs() {
    on_a_small_stack(|| {
        assert_gives(&nested("(", "x", ")", 1000), 0.0, |x| x);
        assert_gives(&nested("(1 + ", "x", ")", 1000), 0.0, |x| x + 1000.0);
        assert_gives(&nested("- ", "(x)", "", 999), 0.0, |x| -x);
        assert_gives(&nested("abs(1 - ", "x", ")", 1000), 0.0, |x| (0..1000).fold(x, |y, _| (1.0 - y).abs()));
        assert_gives(&(nested("if x++\n", "", "end\n", 990) + "x"), 0.0, |x| {
            if x == 0.0 { 1.0 } else { x + 990.0 }
        });
        assert_gives(&(nested("repeat 1\n", "x++\n", "end\n", 990) + "x"), 0.0, |x| x + 1.0);
        assert_gives(&tower(900, "g(x) + 1"), 0.0, |x| x + 900.0);
    });
}

#[test]
fn the_caller_can_move_the_limit_on_nesting() {
    on_a_small_stack(|| {
        assert_refused(limited("((((x))))", |limits| limits.nesting = 3), "limit of 3");
        let deep = limited(&nested("(1 + ", "x", ")", 20_000), |limits| limits.nesting = usize::MAX);
        assert_eq!(deep.backend(Backend::Interpreter).build().unwrap().eval(&[0.5]).unwrap(), 20_000.5);
    });
}

#[test]
fn expansion_is_bounded() {
    on_a_small_stack(|| {
        for body in ["g(x) + g(x + 1)", "g(g(x))", "g(x) + g(x)", "g(1); g(1i); 0"] {
            assert_refused(Program::builder(tower(60, body)), "too large");
        }
        assert_gives(&tower(11, "g(g(x))"), 0.0, |x| x + 1024.0);
    });
}

#[test]
fn thirty_nested_derivatives_are_refused_or_right() {
    on_a_small_stack(|| {
        let derivative = |of| nested("diff(", of, ", x)", 30);
        assert_gives(&derivative("sin(x)"), 1e-15, |x| -x.sin());
        let growing = limited(&derivative("tan(exp(x)/x)^x"), |limits| limits.graph_nodes = 50_000);
        assert_refused(growing, "too large");
    });
}

#[test]
fn a_tower_of_derivatives_is_refused_long_before_its_graph_is_too_large() {
    // The twentieth derivative has under 20,000 operations, but all the rounds copy four times as many.
    let tower =
        |order| limited(&nested("diff(", "x^x", ", x)", order), |limits| limits.graph_nodes = 100_000);
    assert_refused(tower(20), "its derivatives");
    assert!(tower(10).build().is_ok());
}

#[test]
fn work_that_leaves_no_operations_is_bounded_too() {
    let small = |source: &str| limited(source, |limits| limits.graph_nodes = 1000);
    assert_refused(small(&format!("z = 1i; {}", "z = z^1e308; ".repeat(100_000))), "too large");
    let assignments = joined(2000, "", |k| format!("a{k} = 1\n"));
    assert_refused(small(&(nested("repeat 2\n", &assignments, "end\n", 900) + "1")), "too large");
}

#[test]
fn array_memory_is_bounded() {
    assert_refused(Program::builder("v[99999, 99999, 99999]; 1"), "arrays");
    assert_refused(Program::builder("v[1e300, 1e300] = 1"), "arrays");
    let small = |source| limited(source, |limits| limits.array_bytes = 800);
    assert!(small("v[49]; w[49]; v[x] + w[x]").build().is_ok());
    assert_refused(small("v[49]; w[50]; v[x] + w[x]"), "800 bytes");
    assert_refused(small("z[50] = 1i"), "800 bytes");
    assert!(
        small("function f(k); v[99]; v[k]; endfunc; f(x) + f(2*x)").build().is_ok(),
        "calls share an array"
    );
}

#[test]
fn no_size_of_an_array_wraps_round_when_the_limit_is_lifted() {
    let unlimited = |source: &str| limited(source, |limits| limits.array_bytes = usize::MAX);
    for bound in [1u64 << 42, 1 << 53, (1 << 59) - 1, 1 << 61, u64::MAX] {
        assert_refused(unlimited(&format!("a[{bound}] = x; a[1000000000] = x; a[5]")), "arrays");
    }
    let large = "a[4000000000000] = x; a[y] = x; a[5]";
    assert_refused(unlimited(large).derivatives(["x"]), "arrays");
    for backend in numlift::Backend::available() {
        let program = unlimited(large).backend(backend).build().unwrap();
        assert_eq!(program.eval(&[1.0, 2.0]).unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(program.map(&[&[1.0; 100], &[2.0; 100]]).unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[test]
fn a_sum_of_100_000_terms_runs() {
    on_a_small_stack(|| {
        let source = joined(100_000, " + ", |k| if k % 2 == 0 { "x".into() } else { k.to_string() });
        assert_gives(&source, 0.0, |x| 50_000.0 * x + 50_000.0 * 50_000.0);
    });
}

#[test]
fn twenty_thousand_statements_run() {
    on_a_small_stack(|| {
        let steps = joined(20_000, "\n", |k| format!("a{} = a{k}*0.5 + x*{}", k + 1, k % 7));
        let expected = |x| (0..20_000).fold(1.0, |a, k| a * 0.5 + x * f64::from(k % 7));
        assert_gives(&format!("a0 = 1\n{steps}"), 0.0, expected);
    });
}

#[test]
fn two_thousand_sines_run() {
    on_a_small_stack(|| {
        let expected = |x: f64| (0..2000).map(|k| (x + f64::from(k)).sin()).sum();
        assert_gives(&joined(2000, " + ", |k| format!("sin(x + {k})")), 1e-11, expected);
    });
}

#[test]
fn long_runs_of_arms_exits_and_conditions_are_not_nesting() {
    on_a_small_stack(|| {
        let arms = joined(1500, "el", |k| format!("if 600*x < {k}; y = {k}\n"));
        assert_gives(&format!("{arms}else; y = -1; end; y"), 0.0, |x| 600.0 * x + 1.0);
        let exits = joined(1500, "", |k| format!("if 600*x < {k}; return {k}; end\n"));
        assert_gives(&(exits + "-1"), 0.0, |x| 600.0 * x + 1.0);
        assert_gives(&joined(1500, " & ", |k| format!("x != {k}")), 0.0, |x| f64::from(x.fract() != 0.0));
    });
}

#[test]
fn a_thousand_inputs_and_outputs_run() {
    const COUNT: usize = 1000;
    on_a_small_stack(|| {
        let source = joined(COUNT, "\n", |k| format!("y{k} = x{k} - 2*x{}", (k + 1) % COUNT));
        let builder = Program::builder(source).outputs((0..COUNT).map(|k| format!("y{k}")));
        let program = (0..COUNT).fold(builder, |builder, k| builder.input(format!("x{k}"), Type::Scalar));
        let program = program.build().unwrap();
        let input = |k: usize, row: usize| (k * k + row) as f64;
        let expected = |k: usize, row: usize| input(k, row) - 2.0 * input((k + 1) % COUNT, row);

        let mut results = vec![0.0; COUNT];
        program.eval_into(&(0..COUNT).map(|k| input(k, 0)).collect::<Vec<_>>(), &mut results).unwrap();
        assert!((0..COUNT).all(|k| results[k] == expected(k, 0)));

        let columns: Vec<Vec<f64>> =
            (0..COUNT).map(|k| (0..ROWS).map(|row| input(k, row)).collect()).collect();
        let mut outputs = vec![vec![0.0; ROWS]; COUNT];
        let mut batch = program.batch();
        for (k, (column, output)) in columns.iter().zip(&mut outputs).enumerate() {
            batch.input(k, column).output(k, output);
        }
        batch.run().unwrap();
        drop(batch);
        assert!((0..COUNT).all(|k| (0..ROWS).all(|row| outputs[k][row] == expected(k, row))));
    });
}
