//! Keeps pandas' description of a frame true when columns are added to it or replaced.

use arrow_schema::Schema;
use serde_json::{Value, json};

const KEY: &str = "pandas";

/// Makes the description fit a `schema` in which the columns of these names are `results`.
pub fn describe_results(schema: &mut Schema, results: &[String]) {
    let Some(text) = schema.metadata.get(KEY) else { return };
    match serde_json::from_str(text).ok().and_then(|frame| with_results(frame, results)) {
        Some(frame) => drop(schema.metadata.insert(KEY.to_owned(), frame.to_string())),
        None => drop(schema.metadata.remove(KEY)),
    }
}

fn with_results(mut frame: Value, results: &[String]) -> Option<Value> {
    let is_result = |column: &Value| results.iter().any(|name| column["field_name"] == **name);
    for column in frame.get_mut("columns")?.as_array_mut()?.iter_mut().filter(|column| is_result(column)) {
        // A type that pandas does not know as its own is taken from the data.
        column["pandas_type"] = json!("object");
        column["numpy_type"] = json!("object");
        column["metadata"] = Value::Null;
    }
    // A result's name is no number, date or tuple, so the labels of the columns become plain text.
    let is_text = |level: &Value| level["pandas_type"] == "unicode" || level["numpy_type"] == "str";
    if let Some(levels) = frame.get_mut("column_indexes").and_then(Value::as_array_mut)
        && (levels.len() > 1 || !levels.iter().all(is_text))
    {
        levels.clear();
    }
    Some(frame)
}
