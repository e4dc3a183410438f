//! Reads the values of options.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use numlift::{Backend, Program, Value};

use crate::formats::grid::Range;
use crate::formats::options::{Parsed, name};
use crate::values::number::{Notation, Number, parse_truth};

fn named<'a>(text: &'a str, form: &str) -> Parsed<(String, &'a str)> {
    let (key, value) = text.split_once('=').ok_or_else(|| format!("write it as {form}"))?;
    Ok((name(key)?, value))
}

/// The value of a formula of constants.
fn evaluate(text: &str, is_typed: bool) -> Option<Value> {
    let mut limits = numlift::Limits::default();
    limits.loop_steps = 1000;
    let builder = Program::builder(text).typed(is_typed).only_declared_inputs(true).limits(limits);
    builder.build().ok()?.call(&[]).ok()?.pop().filter(|value| value.ty().element().is_some())
}

/// A number, or a formula of constants, which may give an array.
pub fn number(text: &str, is_typed: bool) -> Parsed<Value> {
    let (notation, cell) = (Notation::default(), text.trim().as_bytes());
    let whole = notation.parse_integer(cell).and_then(|whole| whole.try_into().ok()).map(Value::Int64);
    let exact = whole.or(parse_truth(cell).map(Value::Bool)).filter(|_| is_typed);
    let float = notation.parse(cell).map(|number| match number {
        Number::Real(value) => Value::Scalar(value),
        Number::Complex(z) => Value::Complex(z),
    });
    exact.or(float).or_else(|| evaluate(text, is_typed)).ok_or_else(|| format!("`{text}` is not a number"))
}

fn finite(text: &str) -> Parsed<f64> {
    match number(text, false)? {
        Value::Scalar(value) if value.is_finite() => Ok(value),
        _ => Err(format!("`{text}` is not a finite real number")),
    }
}

/// A whole number, which may be written as `1e6`.
pub fn count(text: &str) -> Parsed<u64> {
    let is_count = |value: &f64| value.fract() == 0.0 && (0.0..u64::MAX as f64).contains(value);
    let written_as_real = || finite(text).ok().filter(is_count).map(|value| value as u64);
    text.parse()
        .ok()
        .or_else(written_as_real)
        .ok_or_else(|| format!("`{text}` is not a whole number of 0 or more"))
}

pub fn backend() -> impl TypedValueParser<Value = Backend> {
    PossibleValuesParser::new(["auto", "scalar", "simd128", "avx2", "avx512", "interpreter"])
        .try_map(|name| name.parse::<Backend>())
}

/// The name and the text of its value, which is read once it is known whether the program is typed.
pub fn define(text: &str) -> Parsed<(String, String)> {
    let (name, value) = named(text, "NAME=VALUE, such as x=2.5")?;
    Ok((name, value.into()))
}

pub fn table(text: &str) -> Parsed<(String, PathBuf)> {
    named(text, "NAME=FILE, such as xs=xs.npy").map(|(name, path)| (name, path.into()))
}

/// The lengths in `3x3`, where -1 is `None`.
fn lengths(text: &str) -> Parsed<Vec<Option<usize>>> {
    let length = |text: &str| match text.trim() {
        "-1" => Ok(None),
        text => count(text).ok().filter(|&it| it > 0).and_then(|it| it.try_into().ok()).map(Some).ok_or_else(
            || {
                format!(
                    "`{text}` is not a length; write whole numbers above 0 with `x` between them, such as 3x3"
                )
            },
        ),
    };
    text.split(['x', 'X', '×']).map(length).collect()
}

pub fn row_shape(text: &str) -> Parsed<(String, Vec<Option<usize>>)> {
    let (name, value) = named(text, "NAME=SHAPE, such as v=3, m=3x3 or line=-1")?;
    Ok((name, lengths(value)?))
}

pub fn accumulator(text: &str) -> Parsed<(String, Vec<usize>)> {
    let (name, value) = named(text, "NAME=SHAPE, such as counts=100 or grid=64x64")?;
    let shape = lengths(value)?.into_iter().collect::<Option<_>>();
    Ok((name, shape.ok_or("an accumulator has no data to take a length from")?))
}

pub fn range(text: &str) -> Parsed<Range> {
    const FORM: &str = "NAME=LO:HI:N, such as x=0:1:101";
    let (name, value) = named(text, FORM)?;
    let (value, is_log) = value.strip_suffix(":log").map_or((value, false), |value| (value, true));
    let [low, high, number] = value.split(':').collect::<Vec<_>>()[..] else {
        return Err(format!("write it as {FORM}"));
    };
    let count = count(number).map_err(|error| format!("{error}; N is how many values, not the step"))?;
    let range = Range { name, low: finite(low)?, high: finite(high)?, count, is_log: false };
    if is_log { range.logarithmic() } else { Ok(range) }
}

pub fn limits(text: &str) -> Parsed<(f64, f64)> {
    let (low, high) = text.split_once(':').ok_or("write it as LO:HI, such as -1:1")?;
    Some((finite(low)?, finite(high)?))
        .filter(|(low, high)| low < high)
        .ok_or_else(|| "LO must be below HI".into())
}

pub fn size(text: &str) -> Parsed<(u32, u32)> {
    let side = |text: &str| text.parse().ok().filter(|side| (10..=8000).contains(side));
    let size = text.split_once('x').and_then(|(width, height)| side(width).zip(side(height)));
    size.ok_or_else(|| "write it as WxH, such as 900x600, with each from 10 to 8000".into())
}
