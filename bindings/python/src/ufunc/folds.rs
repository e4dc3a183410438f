//! What `numlift._ufunc_folds` needs for `reduce`, `accumulate` and `reduceat`.

use numpy::PyArrayDescr;
use pyo3::ffi::{PyObject_GC_IsTracked, PyObject_GC_Track};
use pyo3::prelude::*;

use crate::argument::by_position;
use crate::arrays::{Array, dtype_of};
use crate::call::element_of_output;
use crate::errors::exception;
use crate::formula::Formula;
use crate::shared::imported;

/// # Safety
///
/// It must be a complete ufunc.
pub unsafe fn add_methods(ufunc: &Bound<'_, PyAny>) -> PyResult<()> {
    // SAFETY: NumPy makes each ufunc for the collector, but tracks only some. The methods refer to this one.
    unsafe {
        if PyObject_GC_IsTracked(ufunc.as_ptr()) == 0 {
            PyObject_GC_Track(ufunc.as_ptr().cast());
        }
    }
    imported!(ufunc.py(), "numlift._ufunc_folds", "add_methods").call1((ufunc,)).map(drop)
}

/// The type of a fold's results. With `is_exact`, it fails if converting the array to that would change an answer.
pub fn fold_type<'py>(
    formula: &Formula,
    array: Bound<'py, PyAny>,
    is_exact: bool,
) -> PyResult<Bound<'py, PyArrayDescr>> {
    let py = array.py();
    let is_rounded =
        is_exact && !formula.options.typed && Array::from_any(&array, "array")?.is_rounded_as_float()?;
    let arguments = by_position(py, formula, &[array.clone(), array])?;
    let program = &formula.variant(py, &arguments)?.program;
    if is_rounded {
        (0..2).try_for_each(|input| program.check_rounded(input)).map_err(|error| exception(py, &error))?;
    }
    Ok(dtype_of(py, element_of_output(&program.outputs()[0])?))
}
