//! The end of an object can run other code, with no call: a `__del__`, a generator's `finally`, a weak reference's
//! callback. Python counts references, so it can be known beforehand which objects end with another.

use std::ffi::{c_int, c_void};
use std::ptr::from_mut;

use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use rustc_hash::FxHashMap;

use super::Object;
use super::deferred::is_deferred;
use super::objects::{as_array, base_of, fields, is_simple};
use crate::shared::imported;

/// Shows each object that the collector would find in another, until `visit` gives false. That may run no Python code.
pub fn referents<'py, V: FnMut(&Object<'py>) -> bool>(object: &Object<'py>, mut visit: V) {
    unsafe extern "C" fn forward<'py, V: FnMut(&Object<'py>) -> bool>(
        found: *mut PyObject,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the object's class calls it with the GIL, a live object and the pointer below.
        unsafe { (!(*visit.cast::<V>())(Bound::ref_from_ptr(Python::assume_attached(), &found))).into() }
    }
    // SAFETY: the object keeps its class alive, and is one that the collector may look into.
    unsafe {
        if let Some(traverse) = (*object.get_type_ptr()).tp_traverse.filter(|_| is_collected(object)) {
            traverse(object.as_ptr(), forward::<V>, from_mut(&mut visit).cast());
        }
    }
}

fn is_collected(object: &Object<'_>) -> bool {
    // SAFETY: it is alive, and keeps its class so. Most objects fail the first test, which is the quicker.
    unsafe { ffi::PyType_IS_GC(object.get_type_ptr()) != 0 && ffi::PyObject_IS_GC(object.as_ptr()) != 0 }
}

/// Whether its end surely runs no other code, as a glance shows of numbers and of nearly all arrays.
#[inline]
pub fn is_harmless(object: &Object<'_>) -> bool {
    match as_array(object) {
        Some(array) => {
            fields(array).weakreflist.is_null()
                && is_simple(object)
                && base_of(array).is_none_or(|base| is_harmless(&base))
        }
        None => is_deferred(object) || is_simple(object),
    }
}

/// What happens when some objects lose a reference each.
pub struct Ending<'py> {
    /// Other code may run.
    pub is_loud: bool,
    /// The deferred objects that end, and that no such code can reach.
    pub deferred: Vec<Object<'py>>,
}

impl<'py> Ending<'py> {
    pub fn of<'a>(py: Python<'py>, dropped: impl IntoIterator<Item = &'a Object<'py>>) -> PyResult<Self>
    where
        'py: 'a,
    {
        let weak_count = imported!(py, "weakref", "getweakrefcount");
        let (mut ending, mut losses) = (Self { is_loud: false, deferred: Vec::new() }, FxHashMap::default());
        let mut waiting: Vec<*mut PyObject> = dropped.into_iter().map(Bound::as_ptr).collect();
        while let Some(pointer) = waiting.pop() {
            // SAFETY: nothing has ended yet, and an object keeps its class alive.
            let (object, count, class) = unsafe {
                (Borrowed::from_ptr(py, pointer), ffi::Py_REFCNT(pointer), &*ffi::Py_TYPE(pointer))
            };
            let array = as_array(&object);
            // A deferred value that reads it would only put off its end.
            ending.is_loud |= array.is_some_and(|array| !fields(array).weakreflist.is_null());
            if count > 1 && *losses.entry(pointer).and_modify(|lost| *lost += 1).or_insert(1) != count {
                continue;
            }
            if is_deferred(&object) {
                ending.deferred.push(object.to_owned());
            } else if is_simple(&object) {
                waiting.extend(array.and_then(base_of).map(|base| base.as_ptr()));
            } else if !is_collected(&object)
                || class.tp_finalize.is_some()
                || (class.tp_weaklistoffset != 0 && weak_count.call1((object,))?.is_truthy()?)
            {
                ending.is_loud = true;
            } else {
                referents(&object, |held| {
                    waiting.extend((is_deferred(held) || !is_harmless(held)).then(|| held.as_ptr()));
                    true
                });
            }
        }
        Ok(ending)
    }
}
