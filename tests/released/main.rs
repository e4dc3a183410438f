//! What the manuals of the releases show of the Rust library: their examples, and here what they only describe.
//! A failure means that users' programs fail too, and so needs an entry in the changelog.

mod examples;

use std::sync::{Arc, Mutex};

use numlift::{
    Backend, Complex64, ErrorKind, Handle, HostError, HostFunction, HostObject, Limits, Program, Result,
    Table, Type, Value, View, ViewMut, builtins, compile,
};

fn kind<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}

#[test]
fn a_program_is_shared_and_explains_itself() -> Result<()> {
    fn shared<T: Clone + Send + Sync>(_: &T) {}
    let program = Program::builder("x + 1").backend(Backend::Interpreter).build()?;
    shared(&program);
    assert!(!program.explain()?.is_empty());
    assert!(builtins().iter().any(|builtin| builtin.name() == "atan2"));
    assert_eq!(kind(Program::builder("x").only_declared_inputs(true).build()), Some(ErrorKind::Name));
    Ok(())
}

#[test]
fn single_calls_take_tables_and_give_a_c_pointer() -> Result<()> {
    assert_eq!(compile("t[k]")?.call(&[Table::new([0.5, 0.25]).into(), 1.0.into()])?, [Value::Scalar(0.25)]);
    assert_eq!(compile("sum(x)")?.eval(&[3.0])?, 3.0);

    let native = compile("x - 2*y")?.native_function()?;
    // SAFETY: the program has two scalar inputs and one scalar output, and `native` is alive.
    let function: extern "C" fn(f64, f64) -> f64 = unsafe { std::mem::transmute(native.as_ptr()) };
    assert_eq!(function(5.0, 1.0), 3.0);
    Ok(())
}

#[test]
fn a_batch_writes_over_its_inputs_and_names_the_failing_row() -> Result<()> {
    let step = Program::builder("x += v; w = 2*v").outputs(["x", "w"]).threads(2).build()?;
    let (mut x, mut v) = (vec![1.0; 3], vec![0.5; 3]);
    step.batch().update("x", &mut x).in_place("v", "w", &mut v).run()?;
    assert_eq!((x, v), (vec![1.5; 3], vec![1.0; 3]));

    let error = compile("v = [1, 2]; v[k]")?.map(&[&[0.0, 5.0, 7.0]]).unwrap_err();
    assert_eq!((error.kind(), error.row()), (ErrorKind::Runtime, Some(1)));
    Ok(())
}

#[test]
fn a_view_has_any_strides() -> Result<()> {
    let (program, mut out) = (compile("2*x")?, [0.0; 2]);
    let backwards = View::strided(&[1_i32, 2, 3], 2, &[2], &[-2])?;
    program.batch().input("x", backwards).output(0, ViewMut::new(&mut out, &[2])?).run()?;
    assert_eq!(out, [6.0, 2.0]);
    Ok(())
}

#[test]
fn totals_reduce_a_stream() -> Result<()> {
    let (program, chunks) = (compile("x - mean(x)")?, [[1.0, 2.0], [4.0, 9.0]]);
    let mut totals = program.totals();
    for _ in 0..program.reduction_passes() {
        for chunk in &chunks {
            program.batch().input("x", chunk).accumulate(&mut totals)?;
        }
        totals.finish_pass();
    }
    let mut centred = [0.0; 2];
    program.batch().input("x", &chunks[1]).output(0, &mut centred).totals(&totals).run()?;
    assert_eq!(centred, [0.0, 5.0]);
    Ok(())
}

struct Countdown(u64);

impl HostObject for Countdown {
    fn has_item(&self) -> bool {
        self.0 > 0
    }

    fn advance(&mut self) -> Result<(), HostError> {
        self.0 -= 1;
        Ok(())
    }

    fn value(&self) -> Result<f64, HostError> {
        Ok(self.0 as f64)
    }

    fn remaining(&self) -> Result<u64, HostError> {
        Ok(self.0)
    }
}

#[test]
fn hosts_supply_functions_and_objects() -> Result<()> {
    let square = HostFunction::new("square", |x: f64| x * x)
        .pure()
        .derivative(0, HostFunction::new("slope", |x: f64| 2.0 * x));
    let square = square.slices(|arguments: &[&[f64]], results: &mut [&mut [f64]]| {
        results[0].iter_mut().zip(arguments[0]).for_each(|(result, x)| *result = x * x);
        Ok(())
    });
    let program = Program::builder("square(x) + diff(square(x), x)").function(square).build()?;
    assert_eq!(program.map(&[&[3.0; 100]])?, [15.0; 100]);

    let noted = Arc::new(Mutex::new(Vec::new()));
    let notes = noted.clone();
    let note = HostFunction::new("note", move |x: f64, z: Complex64| {
        notes.lock().unwrap().push(x);
        z
    });
    Program::builder("real(note(x, 1i))").function(note).build()?.map(&[&[1.0, 2.0]])?;
    assert_eq!(*noted.lock().unwrap(), [1.0, 2.0]);
    let refusing = HostFunction::new("refuse", || Err::<f64, _>("no"));
    assert_eq!(
        kind(Program::builder("refuse()").function(refusing).build()?.eval(&[])),
        Some(ErrorKind::Host)
    );

    let source = "s = remaining(h); while h; s += value(h); h++; end; s + left(fresh(5))";
    let program = Program::builder(source)
        .input("h", Type::Handle)
        .function(HostFunction::new("fresh", |count: f64| Handle::new(Countdown(count as u64))))
        .function(HostFunction::new("left", |handle: Handle| {
            handle.with(|object: &mut Countdown| object.0 as f64)
        }))
        .build()?;
    let (handle, mut out) = (Handle::new(Countdown(3)), [0.0]);
    assert_eq!(program.call(&[Value::Handle(handle.clone())])?, [Value::Scalar(14.0)]);
    program.batch().input("h", &handle).input("h", handle.clone()).output(0, &mut out).run()?;
    assert_eq!(out, [5.0]);
    Ok(())
}

#[test]
fn limits_stop_a_compile_and_a_run() -> Result<()> {
    let mut limits = Limits::default();
    (limits.source_bytes, limits.nesting) = (100_usize, 10_usize);
    (limits.graph_nodes, limits.array_bytes, limits.loop_steps) = (1000_usize, 800_usize, 50_u64);
    let limited = |source: &str| Program::builder(source).limits(limits).build();
    assert_eq!(kind(limited(&" ".repeat(101))), Some(ErrorKind::Limit));
    assert_eq!(kind(limited("v[1000]; v[k]")), Some(ErrorKind::Limit));
    let endless = "while x > 0; x++; end; x";
    assert_eq!(kind(limited(endless)?.eval(&[1.0])), Some(ErrorKind::Limit));
    Ok(())
}
