//! The `out` of a call whose result is one joined array.

use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, Casting, can_cast, writable};
use crate::errors::{ArgumentError, WrongTypeError, tuple_text};
use crate::shared::interned;

/// The one keyword of a packed call. Taking the dictionary as it comes spares Python unpacking it.
#[inline]
pub fn only_out<'py>(keywords: Option<&Bound<'py, PyDict>>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let Some(keywords) = keywords else { return Ok(None) };
    let out = keywords.get_item(interned!(keywords.py(), "out"))?;
    if keywords.len() > usize::from(out.is_some()) {
        return Err(WrongTypeError::new_err(
            "a packed call takes its inputs by position, and only `out` by name",
        ));
    }
    Ok(out.filter(|out| !out.is_none()))
}

/// Gives the result, or copies it to the caller's array and gives that.
#[inline]
pub fn deliver<'py>(result: Array<'py>, out: Option<Bound<'py, PyAny>>) -> PyResult<Bound<'py, PyAny>> {
    match out {
        None => Ok(result.object.into_any()),
        Some(out) => copy_to(&writable(&out, "`out`")?, &result).map(|()| out),
    }
}

fn copy_to(out: &Array<'_>, result: &Array<'_>) -> PyResult<()> {
    let (py, own, wanted) = (out.object.py(), out.element(), result.element());
    if out.shape() != result.shape() {
        let (own, wanted) = (tuple_text(out.shape()), tuple_text(result.shape()));
        return Err(ArgumentError::new_err(format!(
            "`out` has the shape {own}, but the result has the shape {wanted}"
        )));
    }
    if !can_cast(wanted, &out.object.dtype(), Casting::SameKind) {
        let message = format!("`out` has elements of type `{own}`, but the result has the type `{wanted}`");
        return Err(WrongTypeError::new_err(message));
    }
    out.object.set_item(py.Ellipsis(), &result.object)
}
