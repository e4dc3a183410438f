//! Random programs with nested control flow and arrays, held against a plain evaluator of their
//! trees on every back end. The fuzzer uses this module too.

mod grow;
mod oracle;
mod tree;

use numlift::{Backend, Complex64, ErrorKind, Limits, Program, Table, Type};

pub use grow::Choices;
use oracle::{Failure, Oracle, Row};

const STEP_LIMIT: u64 = 150;

fn same(a: Complex64, b: Complex64) -> bool {
    let same = |a: f64, b: f64| a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan());
    same(a.re, b.re) && same(a.im, b.im)
}

fn compile(source: &str, backend: Backend) -> Program {
    let mut limits = Limits::default();
    limits.loop_steps = STEP_LIMIT;
    let builder =
        Program::builder(source).input("x", Type::Scalar).input("y", Type::Scalar).input("z", Type::Complex);
    let builder =
        builder.parameter("p", Type::Scalar).parameter("t", Type::Array).limits(limits).backend(backend);
    builder.build().unwrap_or_else(|error| panic!("{error}\n{source}"))
}

/// Grows one program and checks it. Gives the count of rows that had a value, not an error.
pub fn check(choices: &mut Choices<'_>, size: usize) -> usize {
    let tree = choices.program(size);
    let source = tree.to_string();
    let (p, t): (f64, Vec<f64>) =
        (choices.number(), (0..tree::ARRAY_LEN).map(|_| choices.number()).collect());
    let row = |choices: &mut Choices<'_>| Row {
        x: choices.number(),
        y: choices.number(),
        z: Complex64::new(choices.number(), choices.number()),
        p,
        t: &t,
    };
    let all: Vec<Row<'_>> = (0..1 + choices.below(80)).map(|_| row(choices)).collect();
    let expected: Vec<_> = all.iter().map(|row| Oracle::run(&tree, row, STEP_LIMIT)).collect();
    // A row that runs for too long has no sure outcome: a loop whose results nothing reads may be dropped.
    let cases = || all.iter().zip(&expected).filter(|(_, outcome)| **outcome != Err(Failure::Steps));
    let table = Table::new(t.clone());

    for backend in Backend::available() {
        let program = compile(&source, backend);
        let context = |row: &Row<'_>| format!("on {backend}, with {row:?}\n{source}");
        let batch = |rows: &[&Row<'_>]| {
            let x: Vec<f64> = rows.iter().map(|row| row.x).collect();
            let y: Vec<f64> = rows.iter().map(|row| row.y).collect();
            let z: Vec<Complex64> = rows.iter().map(|row| row.z).collect();
            let mut out = vec![Complex64::ZERO; rows.len()];
            let mut batch = program.batch();
            let outcome = batch
                .input("x", &x)
                .input("y", &y)
                .input("z", &z)
                .input("p", p)
                .input("t", &table)
                .output(0, &mut out)
                .run();
            outcome.map(|()| out)
        };

        let (good, values): (Vec<&Row<'_>>, Vec<Complex64>) =
            cases().filter_map(|(row, outcome)| Some((row, outcome.ok()?))).unzip();
        let got = batch(&good).unwrap_or_else(|error| panic!("{error}\non {backend}\n{source}"));
        for ((row, want), got) in good.iter().zip(values).zip(got) {
            assert!(same(got, want), "a batch gave {got:?}, not {want:?}, {}", context(row));
        }
        if let Some(first) = cases().position(|(_, outcome)| outcome.is_err()) {
            let rows: Vec<&Row<'_>> = cases().map(|(row, _)| row).collect();
            let failure = batch(&rows).map(drop).map_err(|error| (error.kind(), error.row()));
            assert_eq!(failure, Err((ErrorKind::Runtime, Some(first as u64))), "{}", context(rows[first]));
        }
        for (row, want) in cases().filter(|_| backend == Backend::Scalar) {
            let got =
                program.call(&[row.x.into(), row.y.into(), row.z.into(), p.into(), table.clone().into()]);
            let agrees = match (&got, want) {
                (Ok(got), Ok(want)) => same(got[0].as_complex().unwrap(), *want),
                (got, want) => {
                    got.as_ref().is_err_and(|error| error.kind() == ErrorKind::Runtime) && want.is_err()
                }
            };
            assert!(agrees, "a call gave {got:?}, not {want:?}, {}", context(row));
        }
    }
    expected.iter().filter(|outcome| outcome.is_ok()).count()
}
