//! The cases in `cases.toml`. Each runs on the same four rows of inputs.
//!
//! | field of a case | holds |
//! | --- | --- |
//! | `is` | the type, and a value for each row or one for all: `"int32: 1 2 3 4"` |
//! | `error` | a part of the message, in place of `is` |
//! | `whole_batch` | the rows depend on each other, so they are only run together |
//! | `warning` | a part of the one warning. Without it there must be none |

use numlift::{Backend, Complex32, Complex64, Limits, Program, Result, Table, Value};

use crate::support::{in_a_batch, is_same, typed};

const ROWS: usize = 4;
/// Whole groups of vectors at every width, and a remainder.
const BATCH_ROWS: usize = 141;

fn columns() -> Vec<(&'static str, [Value; ROWS])> {
    vec![
        ("x", [0.1f32, -2.5, 3e38, 7.0].map(Value::from)),
        ("y", [0.1, 2.0, -3.0, 7.0].map(Value::Scalar)),
        ("k", [-90, 0, 7, i32::MAX].map(Value::Int32)),
        ("j", [1, 0, 2, 3].map(Value::Int32)),
        ("t", [(1 << 53) + 1, 1_760_000_000_000_000_123, -7, 0].map(Value::Int64)),
        ("p", [true, false, true, false].map(Value::Bool)),
        ("q", [true, true, false, false].map(Value::Bool)),
        (
            "z",
            [(1.0, 2.0), (0.0, 0.0), (-3.0, 4.0), (0.5, 0.0)].map(|(re, im)| Complex32::new(re, im).into()),
        ),
    ]
}

fn weak_parameters() -> Vec<(&'static str, Value)> {
    vec![
        ("start", Value::Int64(1_760_000_000_000_000_000)),
        ("three", Value::Int64(3)),
        ("gain", Value::Scalar(0.3)),
        ("turn", Complex64::I.into()),
        ("yes", Value::Bool(true)),
    ]
}

fn tables() -> Vec<(&'static str, Value)> {
    let tables = [
        ("stamps", Table::from(&[5, i64::MAX, -1, (1 << 53) + 1][..])),
        ("counts", Table::from(&[-4, 0, 6, i32::MAX][..])),
        ("levels", Table::from(&[0.0f32, 0.5, 1.0, 4.0][..])),
        ("flags", Table::from(&[true, false, true, true][..])),
        ("poles", Table::from(&[1.0, -2.0, 3.0, 4.0].map(|im| Complex32::new(1.0, im))[..])),
        ("none", Table::from(&[0i32; 0][..])),
    ];
    tables.map(|(name, table)| (name, table.into())).into()
}

fn parse_value(ty: &str, text: &str) -> Value {
    match ty {
        "bool" => Value::Bool(text == "1"),
        "int32" => Value::Int32(text.parse().unwrap()),
        "int64" => Value::Int64(text.parse().unwrap()),
        "float32" => Value::Float32(text.parse().unwrap()),
        "float64" => Value::Scalar(text.parse().unwrap()),
        "complex64" => Value::Complex64(text.parse().unwrap()),
        "complex128" => Value::Complex(text.parse().unwrap()),
        _ => panic!("`{ty}` is no type"),
    }
}

pub fn compile(source: &str, backend: Backend) -> Result<Program> {
    let mut limits = Limits::default();
    limits.loop_steps = 1000;
    let mut builder = typed(source).only_declared_inputs(true).backend(backend).seed(1).limits(limits);
    for (name, column) in columns() {
        builder = builder.input(name, column[0].ty());
    }
    for (name, value) in weak_parameters() {
        builder = builder.weak_parameter(name, value.ty());
    }
    tables().into_iter().fold(builder, |builder, (name, table)| builder.parameter(name, table.ty())).build()
}

fn row(number: usize) -> Vec<Value> {
    columns().into_iter().map(|(_, column)| column[number % ROWS].clone()).collect()
}

fn parameters() -> Vec<Value> {
    weak_parameters().into_iter().chain(tables()).map(|(_, value)| value).collect()
}

pub fn in_single_calls(program: &Program) -> Result<Vec<Value>> {
    (0..ROWS).map(|number| Ok(program.call(&[row(number), parameters()].concat())?.remove(0))).collect()
}

fn as_a_batch(program: &Program, rows: usize) -> Result<Vec<Value>> {
    let rows: Vec<Vec<Value>> = (0..rows).map(row).collect();
    in_a_batch(program, &rows, &parameters()).map(|outputs| outputs.concat())
}

/// Whether a message has `part` outside the numbered lines, which only quote the source.
fn says(message: String, part: &str) -> bool {
    message.lines().any(|line| !line.trim_start().starts_with(char::is_numeric) && line.contains(part))
}

fn check(case: &toml::Value, backend: Backend) -> Result<(), String> {
    let field = |name: &str| case.get(name).map(|text| text.as_str().unwrap());
    let judge = |way: &str, outcome: Result<Vec<Value>>| match (outcome, field("is")) {
        (Err(error), None) if says(error.to_string(), field("error").unwrap()) => Ok(()),
        (Err(error), _) => Err(format!("{way} gave {error}")),
        (Ok(values), None) => Err(format!("{way} gave {values:?}, and no error")),
        (Ok(values), Some(claim)) => {
            let (ty, wanted) = claim.split_once(": ").unwrap();
            let wanted = wanted.split(' ').map(|text| parse_value(ty, text)).cycle();
            let holds = values.iter().zip(wanted).all(|(got, wanted)| is_same(got, &wanted));
            if holds { Ok(()) } else { Err(format!("{way} gave {:?}", &values[..values.len().min(8)])) }
        }
    };
    let program = match compile(field("source").unwrap(), backend) {
        Ok(program) => program,
        Err(error) => return judge("compiling", Err(error)),
    };
    match (program.warnings(), field("warning")) {
        ([], None) => {}
        ([warning], Some(part)) if says(warning.to_string(), part) => {}
        (warnings, _) => return Err(format!("the warnings are {warnings:?}")),
    }
    if case.get("whole_batch").is_some() {
        return judge("a batch", as_a_batch(&program, ROWS));
    }
    judge("a call", in_single_calls(&program))?;
    judge("a batch", as_a_batch(&program, BATCH_ROWS))
}

#[test]
fn every_case_holds() {
    let groups: toml::Table = include_str!("cases.toml").parse().unwrap();
    let fault = |case: &toml::Value| {
        let on = |backend| Some(format!("{} on {backend}: {}", case["source"], check(case, backend).err()?));
        Backend::available().find_map(on)
    };
    let faults: Vec<String> =
        groups.values().flat_map(|group| group.as_array().unwrap()).filter_map(fault).collect();
    assert!(faults.is_empty(), "{} cases fail:\n\n{}", faults.len(), faults.join("\n\n"));
}

#[test]
fn every_example_in_the_manual_and_of_the_releases_holds() {
    let pages = [include_str!("../../docs/types.md"), include_str!("../released/types.md")];
    let blocks = pages.into_iter().flat_map(|page| page.split("```numlift\n").skip(1));
    let examples: Vec<&str> = blocks.flat_map(|block| block.split("```").next().unwrap().lines()).collect();
    assert!(examples.len() > 20);
    for example in examples {
        let (source, claim) = example.split_once(" # ").unwrap();
        let holds = match (compile(source, Backend::Interpreter), claim.split_once(": ")) {
            (Err(error), Some(("error", part))) => says(error.to_string(), part),
            (Ok(program), None) => program.outputs()[0].ty().element().unwrap().to_string() == claim,
            _ => false,
        };
        assert!(holds, "{example}");
    }
}
