//! Handing a call on to another function.

use std::ptr::null_mut;

use numpy::PyUntypedArrayMethods;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyFunction, PyString, PyTuple};
use smallvec::SmallVec;

use super::Object;
use super::deferred::{moved, roll_of};
use super::objects::{as_array, fields, is_unique};

/// From this many elements on, an argument that outlives its use shows in the peak of memory.
const WORTH_HANDING_OVER: usize = 1 << 15;

/// The arguments of a call, as a vectorcall has them.
#[derive(Clone, Copy)]
pub struct Arguments<'a, 'py> {
    /// The positional ones, and then one for each key.
    pub values: &'a [Object<'py>],
    pub keys: Option<&'a Bound<'py, PyTuple>>,
    /// Bit `k` says that value `k` is the result of an expression, whose reference ends with the call.
    pub results: u32,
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
            let values = if len == 0 { &[] } else { std::slice::from_raw_parts(values.cast(), len) };
            Self { values, keys, results: 0 }
        }
    }

    pub fn keys(self) -> &'a [Object<'py>] {
        self.keys.map_or(&[], |keys| keys.as_slice())
    }

    pub fn positional(self) -> &'a [Object<'py>] {
        &self.values[..self.values.len() - self.keys().len()]
    }

    /// The results of expressions, with their positions.
    pub fn results(self) -> impl Iterator<Item = (usize, &'a Object<'py>)> {
        self.values.iter().take(32).enumerate().filter(move |(position, _)| self.results >> position & 1 != 0)
    }

    pub fn pass_to(self, function: &Object<'py>) -> PyResult<Object<'py>> {
        // SAFETY: a `Bound` is a pointer.
        unsafe { self.call(function, self.values.as_ptr().cast()) }
    }

    /// As `pass_to`. From 3.11 on, Python hands its temporaries over to a Python function, so that they end when that
    /// lets go of them. A call from C cannot give up its caller's references, so a large array moves to a new object.
    pub fn hand_to(self, function: &Object<'py>) -> PyResult<Object<'py>> {
        let is_large = |array: &Bound<'_, numpy::PyUntypedArray>| {
            array.len() >= WORTH_HANDING_OVER && fields(array).weakreflist.is_null()
        };
        let is_worth_it =
            |it: &Object<'_>| is_unique(it) && (roll_of(it).is_some() || as_array(it).is_some_and(is_large));
        let mut handed = self.results().filter(|(_, value)| is_worth_it(value)).peekable();
        // A build with no GIL has a larger header, and counts otherwise. Later versions may take their references later.
        let is_possible = || {
            size_of::<PyObject>() == 2 * size_of::<usize>()
                && function.py().version_info() >= (3, 11)
                && function.py().version_info() < (3, 15)
        };
        if !(function.is_exact_instance_of::<PyFunction>() && handed.peek().is_some() && is_possible()) {
            return self.pass_to(function);
        }
        let mut values: SmallVec<[*mut PyObject; 8]> = self.values.iter().map(Bound::as_ptr).collect();
        let handed = handed.map(|(position, value)| Ok((position, moved(value)?)));
        // SAFETY: a Python function takes a reference to each argument before anything else, and never looks at the
        // list again. So those that start with none are its own. The count is the low part of an object's first
        // word, and the collector knows neither class.
        unsafe {
            for (position, value) in handed.collect::<PyResult<SmallVec<[_; 4]>>>()? {
                values[position] = value.into_ptr();
                *values[position].cast::<usize>() -= 1;
            }
            self.call(function, values.as_ptr())
        }
    }

    /// # Safety
    ///
    /// `values` must have an object for each of its own.
    unsafe fn call(self, function: &Object<'py>, values: *const *mut PyObject) -> PyResult<Object<'py>> {
        let keys = self.keys.map_or(null_mut(), |keys| keys.as_ptr());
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
    let (py, own) = (function.py(), function.cast_exact::<PyFunction>()?.as_ptr());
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
