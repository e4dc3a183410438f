//! Columns travel as Arrow arrays. A formula's are `Float64`, or for complex values a struct of two.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, Float64Array, StructArray};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use arrow_schema::{DataType, Field, Fields};
use num_complex::Complex64;

use super::number::Number;

/// How many rows of `width` columns to hold at once: enough to share among threads, in little memory.
pub fn chunk_rows(width: usize) -> usize {
    ((1 << 19) / width.max(1)).clamp(64, 1 << 17)
}

/// Some rows of the data.
#[derive(Clone, Default)]
pub struct Chunk {
    pub rows: usize,
    /// The columns that were asked for as numbers.
    pub numbers: Vec<ArrayRef>,
    /// Every column as it was, if that was asked for.
    pub kept: Vec<ArrayRef>,
    /// The text file that the rows come from, and the line of each.
    pub lines: Option<(Arc<str>, ScalarBuffer<u64>)>,
}

impl Chunk {
    pub fn slice(&self, start: usize, rows: usize) -> Self {
        let slice = |arrays: &[ArrayRef]| arrays.iter().map(|array| array.slice(start, rows)).collect();
        let lines = self.lines.as_ref().map(|(file, lines)| (file.clone(), lines.slice(start, rows)));
        Self { rows, numbers: slice(&self.numbers), kept: slice(&self.kept), lines }
    }
}

fn complex_fields() -> Fields {
    ["re", "im"].map(|name| Field::new(name, DataType::Float64, true)).into_iter().collect()
}

pub fn number_type(is_complex: bool) -> DataType {
    if is_complex { DataType::Struct(complex_fields()) } else { DataType::Float64 }
}

pub fn real(values: Vec<f64>) -> ArrayRef {
    Arc::new(Float64Array::from(values))
}

pub fn complex(values: &[Complex64]) -> ArrayRef {
    let (re, im) = (values.iter().map(|z| z.re).collect(), values.iter().map(|z| z.im).collect());
    from_parts(real(re), real(im), None)
}

/// A column with a null for each `None`. Unless `is_complex`, it takes the real parts.
pub fn nullable(values: &[Option<Complex64>], is_complex: bool) -> ArrayRef {
    let re: Float64Array = values.iter().map(|z| z.map(|z| z.re)).collect();
    if !is_complex {
        return Arc::new(re);
    }
    let (im, nulls) = (values.iter().map(|z| z.unwrap_or_default().im).collect(), re.nulls().cloned());
    from_parts(Arc::new(re), real(im), nulls)
}

pub fn from_parts(re: ArrayRef, im: ArrayRef, nulls: Option<NullBuffer>) -> ArrayRef {
    Arc::new(StructArray::new(complex_fields(), vec![re, im], nulls))
}

/// The values of a column of one of the two number types.
#[derive(Clone, Copy)]
pub struct Numbers<'a> {
    pub re: &'a [f64],
    pub im: Option<&'a [f64]>,
}

impl<'a> Numbers<'a> {
    pub fn try_new(array: &'a dyn Array) -> Option<Self> {
        let values = |array: &'a dyn Array| Some(&array.as_primitive_opt::<Float64Type>()?.values()[..]);
        match array.as_struct_opt() {
            Some(parts) if *parts.fields() == complex_fields() => {
                Some(Self { re: values(parts.column(0))?, im: values(parts.column(1)) })
            }
            _ => Some(Self { re: values(array)?, im: None }),
        }
    }

    pub fn of(array: &'a dyn Array) -> Self {
        Self::try_new(array).expect("a column of numbers")
    }

    #[inline]
    pub fn get(self, row: usize) -> Number {
        self.im
            .map_or(Number::Real(self.re[row]), |im| Number::Complex(Complex64::new(self.re[row], im[row])))
    }

    /// The values with their parts side by side, if they are complex.
    pub fn interleaved(self) -> Option<Vec<Complex64>> {
        Some(self.re.iter().zip(self.im?).map(|(&re, &im)| Complex64::new(re, im)).collect())
    }
}

/// A column of one of the two number types with NaN in the place of each null. Any other is unchanged.
pub fn nan_for_null(array: ArrayRef) -> ArrayRef {
    let fill = |values: &[f64]| {
        real(
            values
                .iter()
                .enumerate()
                .map(|(row, &value)| if array.is_null(row) { f64::NAN } else { value })
                .collect(),
        )
    };
    match Numbers::try_new(&array).filter(|_| array.null_count() > 0) {
        Some(Numbers { re, im: Some(im) }) => from_parts(fill(re), fill(im), None),
        Some(Numbers { re, im: None }) => fill(re),
        None => array,
    }
}

/// Whether a column has an integer that no `f64` equals.
pub fn has_rounded_integer(array: &dyn Array) -> bool {
    let is_rounded = |value: i128| value.unsigned_abs() > 1 << 53 && value as f64 as i128 != value;
    match (array.as_primitive_opt::<Int64Type>(), array.as_primitive_opt::<UInt64Type>()) {
        (Some(values), _) => values.iter().flatten().any(|value| is_rounded(value.into())),
        (_, Some(values)) => values.iter().flatten().any(|value| is_rounded(value.into())),
        _ => false,
    }
}
