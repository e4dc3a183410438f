//! Any text, through the lexer, the parser and the rest of the compiler.
//!
//! It must give a short error, or else a program that has the same outcome on every back end. Each text
//! is tried over flat columns, and then over a grid, with types and without, and then with the caller's arrays.

#![no_main]

use std::array::from_fn;

use libfuzzer_sys::fuzz_target;
use numlift::{Backend, ErrorKind, Limits, Program, ProgramBuilder, Role, Table, Type, Value, View, ViewMut};

fuzz_target!(|source: &str| {
    let mut limits = Limits::default();
    (limits.graph_nodes, limits.array_bytes, limits.loop_steps) = (3000, 4096, 200);
    let builder = Program::builder(source).input("z", Type::Complex).limits(limits).seed(1);
    _ = numlift::scan(source);
    compare(builder.clone(), outcomes);
    let shaped = builder.shaped(true);
    compare(shaped.clone(), outcome_on_a_grid);
    let with_arrays = shaped.clone().row_shape("u", [3]).row_shape("m", [3, 3]).row_shape("l", [None]);
    compare(with_arrays, outcome_with_arrays);
    let types = [
        ("p", Type::Bool),
        ("i", Type::Int32),
        ("n", Type::Int64),
        ("f", Type::Float32),
        ("c", Type::Complex64),
    ];
    compare(
        types.into_iter().fold(shaped.typed(true), |builder, (name, ty)| builder.input(name, ty)),
        outcome_on_a_grid,
    );
});

fn compare<T: PartialEq + std::fmt::Debug>(builder: ProgramBuilder, outcome: fn(&Program) -> T) {
    match builder.clone().backend(Backend::Interpreter).build() {
        Ok(program) => assert_eq!(outcome(&builder.build().unwrap()), outcome(&program)),
        Err(error) => check(&error),
    }
}

fn check(error: &numlift::Error) {
    assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
    assert!(error.to_string().len() < 8000);
}

/// A single call and a batch, as text, in which all NaNs look alike.
fn outcomes(program: &Program) -> [String; 2] {
    program.warnings().iter().for_each(|warning| assert!(warning.to_string().len() < 8000));
    let column = [0.0, 1.0, 2.5, -1.0, 3.0];
    let argument =
        |ty| if ty == Type::Array { Table::new([0.0, 1.0, 4.0]).into() } else { Value::Scalar(1.5) };
    let arguments: Vec<Value> = program.inputs().iter().map(|input| argument(input.ty())).collect();
    let mut results = vec![0.0; if program.is_reduction() { 1 } else { column.len() }];
    let mut batch = program.batch();
    for (position, input) in program.inputs().iter().enumerate() {
        if input.ty() == Type::Scalar {
            batch.input(position, &column)
        } else {
            batch.input(position, &arguments[position])
        };
    }
    let ran = batch.rows(column.len()).first_row(0).output(0, &mut results).run();
    let batch = ran.map(|()| results.into_iter().map(Value::Scalar).collect());
    [batch, program.call(&arguments)].map(|outcome| match outcome.inspect_err(check) {
        Ok(values) => format!("{values:?}"),
        // Which of two faults comes first depends on what leaves the loops.
        Err(_) => "an error".into(),
    })
}

/// The inputs take turns at being a matrix, a row, a column and a reversed matrix.
fn outcome_on_a_grid(program: &Program) -> String {
    const SHAPE: [usize; 2] = [19, 3];
    const LAYOUTS: [(usize, [isize; 2]); 4] = [(0, [3, 1]), (5, [0, 1]), (2, [1, 0]), (56, [-1, -19])];
    let (truths, small): ([bool; 57], [i16; 57]) =
        (from_fn(|at| at % 3 == 1), from_fn(|at| at as i16 % 7 - 2));
    let (large, floats): ([i64; 57], [f32; 57]) =
        (from_fn(|at| -3 << at), from_fn(|at| at as f32 / 4.0 - 1.0));
    let table = Value::from(Table::new([0.0, 1.0, 4.0]));
    let run = || {
        let mut batch = program.batch();
        for ((position, input), (first, strides)) in
            program.inputs().iter().enumerate().zip(LAYOUTS.iter().cycle())
        {
            match input.ty() {
                Type::Array => batch.input(position, &table),
                Type::Bool => batch.input(position, View::strided(&truths, *first, &SHAPE, strides)?),
                Type::Int32 => batch.input(position, View::strided(&small, *first, &SHAPE, strides)?),
                Type::Int64 => batch.input(position, View::strided(&large, *first, &SHAPE, strides)?),
                _ => batch.input(position, View::strided(&floats, *first, &SHAPE, strides)?),
            };
        }
        let shapes = batch.shape(&SHAPE).shapes()?;
        let Some(shape) = program.outputs().first().map(|_| shapes.output(0)) else { return Ok(Vec::new()) };
        let mut results = vec![numlift::Complex64::ZERO; shape.iter().product()];
        batch.first_row(0).output(0, ViewMut::new(&mut results, shape)?).run()?;
        drop(batch);
        Ok(results)
    };
    run().inspect_err(check).map_or("an error".into(), |results| format!("{results:?}"))
}

/// Every output and every accumulator. Each open length is 4, and the row arrays are in Fortran's order.
fn outcome_with_arrays(program: &Program) -> String {
    const ROWS: usize = 11;
    let numbers: [f64; 256] = from_fn(|at| (at % 7) as f64 / 2.0);
    let shape_of = |input: &numlift::Input| -> Vec<usize> {
        let rows = (!input.is_parameter()).then_some(ROWS);
        rows.into_iter().chain(input.shape().iter().map(|len| len.unwrap_or(4))).collect()
    };
    let zeros = |shape: &[usize]| vec![numlift::Complex64::ZERO; shape.iter().product()];
    let run = || {
        let mut accumulators: Vec<_> = program.inputs().iter().map(|input| zeros(&shape_of(input))).collect();
        let (mut results, mut batch) = (Vec::new(), program.batch());
        for ((position, input), sums) in program.inputs().iter().enumerate().zip(&mut accumulators) {
            let shape = shape_of(input);
            let strides: Vec<_> =
                (0..shape.len()).map(|axis| shape[..axis].iter().product::<usize>() as isize).collect();
            match input.role() {
                Role::Accumulator => batch.accumulator(position, ViewMut::new(sums, &shape)?),
                _ => batch.input(position, View::strided(&numbers, 0, &shape, &strides)?),
            };
        }
        let shapes = batch.shape(&[ROWS]).shapes()?;
        results.extend((0..program.outputs().len()).map(|position| zeros(shapes.output(position))));
        for (position, result) in results.iter_mut().enumerate() {
            batch.output(position, ViewMut::new(result, shapes.output(position))?);
        }
        batch.first_row(0).run()?;
        drop(batch);
        Ok((results, accumulators))
    };
    run().inspect_err(check).map_or("an error".into(), |results| format!("{results:?}"))
}
