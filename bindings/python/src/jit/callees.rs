//! What is known of the functions that rewritten code calls. Python's half of the package is asked once for each.

use std::rc::Rc;

use numlift_fuse::Operation;
use pyo3::exceptions::PyNotImplementedError;
use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyCFunction, PyFunction, PyModule};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Object;
use super::deferred::{deferred_of, is_deferred, is_selection};
use super::elementwise::{or_decline, shape_of};
use super::gate::Gate;
use super::session::Session;
use crate::shared::{UnderGil, imported};

/// A program that makes functions without end starts afresh at this many.
const MOST_KNOWN: usize = 2048;

/// What a call does to its plain arguments, where NumPy or Python runs it.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    /// Anything.
    Unknown,
    /// It only reads them, if it has no more positional ones than this and no keyword that asks for a write.
    Reads(usize),
    /// It writes to the first, and reads the others.
    WritesFirst,
    /// It only reads them, and gives an iterator that runs no other code.
    Iterates,
    /// It looks at none of them. The first is a container, which may come to hold the others.
    Keeps,
    Len,
    IsInstance,
}

/// The arguments for which a substitute is worth a try.
#[derive(Clone, Copy)]
pub enum When {
    Always,
    Large,
    Deferred,
}

pub struct Callee {
    /// Keeps its address from being used again.
    _key: Py<PyAny>,
    pub effect: Effect,
    pub operation: Option<&'static Operation>,
    pub is_concatenate: bool,
    /// The package's own version.
    pub substitute: Option<(Py<PyAny>, When)>,
    /// For a Python function, the code that defers, and a gate for small arguments and one for large ones.
    pub rewritten: Option<(Py<PyAny>, [Gate; 2])>,
}

struct Known(FxHashMap<usize, Rc<Callee>>);

// SAFETY: the counts of references change only with the GIL.
unsafe impl Send for Known {}

static KNOWN: UnderGil<Known> = UnderGil::new(Known(FxHashMap::with_hasher(FxBuildHasher)));

/// Drops all that is known.
#[pyfunction]
pub fn forget_callees(py: Python<'_>) {
    let forgotten = std::mem::take(&mut KNOWN.borrow(py).0);
    drop(forgotten);
}

/// `None` for an object that is called once and may hold anything, such as a bound method.
pub fn callee_of(function: &Object<'_>) -> PyResult<Option<Rc<Callee>>> {
    let py = function.py();
    let key = match function.is_exact_instance_of::<PyFunction>() {
        // SAFETY: a function keeps its code alive.
        true => unsafe { Bound::from_borrowed_ptr(py, ffi::PyFunction_GetCode(function.as_ptr())) },
        false => function.clone(),
    };
    let found = KNOWN.borrow(py).0.get(&key.as_ptr().addr()).cloned();
    if found.is_some() || !is_lasting(function)? {
        return Ok(found);
    }
    type Facts = (String, usize, Option<String>, Option<(Py<PyAny>, String)>, Option<Py<PyAny>>);
    let facts: Facts = imported!(py, "numlift._jit._callees", "describe").call1((function,))?.extract()?;
    let effect = match &*facts.0 {
        "reads" => Effect::Reads(facts.1),
        "writes first" => Effect::WritesFirst,
        "iterates" => Effect::Iterates,
        "keeps" => Effect::Keeps,
        "len" => Effect::Len,
        "isinstance" => Effect::IsInstance,
        _ => Effect::Unknown,
    };
    let (operation, rewritten) =
        (facts.2.as_deref().and_then(Operation::named), facts.4.map(|code| (code, Default::default())));
    let when = |name: &str| match name {
        "always" => When::Always,
        "large" => When::Large,
        _ => When::Deferred,
    };
    let substitute = facts.3.map(|(own, name)| (own, when(&name)));
    let is_concatenate = function.is(imported!(py, "numpy", "concatenate"));
    let callee = Rc::new(Callee {
        _key: key.clone().unbind(),
        effect,
        operation,
        is_concatenate,
        substitute,
        rewritten,
    });
    if KNOWN.borrow(py).0.len() >= MOST_KNOWN {
        forget_callees(py);
    }
    let earlier = KNOWN.borrow(py).0.insert(key.as_ptr().addr(), callee.clone());
    drop(earlier);
    Ok(Some(callee))
}

fn is_lasting(function: &Object<'_>) -> PyResult<bool> {
    if function.is_instance_of::<PyCFunction>() {
        // SAFETY: it gives a borrowed reference or null.
        let this =
            unsafe { Borrowed::from_ptr_or_opt(function.py(), ffi::PyCFunction_GetSelf(function.as_ptr())) };
        return Ok(this.is_none_or(|this| this.is_instance_of::<PyModule>()));
    }
    let classes = imported!(function.py(), "numlift._jit._rules", "LASTING_CALLABLES")
        .cast::<pyo3::types::PyTuple>()?;
    Ok(classes.as_slice().iter().any(|class| class.as_ptr() == function.get_type_ptr().cast()))
}

/// Runs one of the package's own versions of NumPy's functions. It has no effects, so where it declines or fails,
/// NumPy can give the result or the error.
pub fn substitute<'py>(
    session: &'static Session,
    py: Python<'py>,
    run: impl FnOnce() -> PyResult<Object<'py>>,
) -> PyResult<Option<Object<'py>>> {
    if !session.may_defer(py)? {
        return Ok(None);
    }
    session.count_substitute();
    let was_substituting = session.is_substituting.replace(true);
    let outcome = run();
    session.is_substituting.set(was_substituting);
    match outcome {
        Ok(made) => {
            let parts = super::objects::items_of(&made).unwrap_or(std::slice::from_ref(&made));
            parts.iter().filter_map(deferred_of).for_each(|part| part.set_wanted(!was_substituting));
            Ok(Some(made))
        }
        Err(error) => {
            let error = error.into_value(py).into_bound(py).into_any();
            let is_own = error.is_exact_instance_of::<PyNotImplementedError>()
                || imported!(py, "numlift._jit._rules", "is_refusal").call1((&error,))?.is_truthy()?;
            if is_own {
                session.tell(py, "declined", (error,)).map(|()| None)
            } else {
                Err(PyErr::from_value(error))
            }
        }
    }
}

pub fn substitute_matmul<'py>(
    session: &'static Session,
    [left, right]: &[Object<'py>; 2],
) -> PyResult<Option<Object<'py>>> {
    let py = left.py();
    let may_fuse = match shape_of(left).zip(shape_of(right)) {
        Some((own, _)) => {
            own.last().is_some_and(|&len| len <= 4)
                || (own.len() == 1 && (is_deferred(left) || is_deferred(right)))
        }
        None => is_selection(left) || is_selection(right),
    };
    or_decline!(may_fuse.then_some(()));
    let matmul = imported!(py, "numlift._jit._products", "matmul");
    substitute(session, py, || matmul.call1((left, right)))
}

/// Whether kernels have the ufunc of this name.
#[pyfunction]
pub fn has_operation(name: &str) -> bool {
    Operation::named(name).is_some()
}
