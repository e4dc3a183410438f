//! `a.name`, `a.name(...)`, `a.name = v` and `a.name += v`.

use numlift_fuse::{Window, types};
use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFunction, PyList, PyModule, PyString, PyTuple};

use super::Object;
use super::callees::{Effect, callee_of};
use super::deferred::{Deferred, Side, Stand, deferred_of, is_deferred};
use super::elementwise::or_decline;
use super::objects::{array_type, as_array, is_simple, is_unique};
use super::operators::update;
use super::session::{Session, current};
use super::subscripts::view;
use crate::arrays::dtype_of;
use crate::shared::{imported, interned};

from_python! {
    /// Finds a name along a class's bases, and runs no code. Every CPython has it.
    fn _PyType_Lookup(class: *mut PyTypeObject, name: *mut PyObject) -> *mut PyObject;
    fn PyMethod_New(function: *mut PyObject, this: *mut PyObject) -> *mut PyObject;
}

fn in_class<'py>(class: *mut PyTypeObject, name: &Bound<'py, PyString>) -> Option<Object<'py>> {
    // SAFETY: it gives a borrowed reference or null, and sets no error.
    unsafe { Bound::from_borrowed_ptr_or_opt(name.py(), _PyType_Lookup(class, name.as_ptr())) }
}

/// Whether getting or setting what a class has under a name runs no code of the user's.
fn is_passive(found: &Object<'_>) -> PyResult<bool> {
    // SAFETY: the object keeps its class alive.
    let class = unsafe { &*found.get_type_ptr() };
    let known = imported!(found.py(), "numlift._jit._rules", "PASSIVE_DESCRIPTORS").cast::<PyTuple>()?;
    Ok((class.tp_descr_get.is_none() && class.tp_descr_set.is_none())
        || known.as_slice().iter().any(|known| known.as_ptr() == found.get_type_ptr().cast()))
}

/// Whether `getattr` runs no code of the user's.
fn is_read_quietly(object: &Object<'_>, name: &Bound<'_, PyString>) -> PyResult<bool> {
    if let Ok(module) = object.cast_exact::<PyModule>() {
        return module.dict().contains(name);
    }
    if is_simple(object) {
        return Ok(true);
    }
    let (py, own) = (object.py(), object.get_type_ptr());
    let (class, is_class) =
        if own == &raw mut ffi::PyType_Type { (object.as_ptr().cast(), true) } else { (own, false) };
    let generic: ffi::getattrofunc = ffi::PyObject_GenericGetAttr;
    // SAFETY: the object keeps its class alive.
    let is_generic = unsafe { (*own).tp_getattro }.is_some_and(|get| std::ptr::fn_addr_eq(get, generic));
    let is_quiet = is_generic || is_class || {
        // Before its first use, a class of Python's has a slot that looks for these two.
        let get = interned!(py, "__getattribute__");
        let is_inherited = in_class(own, get)
            .zip(in_class(&raw mut ffi::PyBaseObject_Type, get))
            .is_some_and(|(a, b)| a.is(&b));
        is_inherited && in_class(own, interned!(py, "__getattr__")).is_none()
    };
    Ok(is_quiet && in_class(class, name).map_or(Ok(true), |found| is_passive(&found))?)
}

/// An attribute of a deferred array that needs none of its elements.
fn describe<'py>(
    session: &'static Session,
    object: &Object<'py>,
    name: &str,
) -> PyResult<Option<Object<'py>>> {
    let (py, own) = (object.py(), or_decline!(deferred_of(object)));
    let (array, element) = match &own.stand {
        Stand::Array(array) => (array, array.element()),
        Stand::Part(array, _) => (array, types::real_part(array.element())),
        Stand::Selection { values, .. } if name == "dtype" => (values, values.element()),
        _ => return Ok(None),
    };
    let (shape, number) = (array.shape(), |number: usize| Ok(Some(number.into_pyobject(py)?.into_any())));
    match name {
        "dtype" => Ok(Some(dtype_of(py, element).into_any())),
        "shape" => Ok(Some(PyTuple::new(py, shape)?.into_any())),
        "ndim" => number(shape.len()),
        "size" => number(shape.iter().product()),
        "itemsize" => number(element.size()),
        "nbytes" => number(shape.iter().product::<usize>() * element.size()),
        "T" => {
            let axes: Vec<usize> = (0..shape.len()).rev().collect();
            view(session, py, &own, &or_decline!(Window::transposed(shape, &axes)))
        }
        "real" if !element.is_complex() => Ok(Some(object.clone())),
        "real" | "imag" if element.is_complex() => {
            let side = if name == "real" { Side::Real } else { Side::Imaginary };
            let stand = Stand::Part(array.view(&Window::whole(shape)), side);
            session.defer(py, Deferred { stand, ..*own }).map(Some)
        }
        _ => Ok(None),
    }
}

/// `is_result` says that the object is that of an expression, and so may end here.
#[pyfunction]
#[pyo3(signature = (object, name, is_result = false, /))]
pub fn attribute<'py>(
    object: &Object<'py>,
    name: &Bound<'py, PyString>,
    is_result: bool,
) -> PyResult<Object<'py>> {
    let session = current()?;
    let found = read(session, object, name)?;
    if is_result && is_unique(object) {
        session.release(object, 1)?;
    }
    Ok(found)
}

fn read<'py>(
    session: &'static Session,
    object: &Object<'py>,
    name: &Bound<'py, PyString>,
) -> PyResult<Object<'py>> {
    let py = object.py();
    if is_deferred(object) {
        if let Some(found) = describe(session, object, name.to_str()?)? {
            return Ok(found);
        }
        session.prepare(py, std::slice::from_ref(object))?;
    } else if !session.is_idle() && !is_read_quietly(object, name)? {
        if let Some(getter) = property_getter(object, name)? {
            return super::calls::call_with(session, &getter, std::slice::from_ref(object));
        }
        session.settle_for(object)?;
    }
    object.getattr(name)
}

/// The function behind a plain `property`, which can be rewritten like any other.
fn property_getter<'py>(object: &Object<'py>, name: &Bound<'py, PyString>) -> PyResult<Option<Object<'py>>> {
    let (py, class) = (object.py(), object.get_type_ptr());
    let found = or_decline!(
        in_class(class, name).filter(|found| found.get_type_ptr() == &raw mut ffi::PyProperty_Type)
    );
    let get = interned!(py, "__getattribute__");
    let is_inherited = in_class(class, get)
        .zip(in_class(&raw mut ffi::PyBaseObject_Type, get))
        .is_some_and(|(a, b)| a.is(&b));
    or_decline!((is_inherited && in_class(class, interned!(py, "__getattr__")).is_none()).then_some(()));
    Ok(Some(found.getattr(interned!(py, "fget"))?)
        .filter(|getter| getter.is_exact_instance_of::<PyFunction>()))
}

/// An attribute that is about to be called. A method of a built-in class comes as its function and its object, so that
/// `call` can tell which it is.
#[pyfunction]
#[pyo3(signature = (object, name, /))]
pub fn method<'py>(object: &Object<'py>, name: &Bound<'py, PyString>) -> PyResult<Object<'py>> {
    let py = object.py();
    let is_built_in = as_array(object).is_some()
        || object.is_exact_instance_of::<PyList>()
        || object.is_exact_instance_of::<PyDict>()
        || (object.get_type_ptr() == imported!(py, "numpy", "ufunc").as_ptr().cast()
            && callee_of(object)?.is_some_and(|ufunc| ufunc.effect != Effect::Unknown));
    let class =
        if is_deferred(object) { Some(array_type()) } else { is_built_in.then(|| object.get_type_ptr()) };
    match class.and_then(|class| in_class(class, name)) {
        // SAFETY: it gives a new reference or null.
        Some(function) if function.get_type_ptr() == &raw mut ffi::PyMethodDescr_Type => unsafe {
            Bound::from_owned_ptr_or_err(py, PyMethod_New(function.as_ptr(), object.as_ptr()))
        },
        _ => attribute(object, name, false),
    }
}

#[pyfunction]
#[pyo3(signature = (value, object, name, /))]
pub fn set_attribute<'py>(
    value: &Object<'py>,
    object: &Object<'py>,
    name: &Bound<'py, PyString>,
) -> PyResult<()> {
    let session = current()?;
    if !session.is_idle() {
        let (class, generic): (_, ffi::setattrofunc) = (object.get_type_ptr(), ffi::PyObject_GenericSetAttr);
        // SAFETY: the object keeps its class alive.
        let is_generic =
            unsafe { (*class).tp_setattro }.is_some_and(|set| std::ptr::fn_addr_eq(set, generic));
        if is_generic
            && !is_deferred(object)
            && in_class(class, name).map_or(Ok(true), |found| is_passive(&found))?
        {
            // SAFETY: it gives a new reference, or null with an error, and runs no code for such an attribute.
            let old = unsafe {
                Bound::from_owned_ptr_or_err(
                    value.py(),
                    ffi::PyObject_GenericGetAttr(object.as_ptr(), name.as_ptr()),
                )
            };
            session.replace(old.ok(), value)?;
        } else {
            session.settle_for(object)?;
        }
    }
    object.setattr(name, value)
}

/// The first half of `object.name += value`, which comes before the value.
#[pyfunction]
#[pyo3(signature = (object, name, /))]
pub fn hold_attribute<'py>(
    object: Object<'py>,
    name: Bound<'py, PyString>,
) -> PyResult<(Object<'py>, Object<'py>, Object<'py>)> {
    let old = attribute(&object, &name, false)?;
    Ok((object, name.into_any(), old))
}

#[pyfunction]
#[pyo3(signature = (held, value, code, /))]
pub fn update_attribute<'py>(held: &Bound<'py, PyTuple>, value: &Object<'py>, code: usize) -> PyResult<()> {
    let [object, name, old] = held.as_slice() else { unreachable!("`hold_attribute` made it") };
    set_attribute(&update(current()?, old, value, code)?, object, name.cast()?)
}
