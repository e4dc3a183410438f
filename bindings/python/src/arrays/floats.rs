//! The quickest look at a value: is it a plain vector of `float64`?

use std::ffi::c_int;
use std::ptr::NonNull;

use numpy::PyUntypedArray;
use numpy::npyffi::{_PyArray_GET_ITEM_DATA, NPY_ARRAY_ALIGNED, NPY_ARRAY_C_CONTIGUOUS, NPY_ARRAY_WRITEABLE};
use pyo3::prelude::*;

use crate::shared::Lazy;

/// The elements of a contiguous array of one dimension, for as long as it lives.
#[inline]
pub fn dense_floats(value: &Bound<'_, PyAny>) -> Option<NonNull<[f64]>> {
    floats(value, NPY_ARRAY_C_CONTIGUOUS | NPY_ARRAY_ALIGNED)
}

#[inline]
pub fn writable_floats(value: &Bound<'_, PyAny>) -> Option<NonNull<[f64]>> {
    floats(value, NPY_ARRAY_C_CONTIGUOUS | NPY_ARRAY_ALIGNED | NPY_ARRAY_WRITEABLE)
}

#[inline]
fn floats(value: &Bound<'_, PyAny>, flags: c_int) -> Option<NonNull<[f64]>> {
    // NumPy has one such descriptor for all but odd arrays, which are left to the general code.
    static FLOAT64: Lazy<Py<PyAny>> = Lazy::new();
    let (py, array) = (value.py(), value.cast_exact::<PyUntypedArray>().ok()?);
    let float64 = FLOAT64.get_or_make(py, || Ok(numpy::dtype::<f64>(py).into_any().unbind())).ok()?;
    // SAFETY: the object is an array, and the thread has the GIL.
    let fields = unsafe { &*_PyArray_GET_ITEM_DATA(array.as_ptr().cast()) };
    if fields.nd != 1 || fields.descr.cast() != float64.as_ptr() || fields.flags & flags != flags {
        return None;
    }
    // SAFETY: it has one dimension.
    let len = unsafe { *fields.dimensions } as usize;
    // NumPy calls an empty array aligned, wherever it lies.
    let data = NonNull::new(fields.data.cast::<f64>()).filter(|data| data.is_aligned())?;
    Some(NonNull::slice_from_raw_parts(data, len))
}
