//! A decorated function. It has no frame of its own, so the function's caller stays its caller.

use std::cell::RefCell;
use std::hash::{Hash, Hasher};

use numlift_fuse::Options;
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyString, PyTuple, PyType};
use pyo3::{PyTraverseError, PyVisit};
use rustc_hash::{FxHashMap, FxHasher};

use super::Object;
use super::arguments::{Arguments, with_code};
use super::callees::callee_of;
use super::ends::referents;
use super::gate::Backoff;
use super::objects::{as_array, integer_of};
use super::session::{REWRITTEN_CALL, Session, is_interruption};
use crate::entry::{Vectorcall, enter};
use crate::shared::imported;
use crate::threads::default_threads;

/// Arrays that are not among the arguments can grow unseen, so a trial comes this often.
const LONGEST_REST: u32 = 31;
/// A function that has met this many kinds of arguments starts afresh.
const MOST_KEYS: usize = 256;
/// The arguments, and the items or attributes of each, that a key tells of.
const MOST_HASHED: usize = 16;

#[pyclass(frozen, subclass, module = "numlift._native")]
pub struct Function {
    entry: Vectorcall,
    function: Py<PyAny>,
    is_fast: bool,
    threads: Option<usize>,
    /// By the key of the arguments.
    backoffs: RefCell<FxHashMap<u64, Backoff>>,
}

// SAFETY: it is touched only with the GIL.
unsafe impl Sync for Function {}

/// Adds the rough sizes of the arrays that an object is or holds to a hash.
fn sizes(object: &Object<'_>, depth: usize, hasher: &mut FxHasher) {
    if let Some(array) = as_array(object) {
        array.len().leading_zeros().hash(hasher);
    } else if depth > 0 && !object.is_instance_of::<PyType>() {
        let mut count = 0;
        referents(object, |held| {
            sizes(held, depth - 1, hasher);
            count += 1;
            count < MOST_HASHED
        });
    }
}

/// What is likely to decide whether a call gains: sizes, and the flags and names that choose among branches.
fn key_of(arguments: &[Object<'_>]) -> u64 {
    let mut hasher = FxHasher::default();
    for value in arguments.iter().take(MOST_HASHED) {
        if value.is_exact_instance_of::<PyInt>() {
            integer_of(value).map(|it| (it.clamp(-1, 8), it.leading_zeros())).hash(&mut hasher);
        } else if value.is_exact_instance_of::<PyBool>() || value.is_exact_instance_of::<PyString>() {
            value.hash().ok().hash(&mut hasher);
        } else if !value.is_exact_instance_of::<PyFloat>() {
            sizes(value, 2, &mut hasher);
        }
    }
    hasher.finish()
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
        let (function, key) = (self.function.bind(py), key_of(arguments.values));
        let rests = |backoff: &mut Backoff| backoff.rested().map(|rested| *backoff = rested);
        if listener.is_none() && self.backoffs.borrow_mut().get_mut(&key).and_then(rests).is_some() {
            return arguments.pass_to(function);
        }
        super::objects::prepare(py)?;
        let callee = callee_of(function)?;
        let Some((code, _)) = callee.as_ref().and_then(|callee| callee.rewritten.as_ref()) else {
            return arguments.pass_to(function);
        };
        let twin = with_code(function, code.bind(py))?;
        let Some(session) = Session::enter(py) else { return arguments.pass_to(function) };
        let backoff = || self.backoffs.borrow().get(&key).copied().unwrap_or_default();
        let (before, options) = (session.ledger(), session.options());
        let outer = listener.map(|listener| session.listener.replace(Some(listener)));
        let outcome = session.settle(py).and_then(|()| {
            session.set_options(self.options());
            let outcome = session.run(py, || arguments.pass_to(&twin));
            // A traceback keeps the locals alive, but nobody wants to wait for them after Ctrl-C.
            let settled = if is_interruption(py, &outcome) { Ok(()) } else { session.settle(py) };
            outcome.and_then(|made| settled.map(|()| made))
        });
        session.abandon(py);
        session.set_options(options);
        outer.map(|outer| session.listener.replace(outer));
        // Later calls are spared the plans.
        let cost = REWRITTEN_CALL - (session.ledger().planning - before.planning);
        let judged = backoff().judged(session, before, cost, LONGEST_REST);
        if self.backoffs.borrow().len() >= MOST_KEYS {
            self.backoffs.take();
        }
        self.backoffs.borrow_mut().insert(key, judged);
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
        Ok(Self {
            entry: Vectorcall(vectorcall),
            function,
            is_fast: fast,
            threads,
            backoffs: RefCell::default(),
        })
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
        if keys.len() > values.len() || !keys.iter().all(|key| key.is_exact_instance_of::<PyString>()) {
            return Err(pyo3::exceptions::PyTypeError::new_err("each key is a string, and has a value"));
        }
        let arguments = Arguments {
            values: values.as_slice(),
            keys: Some(keys).filter(|keys| !keys.is_empty()),
            results: 0,
        };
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

    fn __getattribute__<'py>(&self, name: &Bound<'py, PyString>) -> PyResult<Object<'py>> {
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
