//! Numbers and other cells as text. A number takes the shortest form that reads back to the same bits.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Int64Type};
use arrow_array::{Array, ArrayRef, StringArray, make_array};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::{DataType, TimeUnit};
use chrono::{DateTime, NaiveDate};
use numlift::{Type, Value};

use super::column::{self, Numbers};
use super::elements::widen;
use super::nested::map_types;
use super::number::Number;

/// With `is_single`, the value is that of an `f32`, and reads back as one.
#[inline]
fn push_real(text: &mut Vec<u8>, value: f64, is_single: bool) {
    if !value.is_finite() {
        let word = if value.is_nan() { "nan" } else { ["-inf", "inf"][usize::from(value > 0.0)] };
        return text.extend_from_slice(word.as_bytes());
    }
    let mut buffer = zmij::Buffer::new();
    let digits = if is_single { buffer.format_finite(value as f32) } else { buffer.format_finite(value) };
    match digits.as_bytes() {
        [whole @ .., b'.', b'0'] => text.extend_from_slice(whole),
        digits if value.abs() >= 1e12 => text.extend(digits.iter().filter(|&&byte| byte != b'+')),
        digits => text.extend_from_slice(digits),
    }
}

#[inline]
pub fn push_number(text: &mut Vec<u8>, number: Number, is_single: bool) {
    match number {
        Number::Real(value) => push_real(text, value, is_single),
        Number::Complex(z) => {
            push_real(text, z.re, is_single);
            if z.im.is_nan() || z.im.is_sign_positive() {
                text.push(b'+');
            }
            push_real(text, z.im, is_single);
            text.push(b'i');
        }
    }
}

fn number(number: Number, is_single: bool) -> String {
    let mut text = Vec::new();
    push_number(&mut text, number, is_single);
    text.into_iter().map(char::from).collect()
}

pub fn real(value: f64) -> String {
    number(Number::Real(value), false)
}

/// A value, if it is a number.
pub fn value(value: &Value) -> Option<String> {
    let is_single = matches!(value, Value::Float32(_) | Value::Complex64(_));
    Some(match value {
        Value::Bool(holds) => holds.to_string(),
        Value::Int32(_) | Value::Int64(_) => value.as_integer()?.to_string(),
        Value::Complex(_) | Value::Complex64(_) => number(Number::Complex(value.as_complex()?), is_single),
        _ => number(Number::Real(value.as_scalar()?), is_single),
    })
}

/// A column of the program's real or complex floats in 64 bits, and whether it had 32.
pub fn floats(array: &ArrayRef) -> Result<Option<(ArrayRef, bool)>> {
    let types = [Type::Scalar, Type::Complex, Type::Float32, Type::Complex64];
    let Some(ty) = types.into_iter().find(|&ty| column::data_type(ty) == *array.data_type()) else {
        return Ok(None);
    };
    Ok(Some((widen(array, column::as_floats(ty))?, ty != column::as_floats(ty))))
}

/// Bytes as text that tells any two apart: UTF-8 as it is, and the others as Python escapes them.
fn bytes(cell: &[u8]) -> String {
    let mut text = String::new();
    for chunk in cell.utf8_chunks() {
        text += &chunk.valid().replace('\\', "\\\\").replace('\0', "\\x00");
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// The cells of a column of one of the usual types. Arrow's own formatter is compiled without optimisation.
fn usual_strings(array: &ArrayRef) -> Result<Option<StringArray>> {
    let cells = |cell: &dyn Fn(usize) -> Option<String>| {
        let nulls = array.nulls();
        let cell = |row| {
            if nulls.is_some_and(|nulls| nulls.is_null(row)) { Some(None) } else { cell(row).map(Some) }
        };
        (0..array.len()).map(cell).collect()
    };
    Ok(match array.data_type() {
        DataType::Utf8 => Some(array.as_string().clone()),
        DataType::LargeUtf8 => Some(array.as_string::<i64>().iter().collect()),
        DataType::Utf8View => Some(array.as_string_view().iter().collect()),
        DataType::Binary => Some(array.as_binary::<i32>().iter().map(|cell| cell.map(bytes)).collect()),
        DataType::LargeBinary => Some(array.as_binary::<i64>().iter().map(|cell| cell.map(bytes)).collect()),
        DataType::BinaryView => Some(array.as_binary_view().iter().map(|cell| cell.map(bytes)).collect()),
        DataType::Boolean => {
            Some(array.as_boolean().iter().map(|holds| Some(if holds? { "true" } else { "false" })).collect())
        }
        DataType::Dictionary(_, values)
            if (values.is_string() || values.is_binary())
                && !array.as_any_dictionary().values().is_empty() =>
        {
            let dictionary = array.as_any_dictionary();
            let (values, keys) = (
                strings(dictionary.values())?,
                widen(&make_array(dictionary.keys().to_data()), Type::Int64)?,
            );
            let value = |key: Option<i64>| key.map(|key| key as usize).filter(|&key| values.is_valid(key));
            Some(keys.as_primitive::<Int64Type>().iter().map(|key| Some(values.value(value(key)?))).collect())
        }
        DataType::Date32 => {
            let days = array.as_primitive::<Date32Type>().values();
            cells(&|row| Some(format!("{:?}", NaiveDate::from_epoch_days(days[row])?)))
        }
        DataType::Timestamp(unit, zone) if zone.as_ref().is_none_or(|zone| !zone.starts_with(['+', '-'])) => {
            let data = array.to_data();
            let (ticks, mark) = (data.buffer::<i64>(0), if zone.is_some() { "Z" } else { "" });
            let time = |ticks| match unit {
                TimeUnit::Second => DateTime::from_timestamp(ticks, 0),
                TimeUnit::Millisecond => DateTime::from_timestamp_millis(ticks),
                TimeUnit::Microsecond => DateTime::from_timestamp_micros(ticks),
                TimeUnit::Nanosecond => Some(DateTime::from_timestamp_nanos(ticks)),
            };
            cells(&|row| Some(format!("{:?}{mark}", time(ticks[row])?.naive_utc())))
        }
        _ => floats(array)?.and_then(|(floats, is_single)| {
            let numbers = Numbers::of(&floats);
            cells(&|row| Some(number(numbers.get(row), is_single)))
        }),
    })
}

/// A shape as NumPy writes it.
pub fn shape(shape: &[impl ToString]) -> String {
    let sizes: Vec<_> = shape.iter().map(ToString::to_string).collect();
    format!("({}{})", sizes.join(", "), if shape.len() == 1 { "," } else { "" })
}

/// A column of any type as text.
pub fn strings(array: &ArrayRef) -> Result<StringArray> {
    if let Some(strings) = usual_strings(array)? {
        return Ok(strings);
    }
    // The same instant in UTC needs no database of time zones.
    let in_utc = |leaf: &DataType| match leaf {
        DataType::Timestamp(unit, Some(zone)) if !zone.starts_with(['+', '-']) => {
            Some(DataType::Timestamp(*unit, Some(Arc::from("+00:00"))))
        }
        _ => None,
    };
    let array = cast(array, &map_types(array.data_type(), &in_utc))?;
    let nulls = array.logical_nulls();
    let rows =
        (0..array.len()).map(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then_some(row));
    let formatter = ArrayFormatter::try_new(&array, &FormatOptions::new())?;
    Ok(rows
        .map(|row| row.map(|row| formatter.value(row).try_to_string()).transpose())
        .collect::<Result<_, _>>()?)
}
