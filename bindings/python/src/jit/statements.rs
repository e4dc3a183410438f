//! The places where Python runs an object's code with no call: tests, loops, unpacking, `with` and the ends of objects.

use std::ptr::null_mut;

use pyo3::PyTypeInfo;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator, PyString, PyTuple};

use super::Object;
use super::attributes::set_attribute;
use super::deferred::{deferred_of, is_deferred};
use super::ends::{Ending, is_harmless};
use super::memory::KEPT_BESIDE_OTHERS;
use super::objects::{is_simple, items_of, references};
use super::session::{Session, at_rest, available, current, rescue};
use super::subscripts::set_item;
use crate::entry::enter;
use crate::shared::{imported, interned};

/// The barrier, before code that was not rewritten. With an object, it computes that from any thread.
#[pyfunction]
#[pyo3(signature = (object = None, /))]
pub fn settle(py: Python<'_>, object: Option<&Object<'_>>) -> PyResult<()> {
    let Some(object) = object else {
        let session = current()?;
        if !session.is_idle() {
            session.tell(py, "stopped", ())?;
        }
        session.settle(py)?;
        session.store.trim(py, KEPT_BESIDE_OTHERS);
        return Ok(());
    };
    rescue(object)
}

/// The barrier, after a value.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn settled(object: Object<'_>) -> PyResult<Object<'_>> {
    settle(object.py(), None).map(|()| object)
}

/// A value that other threads will be able to see.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn publish(object: Object<'_>) -> PyResult<Object<'_>> {
    current()?.publish(object.py(), std::slice::from_ref(&object))?;
    Ok(object)
}

/// An operand of what Python does by itself.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn plain(object: Object<'_>) -> PyResult<Object<'_>> {
    current()?.prepare(object.py(), std::slice::from_ref(&object))?;
    Ok(object)
}

/// An object whose truth is about to be tested.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn truth(object: Object<'_>) -> PyResult<Object<'_>> {
    if items_of(&object).is_some() || object.is_exact_instance_of::<PyDict>() {
        Ok(object)
    } else {
        plain(object)
    }
}

/// An object in which a constant is looked up, or whose keys are taken.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn keys(object: Object<'_>) -> PyResult<Object<'_>> {
    if object.is_exact_instance_of::<PyDict>() { Ok(object) } else { plain(object) }
}

/// What several names hold that are about to be assigned to.
#[pyfunction]
#[pyo3(signature = (objects, /))]
pub fn drop_all(objects: &Bound<'_, PyTuple>) -> PyResult<()> {
    // A name and the tuple have a reference each.
    current()?.release_all(objects.as_slice(), 2)
}

/// `drop[name]` comes before a name is assigned to or deleted. A slot is Python's quickest way into C.
#[pyclass(frozen, module = "numlift._native")]
pub struct Dropper;

unsafe extern "C" fn drop_one(_: *mut PyObject, old: *mut PyObject) -> *mut PyObject {
    // SAFETY: Python calls a slot with the GIL and live objects.
    unsafe {
        let old = Bound::ref_from_ptr(Python::assume_attached(), &old);
        // The name and the stack have a reference each.
        let has_failed = !is_harmless(old) && enter(|_| current()?.release(old, 2)) != 0;
        if has_failed { null_mut() } else { ffi::Py_NewRef(ffi::Py_None()) }
    }
}

/// Starts a rewritten function.
#[pyfunction]
pub fn begin(py: Python<'_>) -> PyResult<()> {
    // SAFETY: it gives a borrowed reference or null.
    let frame = unsafe { Bound::from_borrowed_ptr_or_opt(py, ffi::PyEval_GetFrame().cast()) };
    current().map(|session| session.frame.set(frame.map(Bound::unbind)))
}

/// Comes with 1 before the body of a `try` that would catch a `MemoryError`, and with -1 after it.
#[pyfunction]
#[pyo3(signature = (step, /))]
pub fn catching(step: isize) -> PyResult<()> {
    current().map(|session| session.catchers.update(|count| count + step))
}

/// The last use of a local. It is a hint: other code may still read the local by its name.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn last<'a, 'py>(object: &'a Object<'py>) -> &'a Object<'py> {
    // The local and the call have a reference each, and any more are another name's.
    if is_deferred(object) && references(object) <= 2 {
        deferred_of(object).inspect(|deferred| deferred.set_wanted(false));
    }
    object
}

fn prepare_unpacking(session: &Session, object: &Object<'_>, depth: usize) -> PyResult<()> {
    match items_of(object) {
        _ if depth == 0 || session.is_idle() => Ok(()),
        Some(items) => items.to_vec().iter().try_for_each(|item| prepare_unpacking(session, item, depth - 1)),
        None => session.prepare(object.py(), std::slice::from_ref(object)),
    }
}

/// An object that is about to be unpacked into targets with this many levels of brackets.
#[pyfunction]
#[pyo3(signature = (object, depth, /))]
pub fn unpack(object: Object<'_>, depth: usize) -> PyResult<Object<'_>> {
    prepare_unpacking(current()?, &object, depth)?;
    Ok(object)
}

/// What a loop goes over, whose items are unpacked to this depth. Unless a name has it, it may end with the loop.
#[pyfunction]
#[pyo3(signature = (object, depth, is_named, /))]
pub fn iterate<'py>(object: &Object<'py>, depth: usize, is_named: bool) -> PyResult<Object<'py>> {
    let (py, session) = (object.py(), current()?);
    let is_known = session.quiet_iterator.take().is_some_and(|iterator| iterator.is(object))
        || object.is_exact_instance_of::<PyDict>();
    if !is_known {
        prepare_unpacking(session, object, 1)?;
    }
    let is_quiet = (is_known || items_of(object).is_some() || is_simple(object))
        && (is_named || is_harmless(object) || !Ending::of(py, [object])?.is_loud);
    if is_quiet && depth == 0 {
        return Ok(object.clone());
    }
    Ok(Bound::new(py, Items { iterator: object.try_iter()?.unbind(), is_quiet, depth: Some(depth) })?
        .into_any())
}

/// The items of a rewritten generator, for code that is not.
#[pyfunction]
#[pyo3(signature = (iterator, /))]
pub fn settling(iterator: Py<PyIterator>) -> Items {
    Items { iterator, is_quiet: true, depth: None }
}

#[pyclass(frozen, module = "numlift._native")]
pub struct Items {
    iterator: Py<PyIterator>,
    /// Neither its steps nor its end run other code.
    is_quiet: bool,
    /// With none, a barrier follows each item.
    depth: Option<usize>,
}

#[pymethods]
impl Items {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }
}

/// `next(items)`. While nothing is deferred, it needs nothing of PyO3's.
unsafe extern "C" fn next_item(this: *mut PyObject) -> *mut PyObject {
    // SAFETY: Python calls this slot with the GIL and `Items`. An iterator gives a new reference or null.
    unsafe {
        let own = Bound::ref_from_ptr(Python::assume_attached(), &this).cast_unchecked::<Items>().get();
        let is_loud = !own.is_quiet && at_rest().is_none();
        if is_loud && enter(|py| current()?.settle_for(own.iterator.bind(py))) != 0 {
            return null_mut();
        }
        let item = ffi::PyIter_Next(own.iterator.as_ptr());
        let prepare = |py: Python<'_>| match own.depth {
            Some(depth) => prepare_unpacking(current()?, Bound::ref_from_ptr(py, &item), depth),
            None => current()?.settle(py),
        };
        if item.is_null() || at_rest().is_some() || enter(prepare) == 0 {
            return item;
        }
        ffi::Py_DECREF(item);
        null_mut()
    }
}

pub fn fill_slots(py: Python<'_>) {
    // SAFETY: a class on the heap has tables of its own, and none of these slots is in use yet.
    unsafe {
        (*Items::type_object_raw(py)).tp_iternext = Some(next_item);
        (*(*Dropper::type_object_raw(py)).tp_as_mapping).mp_subscript = Some(drop_one);
    }
}

/// A loop that is left early ends its generator, whose `finally` then runs.
impl Drop for Items {
    fn drop(&mut self) {
        if let Some(session) = available().filter(|_| !self.is_quiet) {
            // SAFETY: Python ends an object with the GIL.
            let py = unsafe { Python::assume_attached() };
            let unwinding = PyErr::take(py);
            if let Err(error) = session.release(self.iterator.bind(py), 1) {
                session.abandon(py);
                session.late_error.set(Some(error.into()));
            }
            unwinding.into_iter().for_each(|error| error.restore(py));
        }
    }
}

/// The object of a `with`.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn manage(object: Object<'_>) -> PyResult<Object<'_>> {
    let py = object.py();
    let is_quiet = object.get_type().is(imported!(py, "numpy", "errstate"));
    if !is_quiet {
        current()?.settle_for(&object)?;
    }
    let methods: Option<(Py<PyAny>, Py<PyAny>)> =
        imported!(py, "numlift._jit._rules", "context_methods").call1((&object,))?.extract()?;
    let Some((enter, exit)) = methods else { return Ok(object) };
    Ok(Bound::new(py, Manager { object: object.unbind(), enter, exit, is_quiet })?.into_any())
}

#[pyclass(frozen, module = "numlift._native")]
pub struct Manager {
    object: Py<PyAny>,
    enter: Py<PyAny>,
    exit: Py<PyAny>,
    is_quiet: bool,
}

#[pymethods]
impl Manager {
    fn __enter__(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let entered = self.enter.call0(py);
        current()?.forget_error_state();
        entered
    }

    fn __exit__(
        &self,
        class: &Object<'_>,
        error: &Object<'_>,
        traceback: &Object<'_>,
    ) -> PyResult<Py<PyAny>> {
        let (py, session) = (class.py(), current()?);
        session.forget_error_state();
        let settled = if self.is_quiet { Ok(()) } else { session.settle_for(self.object.bind(py)) };
        let Err(failure) = settled else { return self.exit.call1(py, (class, error, traceback)) };
        // The block has failed after all, and the manager must still hear of its end.
        session.abandon(py);
        let value = failure.value(py);
        self.exit.call1(py, (value.get_type(), value, value.getattr(interned!(py, "__traceback__"))?))?;
        Err(failure)
    }
}

/// Stands for an object that is assigned into where no expression can do that, as in `a[i], b.c = pair`.
#[pyclass(frozen, module = "numlift._native")]
pub struct Target(Py<PyAny>);

#[pymethods]
impl Target {
    #[new]
    fn new(object: Py<PyAny>) -> Self {
        Self(object)
    }

    fn __setitem__(&self, index: &Object<'_>, value: &Object<'_>) -> PyResult<()> {
        set_item(value, self.0.bind(value.py()), index, false)
    }

    fn __setattr__(&self, name: &Bound<'_, PyString>, value: &Object<'_>) -> PyResult<()> {
        set_attribute(value, self.0.bind(value.py()), name)
    }
}
