//! The places where Python runs an object's code with no call: tests, loops, unpacking and `with`.

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator, PyString};

use super::Object;
use super::attributes::set_attribute;
use super::deferred::{deferred_of, is_deferred};
use super::memory::KEPT_BESIDE_OTHERS;
use super::objects::{is_simple, items_of};
use super::session::{Session, current, deferred_in, rescue};
use super::subscripts::set_item;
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

/// An operand of what Python does by itself, or a value that other threads will be able to see.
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

/// A local that is about to be deleted.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn drop(object: &Object<'_>) -> PyResult<()> {
    match deferred_in(std::slice::from_ref(object)) {
        Some(_) => Ok(()),
        None => current()?.settle_for(object),
    }
}

/// The last use of a local. It is a hint: other code may still read the local by its name.
#[pyfunction]
#[pyo3(signature = (object, /))]
pub fn last<'a, 'py>(object: &'a Object<'py>) -> &'a Object<'py> {
    // SAFETY: it is alive. The local and the call have a reference each, and any more are another name's.
    if is_deferred(object) && unsafe { ffi::Py_REFCNT(object.as_ptr()) } <= 2 {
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

/// What a loop goes over, whose items are unpacked to this depth.
#[pyfunction]
#[pyo3(signature = (object, depth, /))]
pub fn iterate(object: Object<'_>, depth: usize) -> PyResult<Object<'_>> {
    let (py, session) = (object.py(), current()?);
    let is_known = session.quiet_iterator.take().is_some_and(|iterator| iterator.is(&object))
        || object.is_exact_instance_of::<PyDict>();
    if !is_known {
        prepare_unpacking(session, &object, 1)?;
    }
    let is_quiet = is_known || items_of(&object).is_some() || is_simple(&object);
    if is_quiet && depth == 0 {
        return Ok(object);
    }
    Ok(Bound::new(py, Items { iterator: object.try_iter()?.unbind(), is_quiet, depth })?.into_any())
}

#[pyclass(frozen, module = "numlift._native")]
pub struct Items {
    iterator: Py<PyIterator>,
    is_quiet: bool,
    depth: usize,
}

#[pymethods]
impl Items {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Object<'py>>> {
        let (session, mut iterator) = (current()?, self.iterator.bind(py).clone());
        if !self.is_quiet && !session.is_idle() {
            session.settle_for(&iterator)?;
        }
        let item = iterator.next().transpose()?;
        item.as_ref().map_or(Ok(()), |item| prepare_unpacking(session, item, self.depth))?;
        Ok(item)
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
