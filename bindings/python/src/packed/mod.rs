//! Calls of one row, as solvers make them: vectors in, and one array out.

mod code;
mod row;

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::arrays::{Array, refuse_masked};
use crate::errors::{ArgumentError, WrongTypeError, tuple_text, type_name};
use crate::formula::Formula;
use code::RowCode;
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use row::{BySignature, Row};

#[derive(Default)]
pub struct Packed(BySignature<RowCode>);

impl Packed {
    #[inline]
    pub fn call<'py>(
        &self,
        formula: &Formula,
        values: &Bound<'py, PyTuple>,
        out: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, mut row) = (values.py(), Row::default());
        row.join(formula, values)?;
        let compile = |kinds| RowCode::new(formula.variant_of(py, kinds)?);
        self.0.with(formula, &row, compile, |code| match out {
            Some(out) if code.run_into(formula, &row, &out)? => Ok(out),
            out => deliver(code.run(py, formula, &row)?, out),
        })
    }
}

/// The one keyword of a packed call. Taking the dictionary as it comes spares Python unpacking it.
#[inline]
pub fn only_out<'py>(keywords: Option<&Bound<'py, PyDict>>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let Some(keywords) = keywords else { return Ok(None) };
    let out = keywords.get_item(intern!(keywords.py(), "out"))?;
    if keywords.len() > usize::from(out.is_some()) {
        return Err(WrongTypeError::new_err(
            "a packed call takes its inputs by position, and only `out` by name",
        ));
    }
    Ok(out.filter(|out| !out.is_none()))
}

/// Gives the result, or copies it to the caller's array and gives that.
#[inline]
fn deliver<'py>(result: Array<'py>, out: Option<Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
    match out {
        None => Ok(result.object.into_any()),
        Some(out) => copy_to(&out, &result.object).map(|()| out),
    }
}

fn copy_to(out: &Bound<'_, PyAny>, result: &Bound<'_, PyUntypedArray>) -> PyResult<()> {
    let array = out.cast::<PyUntypedArray>();
    let array = array.map_err(|_| {
        WrongTypeError::new_err(format!("`out` must be a NumPy array, not a `{}`", type_name(out)))
    })?;
    refuse_masked(out, "out")?;
    if array.shape() != result.shape() {
        let (own, wanted) = (tuple_text(array.shape()), tuple_text(result.shape()));
        return Err(ArgumentError::new_err(format!(
            "`out` has the shape {own}, but the result has the shape {wanted}"
        )));
    }
    let (py, (own, wanted)) = (out.py(), (array.dtype(), result.dtype()));
    if !py
        .import("numpy")?
        .call_method1(intern!(py, "can_cast"), (&wanted, &own, "same_kind"))?
        .is_truthy()?
    {
        let message = format!("`out` has elements of type `{own}`, but the result has the type `{wanted}`");
        return Err(WrongTypeError::new_err(message));
    }
    if !Array::new(array).is_none_or(|array| array.is_writable) {
        return Err(ArgumentError::new_err("`out` is read-only"));
    }
    out.set_item(py.Ellipsis(), result)
}
