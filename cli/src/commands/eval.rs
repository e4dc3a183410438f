//! `numlift eval`: one evaluation, printed plainly or as JSON.

use anyhow::{Result, bail};
use numlift::{Program, Value};

use crate::args::EvalArgs;
use crate::formats::options::ReadOptions;
use crate::io::target;
use crate::job::formula::{self, Formula};
use crate::job::hints::{file_as_source, with_help};
use crate::terminal::report::Usage;
use crate::values::print;
use crate::wording::shown;

pub struct Evaluation {
    pub value: Option<Value>,
    /// The other outputs, by name.
    pub variables: Vec<(String, Value)>,
}

/// Calls a program whose inputs are the formula's given values.
pub fn evaluate(program: &Program, formula: &Formula) -> Result<Evaluation> {
    formula.check_given(program)?;
    let arguments: Vec<_> = formula.given.iter().map(|given| given.value.clone()).collect();
    let values = program.call(&arguments).map_err(|error| formula::failure(error, None))?;
    let mut outputs = program.outputs().iter().map(|output| output.name().to_owned()).zip(values);
    let value = program.has_value().then(|| outputs.next()).flatten().map(|(_, value)| value);
    Ok(Evaluation { value, variables: outputs.collect() })
}

pub fn eval(args: EvalArgs) -> Result<()> {
    print_values(&args).map_err(|error| with_help(error, file_as_source(args.source.as_deref(), false)))
}

fn print_values(args: &EvalArgs) -> Result<()> {
    let formula = Formula::load(
        formula::source(args.source.as_deref(), &args.formula)?,
        &args.formula,
        &ReadOptions::default(),
    )?;
    if let Some((name, _)) = args.formula.row_shape.iter().find(|(name, _)| formula.value(name).is_none()) {
        bail!(Usage(format!("--row-shape names {}, which no --table gives", shown(name))));
    }
    let is_chosen = !args.formula.out.is_empty() || !args.formula.derivatives.is_empty();
    let builder = formula.builder(&args.formula).all_variables(!is_chosen);
    let missing: Vec<_> = formula.open_names().collect();
    let program = formula::build(builder, &missing, |free, name| match free.is_array() {
        true => format!("help: give the array with --table {name}=FILE, or as in -D '{name}=[1, 2]'"),
        false => format!("help: give it a value with -D {name}=VALUE"),
    })?;
    let Evaluation { value, variables } = evaluate(&program, &formula)?;
    target::print(&if args.json {
        let entries: Vec<_> =
            variables.iter().map(|(name, value)| format!("{}: {}", json_string(name), json(value))).collect();
        format!(
            "{{\"value\": {}, \"variables\": {{{}}}}}\n",
            value.as_ref().map_or("null".into(), json),
            entries.join(", ")
        )
    } else if is_chosen {
        let named = value.iter().map(|value| (program.outputs()[0].name(), value));
        let named = named.chain(variables.iter().map(|(name, value)| (name.as_str(), value)));
        named.map(|(name, value)| format!("{name} = {}\n", value_text(value))).collect()
    } else {
        value.map_or_else(String::new, |value| value_text(&value) + "\n")
    })
}

/// A value with each number written by `number`, or `None` for a handle. An array is one list unless `is_nested`.
fn written(value: &Value, number: fn(&Value) -> Option<String>, is_nested: bool) -> Option<String> {
    let Value::Array(table) = value else { return number(value) };
    let mut items: Vec<_> =
        (0..table.len()).map(|position| number(&table.get(position)?)).collect::<Option<_>>()?;
    for &length in table.shape()[1..].iter().rev().filter(|_| is_nested && !table.is_empty()) {
        items = items.chunks(length).map(|line| format!("[{}]", line.join(", "))).collect();
    }
    Some(format!("[{}]", items.join(", ")))
}

pub fn value_text(value: &Value) -> String {
    written(value, print::value, true).unwrap_or_else(|| "(a handle)".into())
}

fn json_number(value: &Value) -> Option<String> {
    let pair = |re: Value, im: Value| {
        Some(format!("{{\"re\": {}, \"im\": {}}}", json_number(&re)?, json_number(&im)?))
    };
    match *value {
        Value::Complex(z) => pair(z.re.into(), z.im.into()),
        Value::Complex64(z) => pair(z.re.into(), z.im.into()),
        _ if value.as_scalar()?.is_finite() => print::value(value),
        _ => Some(format!("\"{}\"", print::value(value)?)),
    }
}

fn json(value: &Value) -> String {
    written(value, json_number, false).unwrap_or_else(|| "null".into())
}

fn json_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
