//! Handing a call on to another function.

use std::ptr::null_mut;

use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyString, PyTuple};

use super::Object;

/// The arguments of a call, as a vectorcall has them.
#[derive(Clone, Copy)]
pub struct Arguments<'a, 'py> {
    /// The positional ones, and then one for each key.
    pub values: &'a [Object<'py>],
    pub keys: Option<&'a Bound<'py, PyTuple>>,
}

impl<'a, 'py> Arguments<'a, 'py> {
    /// # Safety
    ///
    /// They must be the arguments of a vectorcall that lasts for `'a`.
    pub unsafe fn new(
        py: Python<'py>,
        values: *const *mut PyObject,
        count: usize,
        keys: &'a *mut PyObject,
    ) -> Self {
        // SAFETY: a `Bound` is a pointer that is not null, and the caller vouches for these objects.
        unsafe {
            let keys = (!keys.is_null()).then(|| Bound::ref_from_ptr(py, keys).cast_unchecked::<PyTuple>());
            let len = ffi::PyVectorcall_NARGS(count) as usize + keys.map_or(0, |keys| keys.len());
            Self { values: if len == 0 { &[] } else { std::slice::from_raw_parts(values.cast(), len) }, keys }
        }
    }

    pub fn keys(self) -> &'a [Object<'py>] {
        self.keys.map_or(&[], |keys| keys.as_slice())
    }

    pub fn positional(self) -> &'a [Object<'py>] {
        &self.values[..self.values.len() - self.keys().len()]
    }

    pub fn pass_to(self, function: &Object<'py>) -> PyResult<Object<'py>> {
        let (values, keys) =
            (self.values.as_ptr().cast(), self.keys.map_or(null_mut(), |keys| keys.as_ptr()));
        // SAFETY: they are laid out as a vectorcall needs, and it gives a new reference or null.
        unsafe {
            let made = ffi::PyObject_Vectorcall(function.as_ptr(), values, self.positional().len(), keys);
            Bound::from_owned_ptr_or_err(function.py(), made)
        }
    }

    /// Whether a keyword may make one of NumPy's functions write to an argument, or call one.
    pub fn may_write(self) -> bool {
        let writes = |key: &str| matches!(key, "out" | "copy" | "key") || key.starts_with("overwrite");
        self.keys().iter().any(|key| key.cast::<PyString>().is_ok_and(|key| key.to_str().is_ok_and(writes)))
    }
}

/// A function that has all of another's but its code. It is made for each call, so it is never out of date.
pub fn with_code<'py>(function: &Object<'py>, code: &Object<'py>) -> PyResult<Object<'py>> {
    type Get = unsafe extern "C" fn(*mut PyObject) -> *mut PyObject;
    type Set = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> std::ffi::c_int;
    const PARTS: [(Get, Set); 3] = [
        (ffi::PyFunction_GetDefaults, ffi::PyFunction_SetDefaults),
        (ffi::PyFunction_GetKwDefaults, ffi::PyFunction_SetKwDefaults),
        (ffi::PyFunction_GetClosure, ffi::PyFunction_SetClosure),
    ];
    let (py, own) = (function.py(), function.cast_exact::<pyo3::types::PyFunction>()?.as_ptr());
    // SAFETY: it is a function, and the code was checked to have the same free variables as its own.
    unsafe {
        let twin = Bound::from_owned_ptr_or_err(
            py,
            ffi::PyFunction_New(code.as_ptr(), ffi::PyFunction_GetGlobals(own)),
        )?;
        for (get, set) in PARTS {
            if !get(own).is_null() && set(twin.as_ptr(), get(own)) != 0 {
                return Err(PyErr::fetch(py));
            }
        }
        Ok(twin)
    }
}
