//! The Rust examples in the manuals of the releases 356ba03 and 0570eef, as they stood there.

#[test]
fn readme() -> numlift::Result<()> {
    let program = numlift::compile("sqrt(x^2 + y^2)")?;

    // Many rows, into your own buffer.
    let mut r = [0.0; 2];
    program.batch().input("x", &[3.0, 5.0]).input("y", &[4.0, 12.0]).output(0, &mut r).run()?;
    assert_eq!(r, [5.0, 13.0]);

    // In an inner loop: the types are checked once, and each call is a native call.
    let radius = program.function::<(f64, f64), f64>()?;
    assert_eq!(radius.call((8.0, 15.0))?, 17.0);
    Ok(())
}

#[test]
fn inputs_and_outputs() -> numlift::Result<()> {
    use numlift::{Complex64, Program, Type};

    let program = Program::builder("h = 1/(1 + s*tau); gain = abs(h)")
        .input("s", Type::Complex)
        .parameter("tau", Type::Scalar)
        .outputs(["h", "gain"])
        .build()?;

    let s = [Complex64::ZERO, Complex64::new(0.0, 2.0)];
    let (mut h, mut gain) = ([Complex64::ZERO; 2], [0.0; 2]);
    program.batch().input("s", &s).input("tau", 0.5).output("h", &mut h).output("gain", &mut gain).run()?;
    assert_eq!(h, [Complex64::ONE, Complex64::new(0.5, -0.5)]);
    Ok(())
}

#[test]
fn single_calls() -> numlift::Result<()> {
    let pendulum = numlift::Program::builder("dx = v; dv = -sin(x) - 0.5*v").outputs(["dx", "dv"]).build()?;
    let names: Vec<&str> = pendulum.inputs().iter().map(|input| input.name()).collect();
    assert_eq!(names, ["v", "x"]);

    let slope = pendulum.function::<[f64; 2], [f64; 2]>()?;
    assert_eq!(slope.call([2.0, 0.0])?, [2.0, -1.0]);

    let mut out = [0.0; 2];
    pendulum.eval_into(&[2.0, 0.0], &mut out)?;
    assert_eq!(out, [2.0, -1.0]);
    Ok(())
}

#[test]
fn errors() {
    let error = numlift::compile("2*sqr(x)").unwrap_err();
    assert_eq!((error.kind(), error.column()), (numlift::ErrorKind::Name, Some(3)));
    assert!(error.to_string().contains("`sqrt`"));
}

#[test]
fn derivatives_reductions_and_random_numbers() -> numlift::Result<()> {
    let program = numlift::Program::builder("p = x*y; q = x + y^2")
        .outputs(["p", "q"])
        .derivatives(["x", "y"])
        .build()?;
    let mut out = [0.0; 6];
    program.eval_into(&[2.0, 3.0], &mut out)?;
    assert_eq!(out, [6.0, 11.0, 3.0, 2.0, 1.0, 6.0]); // p, q, dp/dx, dp/dy, dq/dx, dq/dy

    let spread = numlift::compile("std(x)")?;
    assert_eq!(spread.map(&[&[1.0, 5.0]])?, [2.0]);

    let noise = numlift::Program::builder("gauss()").seed(7).build()?;
    let (mut whole, mut tail) = ([0.0; 100], [0.0; 40]);
    noise.batch().output(0, &mut whole).run()?;
    noise.batch().first_row(60).output(0, &mut tail).run()?;
    assert_eq!(whole[60..], tail);
    Ok(())
}

#[test]
fn the_hosts_functions_and_handles() -> numlift::Result<()> {
    use numlift::{HostFunction, Program};

    let ramp = HostFunction::new("ramp", |t: f64| t.max(0.0)).pure();
    let program = Program::builder("g*ramp(t)").constant("g", 9.5).function(ramp).build()?;
    assert_eq!(program.map(&[&[-1.0, 2.0]])?, [0.0, 19.0]);
    Ok(())
}

#[test]
fn what_is_yours_to_do() -> numlift::Result<()> {
    use std::time::Duration;

    use numlift::{CancelToken, ErrorKind, Limits, Program};

    let mut limits = Limits::default();
    (limits.source_bytes, limits.graph_nodes, limits.array_bytes) = (10_000, 20_000, 100_000);
    let token = CancelToken::new();
    let program = Program::builder("while x > 0; x++; end; x").limits(limits).cancel(&token).build()?;

    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(20));
        token.cancel();
    });
    assert_eq!(program.map(&[&[1.0]]).unwrap_err().kind(), ErrorKind::Cancelled);
    Ok(())
}

#[test]
fn shaped_arrays() -> numlift::Result<()> {
    use numlift::{Program, View, ViewMut};

    // The distance from each of three points to the nearer of two centres.
    let program = Program::builder("sqrt(min(sum((p - c)^2, axis=2), axis=1))").shaped(true).build()?;
    let (points, centres) = ([3.0, 4.0, 10.0, 2.0, 16.0, 8.0], [0_i32, 0, 10, 0]);
    let mut batch = program.batch();
    batch.input("p", View::new(&points, &[3, 1, 2])?).input("c", View::new(&centres, &[2, 2])?);
    assert_eq!(batch.shapes()?.output(0), [3]);

    let mut distances = [0.0; 3];
    batch.output(0, ViewMut::new(&mut distances, &[3])?).run()?;
    assert_eq!(distances, [5.0, 2.0, 10.0]);
    Ok(())
}

#[test]
fn typed_programs() -> numlift::Result<()> {
    use numlift::{Program, Type, Value, View, ViewMut};

    let builder = Program::builder("late = t - start > 100; y = 0.5*x").typed(true).outputs(["late", "y"]);
    let builder = builder.input("t", Type::Int64).input("x", Type::Float32).parameter("start", Type::Int64);
    let program = builder.build()?;

    let start = 1_760_000_000_000_000_000_i64;
    let (t, x) = ([start + 100, start + 101], [1_f32, 3.0]);
    let (mut late, mut y) = ([false; 2], [0_f32; 2]);
    let mut batch = program.batch();
    batch
        .input("t", View::new(&t, &[2])?)
        .input("x", View::new(&x, &[2])?)
        .input("start", Value::from(start));
    batch.output("late", ViewMut::new(&mut late, &[2])?).output("y", ViewMut::new(&mut y, &[2])?).run()?;
    assert_eq!((late, y), ([false, true], [0.5, 1.5]));

    let one_row = program.function::<(i64, f32, i64), (bool, f32)>()?;
    assert_eq!(one_row.call((start + 101, 5.0, start))?, (true, 2.5));
    Ok(())
}

#[test]
fn single_calls_2() -> numlift::Result<()> {
    let rates = numlift::Program::builder("da = -2*a; db = 2*a - b^2").outputs(["da", "db"]);
    let jacobian = rates.build_jacobian(["a", "b"])?;
    assert_eq!(jacobian.column_starts(), [0, 2, 3]);
    assert_eq!(jacobian.row_indices(), [0, 1, 1]);

    let mut entries = [0.0; 3];
    jacobian.eval_into(&[1.0, 3.0], &mut entries)?;
    assert_eq!(entries, [-2.0, 2.0, -6.0]);
    Ok(())
}
