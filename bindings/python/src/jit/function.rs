//! A decorated function. It has no frame of its own, so the function's caller stays its caller.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use numlift_fuse::Options;
use numpy::PyUntypedArrayMethods;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyTuple};
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::FxHasher;

use super::Object;
use super::arguments::{Arguments, with_code};
use super::callees::callee_of;
use super::gate::Backoff;
use super::objects::{as_array, items_of};
use super::session::{REWRITTEN_CALL, Session};
use crate::entry::{Vectorcall, enter};
use crate::shared::imported;
use crate::threads::default_threads;

/// Arrays that are not among the arguments can grow unseen, so a trial comes this often.
const LONGEST_REST: u32 = 31;

#[pyclass(frozen, subclass, module = "numlift._native")]
pub struct Function {
    entry: Vectorcall,
    function: Py<PyAny>,
    is_fast: bool,
    threads: Option<usize>,
    /// For arguments of the sizes that last gained nothing.
    backoff: Cell<(u64, Backoff)>,
}

// SAFETY: it is touched only with the GIL.
unsafe impl Sync for Function {}

/// A hash of the arguments' rough sizes.
fn sizes(values: &[Object<'_>], depth: usize, hasher: &mut FxHasher) {
    for value in values.iter().take(16) {
        if let Some(array) = as_array(value) {
            array.len().leading_zeros().hash(hasher);
        } else if value.is_exact_instance_of::<PyInt>() {
            value.extract::<i64>().is_ok_and(|integer| integer >= 32).hash(hasher);
        } else if let Some(items) = items_of(value).filter(|_| depth > 0) {
            sizes(items, depth - 1, hasher);
        }
    }
}

impl Function {
    fn options(&self) -> Options {
        Options { is_fast: self.is_fast, threads: self.threads.unwrap_or_else(default_threads) }
    }

    /// The plain function, if a session can treat it as one of its helpers.
    pub fn inner_for<'py>(&self, py: Python<'py>, session: &Session) -> Option<Object<'py>> {
        (session.options() == self.options()).then(|| self.function.bind(py).clone())
    }

    fn run<'py>(
        &self,
        py: Python<'py>,
        arguments: Arguments<'_, 'py>,
        listener: Option<Py<PyAny>>,
    ) -> PyResult<Object<'py>> {
        let (function, mut hasher, (known, mut backoff)) =
            (self.function.bind(py), FxHasher::default(), self.backoff.get());
        sizes(arguments.values, 1, &mut hasher);
        if known != hasher.finish() || listener.is_some() {
            backoff = Backoff::default();
        } else if backoff.rest > 0 {
            backoff.rest -= 1;
            self.backoff.set((known, backoff));
            return arguments.pass_to(function);
        }
        super::objects::prepare(py)?;
        let callee = callee_of(function)?;
        let Some((code, _)) = callee.as_ref().and_then(|callee| callee.rewritten.as_ref()) else {
            return arguments.pass_to(function);
        };
        let twin = with_code(function, code.bind(py))?;
        let Some(session) = Session::enter(py) else { return arguments.pass_to(function) };
        let (before, options) = (session.ledger(), session.options());
        let outer = listener.map(|listener| session.listener.replace(Some(listener)));
        let outcome = session.settle(py).and_then(|()| {
            session.set_options(self.options());
            let outcome = arguments.pass_to(&twin);
            // A traceback keeps the locals alive, but nobody wants to wait for them after Ctrl-C.
            let is_interrupted =
                outcome.as_ref().is_err_and(|error| !error.is_instance_of::<PyException>(py));
            let settled = if is_interrupted { Ok(()) } else { session.settle(py) };
            outcome.and_then(|made| settled.map(|()| made))
        });
        session.abandon(py);
        session.set_options(options);
        outer.map(|outer| session.listener.replace(outer));
        // NumPy's last bits could differ from the kernels', and a function must give the same each time.
        let after = session.ledger();
        let has_gained = after.inexact > before.inexact
            || after.saved + after.planning > before.saved + before.planning + REWRITTEN_CALL;
        self.backoff.set((hasher.finish(), backoff.judged(has_gained, LONGEST_REST)));
        session.leave(py);
        outcome
    }
}

/// # Safety
///
/// The arguments are Python's, for a call of a `Function`.
unsafe extern "C" fn vectorcall(
    this: *mut pyo3::ffi::PyObject,
    values: *const *mut pyo3::ffi::PyObject,
    count: usize,
    keys: *mut pyo3::ffi::PyObject,
) -> *mut pyo3::ffi::PyObject {
    let mut result = std::ptr::null_mut();
    // SAFETY: Python calls with the GIL, and keeps the objects alive meanwhile.
    unsafe {
        enter(|py| {
            let this = Bound::ref_from_ptr(py, &this).cast_unchecked::<Function>().get();
            this.run(py, Arguments::new(py, values, count, &keys), None).map(|made| result = made.into_ptr())
        })
    };
    result
}

#[pymethods]
impl Function {
    #[new]
    fn new(function: Py<PyAny>, fast: bool, threads: Option<&Object<'_>>) -> PyResult<Self> {
        let threads = threads.map(crate::options::thread_count).transpose()?;
        Ok(Self { entry: Vectorcall(vectorcall), function, is_fast: fast, threads, backoff: Cell::default() })
    }

    #[pyo3(signature = (*positional, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        positional: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Object<'py>> {
        Vectorcall::call(this, |own| &own.entry, positional, keywords)
    }

    fn __get__<'py>(
        this: Bound<'py, Self>,
        instance: Object<'py>,
        _class: Option<Object<'py>>,
    ) -> PyResult<Object<'py>> {
        let py = this.py();
        if instance.is_none() {
            return Ok(this.into_any());
        }
        let binding = Binding {
            entry: Vectorcall(forward),
            function: this.unbind(),
            instance: instance.clone().unbind(),
        };
        imported!(py, "types", "MethodType").call1((binding, instance))
    }

    /// Calls it, and tells the listener what happens. The last values go with the keys.
    fn _observe<'py>(
        &self,
        listener: Py<PyAny>,
        values: &Bound<'py, PyTuple>,
        keys: &Bound<'py, PyTuple>,
    ) -> PyResult<Object<'py>> {
        if keys.len() > values.len()
            || !keys.iter().all(|key| key.is_exact_instance_of::<pyo3::types::PyString>())
        {
            return Err(pyo3::exceptions::PyTypeError::new_err("each key is a string, and has a value"));
        }
        let arguments =
            Arguments { values: values.as_slice(), keys: Some(keys).filter(|keys| !keys.is_empty()) };
        self.run(values.py(), arguments, Some(listener))
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.function)
    }
}

/// The `__func__` of a bound method. It stands for the function, and knows the object so that `explain` can.
#[pyclass(frozen, weakref, module = "numlift._native")]
pub struct Binding {
    entry: Vectorcall,
    pub function: Py<Function>,
    instance: Py<PyAny>,
}

/// # Safety
///
/// The arguments are Python's, for a call of a `Binding`.
unsafe extern "C" fn forward(
    this: *mut pyo3::ffi::PyObject,
    values: *const *mut pyo3::ffi::PyObject,
    count: usize,
    keys: *mut pyo3::ffi::PyObject,
) -> *mut pyo3::ffi::PyObject {
    // SAFETY: Python calls with the GIL, and the binding keeps its function alive.
    unsafe {
        let this = Bound::ref_from_ptr(Python::assume_attached(), &this).cast_unchecked::<Binding>().get();
        vectorcall(this.function.as_ptr(), values, count, keys)
    }
}

#[pymethods]
impl Binding {
    #[pyo3(signature = (*positional, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        positional: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Object<'py>> {
        Vectorcall::call(this, |own| &own.entry, positional, keywords)
    }

    fn __getattribute__<'py>(&self, name: &Bound<'py, pyo3::types::PyString>) -> PyResult<Object<'py>> {
        let (py, found) = (name.py(), self.function.bind(name.py()).getattr(name)?);
        if name == "explain" {
            imported!(py, "functools", "partial").call1((found, &self.instance))
        } else {
            Ok(found)
        }
    }

    fn __eq__(&self, other: &Object<'_>) -> bool {
        other.is(&self.function)
            || other.cast::<Self>().is_ok_and(|other| other.get().function.is(&self.function))
    }

    fn __hash__(&self, py: Python<'_>) -> PyResult<isize> {
        self.function.bind(py).hash()
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(&self.function)?;
        visit.call(&self.instance)
    }
}
