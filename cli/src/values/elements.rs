//! Columns as the library takes and gives them.

use std::sync::Arc;

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::{
    Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, Float16Type, Float32Type, Float64Type,
    Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, Float32Array, Int32Array, Int64Array, PrimitiveArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow_schema::DataType;
use num_complex::{Complex, Complex32, Complex64};
use numlift::{Table, Type, View, ViewMut};

use super::{column, lists};

/// The float nearest to `units` / 10^`scale`. `small` is `units` again, if that fits.
fn decimal(units: impl std::fmt::Display, small: Option<i128>, scale: i8) -> f64 {
    match small {
        // Both are exact as floats, so only the division rounds.
        Some(units) if units.unsigned_abs() <= 1 << 53 && (0..=18).contains(&scale) => {
            units as i64 as f64 / 10_i64.pow(scale as u32) as f64
        }
        _ => fast_float2::parse(format!("{units}e{}", -i32::from(scale)))
            .expect("digits and an exponent are a number"),
    }
}

/// A column of real numbers as `$native`. Arrow's own casts are compiled without optimisation.
macro_rules! cast_to {
    ($array:expr, $to:ty, $native:ty) => {
        cast_to!($array, $to, $native, Int8 Int8Type, Int16 Int16Type, Int32 Int32Type, Int64 Int64Type, UInt8 UInt8Type,
            UInt16 UInt16Type, UInt32 UInt32Type, UInt64 UInt64Type, Float32 Float32Type, Float64 Float64Type)
    };
    ($array:expr, $to:ty, $native:ty, $($variant:ident $from:ty),*) => {{
        let cast: PrimitiveArray<$to> = match *$array.data_type() {
            $(DataType::$variant => $array.as_primitive::<$from>().unary(|value| value as $native),)*
            DataType::Float16 => $array.as_primitive::<Float16Type>().unary(|value| value.to_f64() as $native),
            DataType::Boolean => PrimitiveArray::from_unary($array.as_boolean(), |holds| u8::from(holds) as $native),
            DataType::Decimal32(_, scale) => $array.as_primitive::<Decimal32Type>().unary(|units| decimal(units, Some(units.into()), scale) as $native),
            DataType::Decimal64(_, scale) => $array.as_primitive::<Decimal64Type>().unary(|units| decimal(units, Some(units.into()), scale) as $native),
            DataType::Decimal128(_, scale) => $array.as_primitive::<Decimal128Type>().unary(|units| decimal(units, Some(units), scale) as $native),
            DataType::Decimal256(_, scale) => $array.as_primitive::<Decimal256Type>().unary(|units| decimal(units, units.to_i128(), scale) as $native),
            _ => return Ok(arrow_cast::cast($array, &<$to>::DATA_TYPE)?),
        };
        Ok(Arc::new(cast))
    }};
}

/// A column of numbers in the type `ty`, which is of their kind or a higher one. Nulls stay.
pub fn widen(array: &ArrayRef, ty: Type) -> Result<ArrayRef> {
    if *array.data_type() == column::data_type(ty) && !column::is_complex(ty) {
        return Ok(array.clone());
    }
    let part = match ty {
        Type::Int32 => return cast_to!(array, Int32Type, i32),
        Type::Int64 => return cast_to!(array, Int64Type, i64),
        Type::Float32 => return cast_to!(array, Float32Type, f32),
        Type::Complex64 => Type::Float32,
        Type::Complex => Type::Scalar,
        _ => return cast_to!(array, Float64Type, f64),
    };
    let (re, im) = match array.as_struct_opt() {
        Some(parts) => (widen(parts.column(0), part)?, widen(parts.column(1), part)?),
        None => (widen(array, part)?, widen(&column::real(vec![0.0; array.len()]), part)?),
    };
    let nulls = NullBuffer::union(NullBuffer::union(re.nulls(), im.nulls()).as_ref(), array.nulls());
    Ok(column::from_parts(re, im, nulls))
}

/// Does the same with the elements, whatever their type.
macro_rules! with_elements {
    ($kind:ident, $subject:expr, $elements:ident => $body:expr) => {
        match $subject {
            $kind::Bool($elements) => $body,
            $kind::Int32($elements) => $body,
            $kind::Int64($elements) => $body,
            $kind::Float32($elements) => $body,
            $kind::Float64($elements) => $body,
            $kind::Complex64($elements) => $body,
            $kind::Complex128($elements) => $body,
        }
    };
}

/// Arrow packs truth values into bits and keeps complex parts apart, so those are copies.
pub enum Input {
    Bool(Vec<bool>),
    Int32(ScalarBuffer<i32>),
    Int64(ScalarBuffer<i64>),
    Float32(ScalarBuffer<f32>),
    Float64(ScalarBuffer<f64>),
    Complex64(Vec<Complex32>),
    Complex128(Vec<Complex64>),
}

fn interleave<T: Copy>(re: &[T], im: &[T]) -> Vec<Complex<T>> {
    re.iter().zip(im).map(|(&re, &im)| Complex::new(re, im)).collect()
}

impl Input {
    /// The column, or the array in each of its rows, must have one of a program's types.
    pub fn new(array: &ArrayRef) -> Self {
        let (array, _) = lists::unnest(array);
        let part = |index| Self::new(array.as_struct().column(index));
        match array.data_type() {
            DataType::Boolean => Self::Bool(array.as_boolean().values().iter().collect()),
            DataType::Int32 => Self::Int32(array.as_primitive::<Int32Type>().values().clone()),
            DataType::Int64 => Self::Int64(array.as_primitive::<Int64Type>().values().clone()),
            DataType::Float32 => Self::Float32(array.as_primitive::<Float32Type>().values().clone()),
            DataType::Float64 => Self::Float64(array.as_primitive::<Float64Type>().values().clone()),
            _ => match (part(0), part(1)) {
                (Self::Float32(re), Self::Float32(im)) => Self::Complex64(interleave(&re, &im)),
                (Self::Float64(re), Self::Float64(im)) => Self::Complex128(interleave(&re, &im)),
                _ => unreachable!("a complex column has floats of one width"),
            },
        }
    }

    pub fn view(&self, shape: &[usize]) -> numlift::Result<View<'_>> {
        with_elements!(Self, self, elements => View::new(elements, shape))
    }

    pub fn table(&self) -> Table {
        with_elements!(Self, self, elements => Table::from(&elements[..]))
    }
}

pub enum Output {
    Bool(Vec<bool>),
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Float32(Vec<f32>),
    Float64(Vec<f64>),
    Complex64(Vec<Complex32>),
    Complex128(Vec<Complex64>),
}

impl Output {
    pub fn zeros(ty: Type, rows: usize) -> Self {
        match ty {
            Type::Bool => Self::Bool(vec![false; rows]),
            Type::Int32 => Self::Int32(vec![0; rows]),
            Type::Int64 => Self::Int64(vec![0; rows]),
            Type::Float32 => Self::Float32(vec![0.0; rows]),
            Type::Complex64 => Self::Complex64(vec![Complex32::ZERO; rows]),
            Type::Complex => Self::Complex128(vec![Complex64::ZERO; rows]),
            _ => Self::Float64(vec![0.0; rows]),
        }
    }

    pub fn view(&mut self, shape: &[usize]) -> numlift::Result<ViewMut<'_>> {
        with_elements!(Self, self, elements => ViewMut::new(elements, shape))
    }

    pub fn into_array(self) -> ArrayRef {
        match self {
            Self::Bool(values) => {
                Arc::new(BooleanArray::from(BooleanBuffer::collect_bool(values.len(), |row| values[row])))
            }
            Self::Int32(values) => Arc::new(Int32Array::from(values)),
            Self::Int64(values) => Arc::new(Int64Array::from(values)),
            Self::Float32(values) => Arc::new(Float32Array::from(values)),
            Self::Float64(values) => column::real(values),
            Self::Complex64(values) => {
                let part = |part: fn(&Complex32) -> f32| {
                    Self::Float32(values.iter().map(part).collect()).into_array()
                };
                column::from_parts(part(|z| z.re), part(|z| z.im), None)
            }
            Self::Complex128(values) => column::complex(&values),
        }
    }
}
