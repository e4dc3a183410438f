//! Uses every public name of release 0.1.0, as a program written for it would. This file is never
//! edited: if it fails, or no longer compiles, then users' programs do too.

// A later release may deprecate a name, and a later clippy may dislike a line.
#![allow(deprecated, clippy::all)]

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use numlift::{
    Backend, Batch, Builtin, CancelToken, ColumnReader, ColumnWriter, Complex64, Element, Error, ErrorKind,
    FreeName, Function, Handle, HostClosure, HostError, HostFunction, HostObject, Input, InputData, Key,
    Limits, NativeFunction, Numbers, Output, OutputData, Program, ProgramBuilder, Result, Table, Totals,
    Type, Value, Warning, builtins, compile, scan,
};

fn kind<T>(outcome: Result<T>) -> Option<ErrorKind> {
    outcome.err().map(|error| error.kind())
}

#[test]
fn types_keep_their_traits() {
    fn shared<T: Send + Sync + Debug + 'static>() {}
    fn cloned<T: Clone + Send + Sync + Debug + 'static>() {}
    fn compared<T: Clone + Eq + Send + Sync + Debug>() {}
    fn plain<T: Copy + Eq + Hash + Send + Sync + Debug>() {}
    fn shown<T: Display>() {}
    fn defaulted<T: Default>() {}
    fn error<T: std::error::Error>() {}

    shared::<(NativeFunction, Totals)>();
    cloned::<(Program, ProgramBuilder, Function<f64, f64>, Error, Warning, HostFunction)>();
    cloned::<(CancelToken, Table, Value)>();
    compared::<(Input, Output, FreeName, Handle, Limits)>();
    plain::<(Backend, ErrorKind, Type)>();
    defaulted::<(Backend, CancelToken, Handle, Limits)>();
    shown::<Backend>();
    shown::<Type>();
    shown::<Warning>();
    error::<Error>();
    let _: Result<(), std::fmt::Error> = Ok(());
}

#[test]
fn programs_describe_themselves() -> Result<()> {
    let builder: ProgramBuilder = Program::builder("h = gain/(1 + s*tau); size = abs(h) + t[0]")
        .input("s", Type::Complex)
        .parameter(String::from("tau"), Type::Scalar)
        .input("t", Type::Array)
        .input("spare", Type::ComplexArray)
        .constant("gain", 2.0)
        .only_declared_inputs(true);
    let program = builder.clone().outputs(["h", "size"]).build()?;
    let inputs: &[Input] = program.inputs();
    let inputs: Vec<(&str, Type, bool, bool)> = inputs
        .iter()
        .map(|input| (input.name(), input.ty(), input.is_parameter(), input.is_used()))
        .collect();
    assert_eq!(inputs[..2], [("s", Type::Complex, false, true), ("tau", Type::Scalar, true, true)]);
    assert_eq!(inputs[2..], [("t", Type::Array, true, true), ("spare", Type::ComplexArray, true, false)]);
    let outputs: &[Output] = program.outputs();
    let outputs: Vec<(&str, Type)> = outputs.iter().map(|output| (output.name(), output.ty())).collect();
    assert_eq!(outputs, [("h", Type::Complex), ("size", Type::Scalar)]);
    assert!(program.source().starts_with("h = gain") && !program.has_value() && !program.is_reduction());
    assert_eq!((program.axis(), program.reduction_passes()), (None, 0));
    assert!(!program.explain()?.is_empty());

    let all = Program::builder("a = 2; a + 1").all_variables(true).build()?;
    assert!(all.has_value());
    assert_eq!(all.call(&[])?, [Value::Scalar(3.0), Value::Scalar(2.0)]);
    let shaped = Program::builder("sum(x, axis=1)").shaped(true).build()?;
    assert_eq!((shaped.axis(), shaped.is_reduction()), (Some(1_i64), true));

    let names: Vec<FreeName> = scan("e*x + t[0]")?;
    let names: Vec<_> = names.iter().map(|name| (name.name(), name.is_required(), name.is_array())).collect();
    assert_eq!(names, [("e", false, false), ("x", true, false), ("t", true, true)]);
    let arctangent: &'static Builtin = builtins().iter().find(|builtin| builtin.name() == "atan2").unwrap();
    let aliases: &'static [&'static str] = arctangent.aliases();
    let texts: [&'static str; 3] = [arctangent.group(), arctangent.usage(), arctangent.summary()];
    assert!(aliases.contains(&"arctan2") && !texts.contains(&""));
    Ok(())
}

#[test]
fn single_calls_give_values() -> Result<()> {
    fn typed<A: Numbers, R: Numbers>(program: &Program, arguments: A) -> Result<R> {
        let function: Function<A, R> = program.function::<A, R>()?;
        function.call(arguments)
    }

    let program = compile("exp(-x^2/2)*cos(3*y)")?;
    assert!((program.eval(&[1.0, 0.5])? - (-0.5_f64).exp() * 1.5_f64.cos()).abs() < 1e-15);
    assert_eq!(typed::<(f64, f64), f64>(&program, (0.0, 0.0))?, 1.0);
    assert_eq!(typed::<[f64; 2], (f64,)>(&program, [0.0, 0.0])?, (1.0,));
    assert_eq!(typed::<(), Complex64>(&compile("2i")?, ())?, Complex64::new(0.0, 2.0));
    let twelve = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0);
    assert_eq!(typed::<_, f64>(&compile("a+b+c+d+f+g+h+i+j+k+l+m")?, twelve)?, 12.0);

    let mut results = [0.0; 3];
    Program::builder("x^2*y").derivatives(["x", "y"]).build()?.eval_into(&[3.0, 5.0], &mut results)?;
    assert_eq!(results, [45.0, 30.0, 9.0]);

    let turned = Program::builder("unit*x").complex_constant("unit", Complex64::I).fast(true).build()?;
    let mut values = [Value::Scalar(0.0)];
    turned.call_into(&[Value::from(2.0)], &mut values)?;
    assert_eq!(values, [Value::Complex(Complex64::new(0.0, 2.0))]);
    assert_eq!((values[0].ty(), values[0].as_scalar()), (Type::Complex, None));
    assert_eq!(Value::from(1.0).as_complex(), Value::from(Complex64::ONE).as_complex());

    let (real, complex) = (Table::new(vec![0.5, 0.25]), Table::complex([Complex64::I]));
    assert_eq!((real.len(), real.is_empty(), real.is_complex()), (2, false, false));
    assert_eq!((complex.len(), complex.parts()), (1, &[0.0, 1.0][..]));
    assert_eq!(Value::from(real.clone()), Value::Array(real.clone()));
    assert_eq!(compile("t[k]")?.call(&[real.into(), 1.0.into()])?, [Value::Scalar(0.25)]);

    let native: NativeFunction = compile("x - 2*y")?.native_function()?;
    let address: *const () = native.as_ptr();
    // SAFETY: the program has two scalar inputs and one scalar output, and `native` is alive.
    let function: extern "C" fn(f64, f64) -> f64 = unsafe { std::mem::transmute(address) };
    assert_eq!(function(5.0, 1.0), 3.0);
    Ok(())
}

struct Counting;

impl ColumnReader for Counting {
    fn read(&self, first_row: usize, parts: &mut [f64]) {
        parts.iter_mut().zip(first_row..).for_each(|(part, row)| *part = row as f64);
    }
}

struct Collected(Mutex<Vec<f64>>);

impl ColumnWriter for Collected {
    fn write(&self, first_row: usize, parts: &[f64]) {
        self.0.lock().unwrap()[first_row..][..parts.len()].copy_from_slice(parts);
    }
}

#[test]
fn batches_bind_every_kind_of_data() -> Result<()> {
    fn copied<T: Element + Default>(program: &Program, key: impl Key, column: &[T]) -> Result<Vec<T>> {
        let mut results = vec![T::default(); column.len()];
        program.batch().input(key, column).output(0, &mut results[..]).run()?;
        Ok(results)
    }

    let identity = Program::builder("z").input("z", Type::Complex).build()?;
    assert_eq!(copied(&identity, &String::from("z"), &[Complex64::I])?, [Complex64::I]);
    assert_eq!(copied(&compile("x")?, 0, &[1.5])?, [1.5]);
    assert_eq!(compile("2*a + b")?.map(&[&[1.0, 2.0], &[0.5, 0.25]])?, [2.5, 4.25]);

    let program =
        Program::builder("a + b + real(z) + t[0] + v").input("z", Type::Complex).threads(2).build()?;
    let (table, value, mut out) = (Table::new([100.0]), Value::Scalar(1000.0), [0.0; 2]);
    let (a, b) = (vec![1.0, 2.0], [10.0, 20.0]);
    let mut batch: Batch<'_> = program.batch();
    batch.input("a", &a).input("b", &b).input("z", Complex64::ONE).input("t", &table).input("v", &value);
    batch.output("result", &mut out).threads(1).run()?;
    assert_eq!(batch.column::<f64>(0), Some(&[1112.0, 1123.0][..]));
    batch.input("b", 0.0).input("t", table.clone()).input("v", value.clone()).run()?;
    assert!(!format!("{batch:?}").is_empty());
    assert_eq!(out, [1102.0, 1103.0]);

    let step = Program::builder("x += v; w = 2*v").outputs(["x", "w"]).build()?;
    let (mut x, mut v) = (vec![1.0; 3], vec![0.5; 3]);
    step.batch().update("x", &mut x).in_place("v", "w", &mut v).run()?;
    assert_eq!((x, v), (vec![1.5; 3], vec![1.0; 3]));

    let (doubling, collected) = (compile("2*x")?, Collected(Mutex::new(vec![0.0; 1000])));
    let (from, to) = (InputData::reader(&Counting), OutputData::writer(&collected));
    doubling.batch().input(0, from).output(0, to).rows(1000).run()?;
    assert_eq!(collected.0.lock().unwrap()[999], 1998.0);
    Ok(())
}

#[test]
fn reductions_cover_lines_and_chunks() -> Result<()> {
    let mut lengths = vec![0.0; 2];
    compile("sqrt(sum(v^2))")?
        .batch()
        .input("v", &[3.0, 4.0, 5.0, 12.0])
        .lines(2)
        .output(0, &mut lengths)
        .run()?;
    assert_eq!(lengths, [5.0, 13.0]);

    let (program, chunks) = (compile("x - mean(x)")?, [[1.0, 2.0], [4.0, 9.0]]);
    let mut totals: Totals = program.totals();
    for _ in 0..program.reduction_passes() {
        for chunk in &chunks {
            program.batch().input("x", chunk).accumulate(&mut totals)?;
        }
        let () = totals.finish_pass();
    }
    let mut centred = [0.0; 2];
    program.batch().input("x", &chunks[1]).output(0, &mut centred).totals(&totals).run()?;
    assert_eq!(centred, [0.0, 5.0]);
    Ok(())
}

#[test]
fn draws_follow_the_seed_and_the_row() -> Result<()> {
    let (mut all, mut last) = ([0.0; 4], [0.0; 2]);
    Program::builder("random()").seed(7).build()?.batch().output(0, &mut all).run()?;
    compile("random()")?.batch().seed(7).first_row(2).output(0, &mut last).run()?;
    assert_eq!(last, all[2..]);
    assert_eq!(all.map(f64::to_bits).into_iter().collect::<HashSet<_>>().len(), 4);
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

struct Opaque;

impl HostObject for Opaque {}

#[test]
fn hosts_supply_functions_and_objects() -> Result<()> {
    fn named<Signature>(name: &str, closure: impl HostClosure<Signature>) -> HostFunction {
        HostFunction::new(name, closure)
    }

    let square = named("square", |x: f64| x * x).pure().derivative(0, named("slope", |x: f64| 2.0 * x));
    let square = square.slices(|arguments: &[&[f64]], results: &mut [&mut [f64]]| {
        results[0].iter_mut().zip(arguments[0]).for_each(|(result, x)| *result = x * x);
        Ok(())
    });
    let program = Program::builder("square(x) + diff(square(x), x)").function(square).build()?;
    assert_eq!(program.map(&[&[3.0; 100]])?, [15.0; 100]);

    let noted = Arc::new(Mutex::new(Vec::new()));
    let notes = noted.clone();
    let note = named("note", move |x: f64, z: Complex64| {
        notes.lock().unwrap().push(x);
        z
    });
    Program::builder("real(note(x, 1i))").function(note).build()?.map(&[&[1.0, 2.0]])?;
    assert_eq!(*noted.lock().unwrap(), [1.0, 2.0]);
    let refusing = named("refuse", || Err::<f64, _>("no"));
    assert_eq!(
        kind(Program::builder("refuse()").function(refusing).build()?.eval(&[])),
        Some(ErrorKind::Host)
    );

    let source = "s = remaining(h); while h; s += value(h); h++; end; s + left(fresh(5))";
    let program = Program::builder(source)
        .input("h", Type::Handle)
        .function(named("fresh", |count: f64| Handle::new(Countdown(count as u64))))
        .function(named("left", |handle: Handle| handle.with(|object: &mut Countdown| object.0 as f64)))
        .build()?;
    let (handle, mut out) = (Handle::new(Countdown(3)), [0.0]);
    assert_eq!(program.call(&[Value::Handle(handle.clone())])?, [Value::Scalar(14.0)]);
    program.batch().input("h", &handle).input("h", handle.clone()).output(0, &mut out).run()?;
    assert_eq!(out, [5.0]);
    assert_eq!(Value::from(Handle::empty()).ty(), Type::Handle);
    assert!(Handle::empty().is_empty() && Handle::new(Opaque) != handle);
    Ok(())
}

#[test]
fn errors_and_warnings_have_kinds_and_places() -> Result<()> {
    let error: Error = compile("x +\n  nonesuch(1)").unwrap_err();
    assert_eq!((error.kind(), error.line(), error.column()), (ErrorKind::Name, Some(2), Some(3)));
    assert_eq!((error.span().map(|span| span.start), error.row()), (Some(6), None));
    assert!(error.to_string().contains(error.message()));
    assert_eq!(kind(compile("2 +")), Some(ErrorKind::Syntax));
    assert_eq!(kind(compile("x = 1; x = 2i")), Some(ErrorKind::Type));
    assert_eq!(kind(compile("x")?.eval(&[])), Some(ErrorKind::Argument));
    let error = compile("v = [1, 2]; v[k]")?.map(&[&[0.0, 5.0]]).unwrap_err();
    assert_eq!((error.kind(), error.row()), (ErrorKind::Runtime, Some(1_u64)));
    assert_ne!(ErrorKind::Internal, ErrorKind::Unsupported);

    let program = compile("a < b < c")?;
    let warning: &Warning = &program.warnings()[0];
    assert!(warning.to_string().contains(warning.message()));
    assert!(warning.line() == Some(1) && warning.column().is_some() && warning.span().is_some());
    Ok(())
}

#[test]
fn limits_and_tokens_stop_a_run() -> Result<()> {
    let mut limits = Limits::default();
    (limits.source_bytes, limits.nesting) = (100_usize, 10_usize);
    (limits.graph_nodes, limits.array_bytes, limits.loop_steps) = (1000_usize, 800_usize, 50_u64);
    let limited = |source: &str| Program::builder(source).limits(limits).build();
    assert_eq!(kind(limited(&" ".repeat(101))), Some(ErrorKind::Limit));
    assert_eq!(kind(limited("v[1000]; v[k]")), Some(ErrorKind::Limit));
    let endless = "while x > 0; x++; end; x";
    assert_eq!(kind(limited(endless)?.eval(&[1.0])), Some(ErrorKind::Limit));

    let token = CancelToken::new();
    token.cancel();
    assert!(token.is_cancelled());
    assert_eq!(
        kind(Program::builder(endless).cancel(&token).build()?.eval(&[1.0])),
        Some(ErrorKind::Cancelled)
    );
    let (program, mut out) = (compile(endless)?, [0.0]);
    let outcome = program.batch().input(0, &[1.0]).output(0, &mut out).cancel(&token).run();
    assert_eq!(kind(outcome), Some(ErrorKind::Cancelled));
    let outcome = program.batch().input(0, &[1.0]).output(0, &mut out).stop_when(&|| true).run();
    assert_eq!(kind(outcome), Some(ErrorKind::Cancelled));
    token.reset();
    assert!(!token.is_cancelled());
    Ok(())
}

#[test]
fn back_ends_have_names() -> Result<()> {
    use Backend::{Auto, Avx2, Avx512, Interpreter, Scalar, Simd128};
    let names = ["auto", "interpreter", "scalar", "simd128", "avx2", "avx512"];
    for (backend, name) in [Auto, Interpreter, Scalar, Simd128, Avx2, Avx512].into_iter().zip(names) {
        assert_eq!((name.parse::<Backend>()?, backend.to_string().as_str()), (backend, name));
        match Program::builder("x + 1").backend(backend).build() {
            Ok(program) => {
                assert_eq!(program.map(&[&[1.0]])?, [2.0]);
                assert!(
                    backend.is_available() && Backend::available().any(|other| other == program.backend())
                );
            }
            Err(error) => assert!(!backend.is_available() && error.kind() == ErrorKind::Unsupported),
        }
    }
    Ok(())
}
