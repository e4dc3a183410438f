//! Programs that compute in `f64`, on data that is stored as something else.

use numlift::{Backend, Complex32, ElementType, Program, Result, Table, Type, Value, View, ViewMut};

const STAMP: i64 = 1_760_000_000_000_000_123;
const ROWS: usize = 100;

/// Runs with a time stamp in one row of `t`, small integers in `n` and floats in `x`.
fn run_on_stamps(source: &str, stamp: i64, backend: Backend) -> Result<f64> {
    let builder =
        ["t", "n", "x"].into_iter().fold(Program::builder(source), |it, name| it.input(name, Type::Scalar));
    let program = builder.shaped(true).backend(backend).build().unwrap();
    let (mut t, mut out, mut batch) = ([1; ROWS], [0.0; ROWS], program.batch());
    t[ROWS - 1] = stamp;
    let shape = if program.is_reduction() { &[][..] } else { &[ROWS] };
    let last = shape.iter().product::<usize>() - 1;
    batch.input("t", View::new(&t, &[ROWS])?).input("n", View::new(&[2_u8; ROWS], &[ROWS])?);
    batch.input("x", View::new(&[0.5; ROWS], &[ROWS])?);
    batch.output(0, ViewMut::new(&mut out[..=last], shape)?).run()?;
    Ok(out[last])
}

#[test]
fn an_integer_is_refused_where_numpy_would_keep_its_digits() {
    let sources = [
        "t",
        "t - n",
        "(t - 5)/1e9",
        "t/1e9 + t % 1000",
        "t > n",
        "-t",
        "abs(t)",
        "t^2",
        "t*(x > 0)",
        "max(t)",
        "argmax(t)",
        "sum(t, where=x > 0)",
        "u = t; u - n",
        "(x > 0 ? t : 0) - n",
        "v = [t, n]; v[0] - v[1]",
        "s = 0; repeat n; s += t; end; s/2",
        "u = 0.5; repeat 2; y = u - 1; u = t; end; y/2",
        "if x > 0; t = t/1e9; end; (t - 1)/2",
        "if x > 0; return t; end; 0.5",
        "function gap(a, b); a - b; endfunc; gap(t, x) + gap(t, n)",
    ];
    for (source, backend) in
        sources.into_iter().flat_map(|it| [(it, Backend::Auto), (it, Backend::Interpreter)])
    {
        let error = run_on_stamps(source, STAMP, backend).expect_err(source);
        assert!(error.message().contains("`t`") && error.message().contains("typed"), "{error}");
        run_on_stamps(source, 1 << 60, backend).unwrap();
    }
}

#[test]
fn an_integer_is_rounded_where_numpy_would_round_it() {
    let t = STAMP as f64;
    let cases = [
        ("t/1e9", t / 1e9),
        ("t/n", t / 2.0),
        ("t - x", t - 0.5),
        ("1.0*t - n", t - 2.0),
        ("t > 1e18", 1.0),
        ("sqrt(t) + (n - 1)", t.sqrt() + 1.0),
        ("t /= 1e9; t - n", t / 1e9 - 2.0),
        ("if x > 0; t = t/2; else; t = t/4; end; t - 1", t / 2.0),
        ("x > 0 ? t : nan", t),
        ("s = 0.0; repeat n; s += t; end; s", 2.0 * t),
        ("function gap(a, b); a - b; endfunc; gap(t, x) + gap(n, n)", t),
    ];
    for (source, value) in cases {
        assert_eq!(run_on_stamps(source, STAMP, Backend::Auto).unwrap(), value, "{source}");
    }
}

#[test]
fn each_rounded_input_is_judged_on_its_own() {
    let (program, mut out) = (numlift::compile("a/2 + (b - 1)").unwrap(), [0.0]);
    for (b, is_fine) in [(7, true), (u64::MAX, false)] {
        let (b, mut batch) = ([b], program.batch());
        batch.input("a", View::new(&[STAMP], &[1]).unwrap()).input("b", View::new(&b, &[1]).unwrap());
        assert_eq!(batch.output(0, &mut out).run().is_ok(), is_fine);
    }
}

#[test]
fn a_typed_program_refuses_integers_that_come_as_floats() {
    let build = |source| {
        Program::builder(source).typed(true).input("t", Type::Scalar).input("n", Type::Int64).build()
    };
    assert!(build("t - n").unwrap().check_rounded(0).unwrap_err().message().contains("typed"));
    assert!(build("float64(t) - n").unwrap().check_rounded(0).is_ok());
}

#[test]
fn float32_is_compared_with_a_weak_value_in_float32() {
    let fill = -999.9_f32;
    let cases = [
        ("x == -999.9", true),
        ("-999.9 >= x", true),
        ("x <= -999.9 and x >= -999.9", true),
        ("abs(x) == 999.9 and -x == 999.9", true),
        ("x == weak", true),
        ("x == -abs(weak)", true),
        ("y = x; mark = -999.9; y == mark", true),
        ("function is(a, b); a == b; endfunc; is(x, weak)", true),
        ("x == strong", false),
        ("x + 0*strong == -999.9", false),
    ];
    for (source, holds) in cases {
        let builder =
            Program::builder(source).weak_parameter("weak", Type::Scalar).parameter("strong", Type::Scalar);
        let (program, mut out) = (builder.build().unwrap(), [9.0; 2]);
        let (narrow, wide, mut batch) = ([fill, 1.0], [f64::from(fill), 1.0], program.batch());
        batch.input("weak", -999.9).input("strong", -999.9).output(0, &mut out);
        batch.input("x", View::new(&narrow, &[2]).unwrap()).run().unwrap();
        assert_eq!(batch.column(0), Some(&[f64::from(holds), 0.0][..]), "{source}");
        if source.contains("==") {
            batch.input("x", &wide).run().unwrap();
            assert_eq!(batch.column(0), Some(&[0.0; 2][..]), "{source}");
        }
        let alone = program.call(&[(-999.9).into(), (-999.9).into(), fill.into()]).unwrap();
        assert_eq!(alone, [Value::Scalar(holds.into())], "{source}");
    }
}

#[test]
fn tables_and_complex_values_of_float32_are_compared_so_too() {
    let program = Program::builder("v[0] == 0.1").stored_as("v", ElementType::Float32).build().unwrap();
    assert_eq!(program.call(&[Table::new([f64::from(0.1_f32)]).into()]).unwrap(), [Value::Scalar(1.0)]);
    let program = Program::builder("z == 0.1 + 0.2i").input("z", Type::Complex).build().unwrap();
    assert_eq!(program.call(&[Complex32::new(0.1, 0.2).into()]).unwrap(), [Value::Scalar(1.0)]);
}

#[test]
fn totals_need_float32_to_be_declared() {
    let builder = Program::builder("sum(x != 1e20)").shaped(true);
    for (builder, is_fine) in [(builder.clone(), false), (builder.stored_as("x", ElementType::Float32), true)]
    {
        let program = builder.build().unwrap();
        let mut totals = program.totals_in_parts(&[2], &[0]).unwrap();
        let outcome =
            program.batch().input("x", View::new(&[1e20_f32, 1.0], &[2]).unwrap()).accumulate(&mut totals);
        assert_eq!(
            outcome.map_err(|error| error.to_string().contains("stored_as")),
            is_fine.then_some(()).ok_or(true)
        );
    }
}

#[test]
fn a_null_is_refused_where_it_is_itself_a_condition() {
    let conditions = [
        "c ? 1 : 2",
        "where(c, 1, 2)",
        "!c",
        "x > 0 and c",
        "c | x",
        "sum(x, where=c)",
        "any(c)",
        "all(c)",
        "y = 0; if c; y = 1; end; y",
        "d = c; while d2 < 0 or d; break; end; 1",
        "function pick(test); test ? 1 : 2; endfunc; pick(c)",
    ];
    let others =
        ["c == 1 ? 1 : 2", "c*x", "(isnan(c) ? 0 : c) ? 1 : 2", "if isnan(c); c = 0; end; c ? 1 : 2"];
    for source in conditions.into_iter().chain(others) {
        let program = Program::builder(source).input("c", Type::Scalar).build().unwrap();
        let is_condition = conditions.contains(&source);
        assert_eq!(program.inputs()[0].is_condition(), is_condition, "{source}");
        assert_eq!(program.check_null(0).is_err_and(|error| error.message().contains("null")), is_condition);
    }
}

#[test]
fn an_array_of_bool_is_no_index() {
    let (program, mut out) = (numlift::compile("v = [5, 6]; v[k]").unwrap(), [0.0; 2]);
    let mut batch = program.batch();
    batch.output(0, &mut out).input("k", View::new(&[1_u8, 0], &[2]).unwrap()).run().unwrap();
    let error = batch.input("k", View::new(&[true, false], &[2]).unwrap()).run().unwrap_err();
    assert!(error.to_string().contains("where=k"), "{error}");
}
