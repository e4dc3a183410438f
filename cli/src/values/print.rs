//! Numbers and other cells as text. A number takes the shortest form that reads back to the same bits.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringArray};
use arrow_cast::cast;
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use arrow_schema::DataType;

use super::column::Numbers;
use super::nested::map_leaves;
use super::number::Number;

#[inline]
pub fn push_real(text: &mut Vec<u8>, value: f64) {
    if !value.is_finite() {
        let word = if value.is_nan() { "nan" } else { ["-inf", "inf"][usize::from(value > 0.0)] };
        return text.extend_from_slice(word.as_bytes());
    }
    let mut buffer = zmij::Buffer::new();
    match buffer.format_finite(value).as_bytes() {
        [whole @ .., b'.', b'0'] => text.extend_from_slice(whole),
        digits if value.abs() >= 1e15 => text.extend(digits.iter().filter(|&&byte| byte != b'+')),
        digits => text.extend_from_slice(digits),
    }
}

#[inline]
pub fn push_number(text: &mut Vec<u8>, number: Number) {
    match number {
        Number::Real(value) => push_real(text, value),
        Number::Complex(z) => {
            push_real(text, z.re);
            if z.im.is_nan() || z.im.is_sign_positive() {
                text.push(b'+');
            }
            push_real(text, z.im);
            text.push(b'i');
        }
    }
}

pub fn number(number: Number) -> String {
    let mut text = Vec::new();
    push_number(&mut text, number);
    text.into_iter().map(char::from).collect()
}

pub fn real(value: f64) -> String {
    number(Number::Real(value))
}

/// A shape as NumPy writes it.
pub fn shape(shape: &[u64]) -> String {
    let sizes: Vec<_> = shape.iter().map(u64::to_string).collect();
    format!("({}{})", sizes.join(", "), if shape.len() == 1 { "," } else { "" })
}

/// A column of any type as text.
pub fn strings(array: &ArrayRef) -> Result<StringArray> {
    if let Some(strings) = array.as_string_opt() {
        return Ok(strings.clone());
    }
    // The same instant in UTC needs no database of time zones.
    let in_utc = |leaf: &DataType| match leaf {
        DataType::Timestamp(unit, Some(zone)) if !zone.starts_with(['+', '-']) => {
            Some(DataType::Timestamp(*unit, Some(Arc::from("+00:00"))))
        }
        _ => None,
    };
    let array = cast(array, &map_leaves(array.data_type(), &in_utc))?;
    let rows = (0..array.len()).map(|row| array.is_valid(row).then_some(row));
    if let Some(numbers) = Numbers::try_new(&array) {
        return Ok(rows.map(|row| Some(number(numbers.get(row?)))).collect());
    }
    let formatter = ArrayFormatter::try_new(&array, &FormatOptions::new())?;
    Ok(rows
        .map(|row| row.map(|row| formatter.value(row).try_to_string()).transpose())
        .collect::<Result<_, _>>()?)
}
