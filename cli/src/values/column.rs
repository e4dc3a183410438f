//! Columns travel as Arrow arrays. A complex one is a struct of two columns of floats.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, Float64Array, StructArray, make_array};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use arrow_schema::{DataType, Field, Fields};
use arrow_select::concat::concat;
use num_complex::Complex64;
use numlift::Type;

use super::number::Number;

/// How many rows of `width` numbers to hold at once: enough to share among threads, in little memory.
pub fn chunk_rows(width: usize) -> usize {
    let least = ((1 << 22) / width.max(1)).clamp(1, 64);
    numlift::shrunk(((1 << 19) / width.max(1)).clamp(least, 1 << 17), 1)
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

    /// The rows of some chunks of one source, end to end.
    pub fn join(chunks: &[Chunk]) -> anyhow::Result<Self> {
        let Some(first) = chunks.first() else { return Ok(Self::default()) };
        let join = |arrays: fn(&Chunk) -> &[ArrayRef]| {
            let column =
                |index: usize| concat(&chunks.iter().map(|chunk| &*arrays(chunk)[index]).collect::<Vec<_>>());
            (0..arrays(first).len()).map(column).collect::<Result<Vec<_>, _>>()
        };
        let lines = chunks
            .iter()
            .filter_map(|chunk| chunk.lines.as_ref())
            .flat_map(|(_, lines)| lines.iter().copied());
        Ok(Self {
            rows: chunks.iter().map(|chunk| chunk.rows).sum(),
            numbers: join(|chunk| &chunk.numbers)?,
            kept: join(|chunk| &chunk.kept)?,
            lines: first.lines.as_ref().map(|(file, _)| (file.clone(), lines.collect())),
        })
    }
}

fn complex_fields(part: &DataType) -> Fields {
    ["re", "im"].map(|name| Field::new(name, part.clone(), true)).into_iter().collect()
}

/// The type of a column of a program's numbers.
pub fn data_type(ty: Type) -> DataType {
    match ty {
        Type::Bool => DataType::Boolean,
        Type::Int32 => DataType::Int32,
        Type::Int64 => DataType::Int64,
        Type::Float32 => DataType::Float32,
        Type::Complex64 => DataType::Struct(complex_fields(&DataType::Float32)),
        Type::Complex => DataType::Struct(complex_fields(&DataType::Float64)),
        _ => DataType::Float64,
    }
}

/// The type of an array's elements, or of the number itself. A handle has none.
pub fn number_type(ty: Type) -> Option<Type> {
    Type::for_data(ty.element()?).ok()
}

pub fn is_complex(ty: Type) -> bool {
    matches!(ty, Type::Complex | Type::Complex64)
}

/// The type of 64-bit floats that holds numbers of the type `ty`.
pub fn as_floats(ty: Type) -> Type {
    if is_complex(ty) { Type::Complex } else { Type::Scalar }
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
    Arc::new(StructArray::new(complex_fields(re.data_type()), vec![re, im], nulls))
}

/// The same values, with these marked as null.
pub fn with_nulls(array: ArrayRef, nulls: Option<NullBuffer>) -> ArrayRef {
    let Some(nulls) = nulls else { return array };
    make_array(
        array.to_data().into_builder().nulls(Some(nulls)).build().expect("there is a mark for each row"),
    )
}

/// The values of a column of 64-bit floats, real or complex.
#[derive(Clone, Copy)]
pub struct Numbers<'a> {
    pub re: &'a [f64],
    pub im: Option<&'a [f64]>,
}

impl<'a> Numbers<'a> {
    pub fn try_new(array: &'a dyn Array) -> Option<Self> {
        let values = |array: &'a dyn Array| Some(&array.as_primitive_opt::<Float64Type>()?.values()[..]);
        match array.as_struct_opt() {
            Some(parts) if *parts.fields() == complex_fields(&DataType::Float64) => {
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
}

/// A column of 64-bit floats, real or complex, with NaN in the place of each null. Any other is unchanged.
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
