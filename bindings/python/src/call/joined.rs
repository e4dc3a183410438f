//! All outputs of a call in one array, side by side along its last axis.
//!
//! That axis is the slowest in memory, so each output is written in long runs, and a matrix is in Fortran's
//! order. With the leading shape `(100,)`, outputs of the shapes `(100,)` and `(100, 2, 3)` give `(100, 7)`.

use numlift::{Batch, ElementType, Output, Shapes, ViewMut};
use pyo3::prelude::*;
use smallvec::{SmallVec, smallvec};

use super::element_of_output;
use crate::arrays::{Array, Shape, common_element};
use crate::errors::{ArgumentError, tuple_text};

/// The type that holds all the outputs.
pub fn joined_element(py: Python<'_>, outputs: &[Output]) -> PyResult<ElementType> {
    let mut elements = outputs.iter().map(element_of_output);
    let first = elements.next().unwrap_or(Ok(ElementType::Float64))?;
    elements.try_fold(first, |common, element| Ok(common_element(py, common, element?)))
}

/// # Safety
///
/// The result must outlive each run of the batch.
pub unsafe fn bind_new<'py>(
    py: Python<'py>,
    batch: &mut Batch<'_>,
    outputs: &[Output],
    shapes: &Shapes,
    leading: &[usize],
) -> PyResult<Array<'py>> {
    let product = |shape: &[usize]| shape.iter().fold(1_usize, |count, &len| count.saturating_mul(len));
    let (element, rows) = (joined_element(py, outputs)?, product(leading));
    let trailing = |position: usize| match shapes.output(position) {
        shape if let Some(rest) = without_leading(shape, leading) => Ok(rest),
        shape => Err(ArgumentError::new_err(format!(
            "`{}` has the shape {}, and cannot be joined along the last axis of values of the shape {}",
            outputs[position].name(),
            tuple_text(shape),
            tuple_text(leading)
        ))),
    };
    let trailing: SmallVec<[_; 8]> = (0..outputs.len()).map(trailing).collect::<PyResult<_>>()?;
    let width = trailing.iter().map(|own| product(own)).fold(0, usize::saturating_add);
    let whole: Shape = leading.iter().copied().chain([width]).collect();
    let layout: Shape = [leading.len()].into_iter().chain(0..leading.len()).collect();
    let result = Array::allocate(py, element, &whole, Some(&layout))?;

    let (size, mut start) = (element.size(), result.data());
    for (position, own) in trailing.into_iter().enumerate() {
        let shape = shapes.output(position);
        let mut strides: SmallVec<[isize; 4]> = smallvec![0; shape.len()];
        let (of_rows, of_own) = strides.split_at_mut(shape.len() - own.len());
        fill_strides(of_rows, shape, size);
        fill_strides(of_own, own, rows * size);
        // SAFETY: these are the output's own columns of the new array, which the caller keeps alive.
        batch.output(position, unsafe { ViewMut::from_raw_parts(start, element, shape, &strides) });
        start = start.wrapping_add(product(own) * rows * size);
    }
    Ok(result)
}

/// The axes of a shape after those that `leading` has. Either may have more axes of length 1.
fn without_leading<'s>(shape: &'s [usize], leading: &[usize]) -> Option<&'s [usize]> {
    leading.iter().filter(|&&len| len != 1).try_fold(shape, |rest, len| {
        rest[rest.iter().take_while(|&&own| own == 1).count()..].strip_prefix(&[*len])
    })
}

/// Those of C order, where the last is `step`.
fn fill_strides(strides: &mut [isize], shape: &[usize], mut step: usize) {
    for (stride, &len) in strides.iter_mut().zip(shape).rev() {
        *stride = step as isize;
        step = step.saturating_mul(len);
    }
}
