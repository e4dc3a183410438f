//! Columns with an array in each row. They travel as fixed-size lists, with one level for each axis.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, FixedSizeListArray, PrimitiveArray, UInt64Array,
};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{DataType, Field};
use arrow_select::take::take;

use super::column;

/// The count of elements in each row.
pub fn count(shape: &[usize]) -> usize {
    shape.iter().product()
}

/// What a list holds, and how many if that is fixed.
fn item(data_type: &DataType) -> Option<(&DataType, Option<usize>)> {
    match data_type {
        DataType::FixedSizeList(item, length) => Some((item.data_type(), Some(*length as usize))),
        DataType::List(item) | DataType::LargeList(item) => Some((item.data_type(), None)),
        _ => None,
    }
}

/// The length of each level of lists where it is fixed, and the type inside them all.
pub fn levels(mut data_type: &DataType) -> (Vec<Option<usize>>, &DataType) {
    let mut lengths = Vec::new();
    while let Some((inner, length)) = item(data_type) {
        lengths.push(length);
        data_type = inner;
    }
    (lengths, data_type)
}

pub fn data_type(element: DataType, shape: &[usize]) -> DataType {
    let list = |item, &length: &usize| DataType::new_fixed_size_list(item, length as i32, true);
    shape.iter().rev().fold(element, list)
}

/// Whole rows of `elements`. No length may be 0.
pub fn nest(elements: ArrayRef, shape: &[usize]) -> ArrayRef {
    shape.iter().rev().fold(elements, |items, &length| {
        let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        Arc::new(FixedSizeListArray::new(field, length as i32, items, None))
    })
}

/// The elements of what [`nest`] has made, and its shape.
pub fn unnest(mut array: &ArrayRef) -> (&ArrayRef, Vec<usize>) {
    let mut shape = Vec::new();
    while let Some(lists) = array.as_fixed_size_list_opt() {
        shape.push(lists.value_length() as usize);
        array = lists.values();
    }
    (array, shape)
}

/// The items of a column of lists, and where those of each row are among them.
fn items(array: &ArrayRef) -> Option<(&ArrayRef, Vec<Range<usize>>)> {
    Some(match array.data_type() {
        &DataType::FixedSizeList(_, length) => {
            let range = |row: usize| row * length as usize..(row + 1) * length as usize;
            (array.as_fixed_size_list().values(), (0..array.len()).map(range).collect())
        }
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            (lists.values(), lists.offsets().windows(2).map(|it| it[0] as usize..it[1] as usize).collect())
        }
        DataType::LargeList(_) => {
            let lists = array.as_list::<i64>();
            (lists.values(), lists.offsets().windows(2).map(|it| it[0] as usize..it[1] as usize).collect())
        }
        _ => return None,
    })
}

/// The lengths of the first list that is not null, level by level, as far as there is one.
pub fn first_lengths(array: &ArrayRef) -> Vec<usize> {
    let first = items(array).and_then(|(items, ranges)| {
        let (_, range) = ranges.into_iter().enumerate().find(|&(row, _)| array.is_valid(row))?;
        Some([vec![range.len()], first_lengths(&items.slice(range.start, range.len()))].concat())
    });
    first.unwrap_or_default()
}

/// The elements of any lists of this shape, or of flat ones with as many. Those of a null are all null. An error
/// counts the rows from `first_row`.
pub fn elements(array: &ArrayRef, shape: &[usize], first_row: u64) -> Result<ArrayRef> {
    let flat = [count(shape)];
    let lengths = if levels(array.data_type()).0.len() < shape.len() { &flat } else { shape };
    let mut array = array.clone();
    for (level, &length) in lengths.iter().enumerate() {
        let Some((items, ranges)) = items(&array) else { bail!("it holds no lists") };
        if let Some(at) = (0..ranges.len()).find(|&at| ranges[at].len() != length && array.is_valid(at)) {
            let (row, found) = (first_row + (at / count(&lengths[..level])) as u64, ranges[at].len());
            bail!(
                "row {row} (counted from 0) has a list of length {found}, but the row shape needs {length}"
            );
        }
        array = if array.null_count() == 0 {
            items.slice(ranges.first().map_or(0, |first| first.start), ranges.len() * length)
        } else {
            let place = |at: usize| {
                array.is_valid(at / length).then(|| (ranges[at / length].start + at % length) as u64)
            };
            take(items, &(0..ranges.len() * length).map(place).collect::<UInt64Array>(), None)?
        };
    }
    Ok(array)
}

/// The first row of each column, then the second of each, and so on. They have one of a program's types.
pub fn interleave(columns: &[ArrayRef]) -> ArrayRef {
    fn numbers<T: ArrowPrimitiveType>(columns: &[ArrayRef]) -> ArrayRef {
        let mut all = vec![T::Native::default(); columns.len() * columns[0].len()];
        for (index, column) in columns.iter().enumerate() {
            let places = all.iter_mut().skip(index).step_by(columns.len());
            places.zip(column.as_primitive::<T>().values()).for_each(|(place, value)| *place = *value);
        }
        Arc::new(PrimitiveArray::<T>::new(all.into(), None))
    }
    let width = columns.len();
    let bits = |bit: fn(&ArrayRef, usize) -> bool| {
        BooleanBuffer::collect_bool(width * columns[0].len(), |at| bit(&columns[at % width], at / width))
    };
    let part =
        |part| interleave(&columns.iter().map(|it| it.as_struct().column(part).clone()).collect::<Vec<_>>());
    let values = match columns[0].data_type() {
        DataType::Boolean => Arc::new(BooleanArray::from(bits(|it, row| it.as_boolean().value(row)))),
        DataType::Int32 => numbers::<Int32Type>(columns),
        DataType::Int64 => numbers::<Int64Type>(columns),
        DataType::Float32 => numbers::<Float32Type>(columns),
        DataType::Float64 => numbers::<Float64Type>(columns),
        _ => column::from_parts(part(0), part(1), None),
    };
    let has_null = columns.iter().any(|column| column.null_count() > 0);
    column::with_nulls(values, has_null.then(|| bits(|it, row| it.is_valid(row)).into()))
}

/// Marks each row of a number or of a nest that has a null in it.
pub fn row_nulls(array: &ArrayRef) -> Option<NullBuffer> {
    let (elements, shape) = unnest(array);
    let (nulls, width) = (elements.nulls()?, count(&shape));
    let is_whole = |row: usize| (row * width..(row + 1) * width).all(|at| nulls.is_valid(at));
    Some(BooleanBuffer::collect_bool(array.len(), is_whole).into())
}

/// The stem and the indices of a name such as `v[2]`, `m[0][1]` or `m[0, 1]`.
pub fn split_indices(name: &str) -> Option<(&str, Vec<usize>)> {
    let (mut stem, mut indices) = (name, Vec::new());
    while let Some((before, inside)) = stem.strip_suffix(']').and_then(|rest| rest.rsplit_once('[')) {
        let Ok(own) = inside.split(',').map(|index| index.trim().parse()).collect() else { break };
        (stem, indices) = (before, [own, indices].concat());
    }
    (!indices.is_empty()).then_some((stem, indices))
}
