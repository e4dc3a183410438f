//! Any text, through the lexer, the parser and the rest of the compiler.
//!
//! It must give a short error, or else a program that has the same outcome on every back end.

#![no_main]

use libfuzzer_sys::fuzz_target;
use numlift::{Backend, ErrorKind, Limits, Program, Table, Type, Value};

fuzz_target!(|source: &str| {
    let mut limits = Limits::default();
    (limits.graph_nodes, limits.array_bytes, limits.loop_steps) = (3000, 4096, 200);
    let builder = Program::builder(source).input("z", Type::Complex).limits(limits).seed(1);
    _ = numlift::scan(source);
    let expected = match builder.clone().backend(Backend::Interpreter).build() {
        Ok(program) => outcomes(&program),
        Err(error) => return check(&error),
    };
    assert_eq!(outcomes(&builder.build().unwrap()), expected);
});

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
