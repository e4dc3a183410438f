//! Calls. The helper has no frame of its own, so `locals()`, `super()` and warnings find the caller's.

use std::ptr::null_mut;

use numlift_fuse::Operation;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple, PyType};
use smallvec::SmallVec;

use super::Object;
use super::arguments::{Arguments, with_code};
use super::callees::{Callee, Effect, When, callee_of, substitute};
use super::deferred::{deferred_of, is_deferred};
use super::elementwise::{apply, apply_into, may_be_large, or_decline};
use super::function::{Binding, Function};
use super::objects::{array_type, as_array, is_simple, is_unique, items_of};
use super::session::{REWRITTEN_CALL, Session, current, deferred_in};
use super::small;
use crate::entry::enter;
use crate::shared::imported;

/// Each call of a rewritten helper takes some of C's stack, so a deep recursion goes on in its own code.
const DEEPEST_NESTING: usize = 24;
/// The tuples and dictionaries of a call with `*` or `**` have no more references than this to an argument.
const SPREAD_REFERENCES: usize = 8;

from_python! {
    static mut PyMethod_Type: ffi::PyTypeObject;
    fn PyMethod_Function(method: *mut PyObject) -> *mut PyObject;
    fn PyMethod_Self(method: *mut PyObject) -> *mut PyObject;
}

/// `call(function, *arguments, **keywords)`, or `hand_over(results, function, ...)` with the bits of `Arguments`.
pub fn entry<const HAS_RESULTS: bool, const IS_SPREAD: bool>(py: Python<'_>) -> PyResult<Object<'_>> {
    unsafe extern "C" fn call<const HAS_RESULTS: bool, const IS_SPREAD: bool>(
        _: *mut PyObject,
        values: *const *mut PyObject,
        count: isize,
        keys: *mut PyObject,
    ) -> *mut PyObject {
        let mut result = null_mut();
        // SAFETY: Python calls with the GIL, and keeps the objects alive meanwhile.
        unsafe {
            enter(|py| {
                let all = Arguments::new(py, values, count as usize, &keys);
                let function = all
                    .positional()
                    .get(usize::from(HAS_RESULTS))
                    .ok_or_else(|| pyo3::exceptions::PyTypeError::new_err("nothing to call"))?;
                let results = if HAS_RESULTS { all.values[0].extract()? } else { 0 };
                let values = &all.values[1 + usize::from(HAS_RESULTS)..];
                let (session, arguments) = (current()?, Arguments { values, results, ..all });
                let made = dispatch(session, function, arguments)?;
                // Temporaries end with the call, and the function may be one.
                if IS_SPREAD {
                    session.release_all(all.values, SPREAD_REFERENCES)?;
                } else if !session.is_idle() {
                    let temporaries = arguments.results().map(|(_, value)| value);
                    session.release_all(temporaries.chain(is_unique(function).then_some(function)), 1)?;
                }
                result = made.into_ptr();
                Ok(())
            })
        };
        result
    }
    let definition = Box::leak(Box::new(ffi::PyMethodDef {
        ml_name: c"call".as_ptr(),
        ml_meth: ffi::PyMethodDefPointer { PyCFunctionFastWithKeywords: call::<HAS_RESULTS, IS_SPREAD> },
        ml_flags: ffi::METH_FASTCALL | ffi::METH_KEYWORDS,
        ml_doc: std::ptr::null(),
    }));
    // SAFETY: the definition lives for ever.
    unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyCFunction_NewEx(definition, null_mut(), null_mut())) }
}

pub fn call_with<'py>(
    session: &'static Session,
    function: &Object<'py>,
    values: &[Object<'py>],
) -> PyResult<Object<'py>> {
    dispatch(session, function, Arguments { values, keys: None, results: 0 })
}

fn dispatch<'py>(
    session: &'static Session,
    function: &Object<'py>,
    arguments: Arguments<'_, 'py>,
) -> PyResult<Object<'py>> {
    let py = function.py();
    if function.get_type_ptr() == &raw mut PyMethod_Type {
        // SAFETY: a method keeps both alive.
        let (inner, this) = unsafe {
            let method = function.as_ptr();
            (Borrowed::from_ptr(py, PyMethod_Function(method)), Borrowed::from_ptr(py, PyMethod_Self(method)))
        };
        retire_if_temporary(&this);
        // They are only lent, since NumPy's `resize` and the search for temporaries count references.
        let pointers: SmallVec<[_; 8]> =
            [&*this].into_iter().chain(arguments.values).map(Bound::as_ptr).collect();
        // SAFETY: a `Bound` is such a pointer.
        let values = unsafe { std::slice::from_raw_parts(pointers.as_ptr().cast(), pointers.len()) };
        let results = arguments.results << 1;
        return dispatch(session, &inner, Arguments { values, results, ..arguments });
    }
    if let Ok(binding) = function.cast_exact::<Binding>() {
        return dispatch(session, binding.get().function.bind(py), arguments);
    }
    if let Ok(decorated) = function.cast::<Function>()
        && let Some(inner) = decorated.get().inner_for(py, session)
    {
        return dispatch(session, &inner, arguments);
    }
    if let Some(callee) = callee_of(function)? {
        if let Some(made) = defer(session, &callee, function, arguments)? {
            return Ok(made);
        }
        if let Some(made) = run_known(session, callee.effect, function, arguments)? {
            return Ok(made);
        }
    }
    session.settle_for(function)?;
    if session.is_explaining() && may_be_large(arguments.values) && !function.is_instance_of::<PyType>() {
        session.tell_left(py, function, arguments.values)?;
    }
    let made = arguments.hand_to(function)?;
    // SAFETY: the object keeps its class alive.
    if unsafe { (*made.get_type_ptr()).tp_finalize }.is_some()
        && imported!(py, "numlift._jit._rules", "has_finalizer").call1((&made,))?.is_truthy()?
    {
        session.stop_deferring(&made)?;
    }
    Ok(made)
}

fn retire_if_temporary(object: &Object<'_>) {
    if is_unique(object) {
        deferred_of(object).inspect(|deferred| deferred.set_wanted(false));
    }
}

/// The result, where the call can be fused or is that of a rewritten function.
fn defer<'py>(
    session: &'static Session,
    callee: &Callee,
    function: &Object<'py>,
    arguments: Arguments<'_, 'py>,
) -> PyResult<Option<Object<'py>>> {
    let py = function.py();
    if let Some((code, gates)) = &callee.rewritten {
        or_decline!((session.nesting.get() < DEEPEST_NESTING).then_some(()));
        let gate = &gates[usize::from(may_be_large(arguments.values))];
        let Some(trial) = gate.admit(session, py)? else { return arguments.hand_to(function).map(Some) };
        arguments.values.iter().filter_map(deferred_of).for_each(|deferred| deferred.set_wanted(true));
        session.nesting.update(|depth| depth + 1);
        let run = || arguments.hand_to(&with_code(function, code.bind(py))?);
        let made = session.run(py, run);
        session.nesting.update(|depth| depth - 1);
        gate.judge(session, trial, REWRITTEN_CALL);
        return made.map(Some);
    }
    arguments.values.iter().for_each(retire_if_temporary);
    if let Some(operation) = callee.operation.filter(|_| may_be_large(arguments.values))
        && let Some(made) = ufunc(session, operation, arguments)?
    {
        return Ok(Some(made));
    }
    if let (true, [parts], None) = (callee.is_concatenate, arguments.values, arguments.keys)
        && let Some(made) = items_of(parts).map(small::concatenate).transpose()?.flatten()
    {
        session.count_small();
        return Ok(Some(made));
    }
    let (own, when) = or_decline!(&callee.substitute);
    let is_large =
        |value: &Object<'_>| items_of(value).is_some_and(|items| items.len() <= 64 && may_be_large(items));
    let is_worthwhile = match when {
        When::Always => true,
        When::Large => may_be_large(arguments.values) || arguments.values.iter().any(is_large),
        When::Deferred => arguments.values.iter().any(is_deferred),
    };
    or_decline!(is_worthwhile.then(|| deferred_in(arguments.values)).flatten());
    substitute(session, py, || arguments.pass_to(own.bind(py)))
}

fn ufunc<'py>(
    session: &'static Session,
    operation: &'static Operation,
    arguments: Arguments<'_, 'py>,
) -> PyResult<Option<Object<'py>>> {
    let (inputs, rest) = or_decline!(arguments.values.split_at_checked(operation.arity));
    let is_named = |key: &Object<'_>, name: &str| key.cast::<PyString>().is_ok_and(|key| key == name);
    match (rest, arguments.keys()) {
        ([], []) => apply(session, operation, inputs, (None, None)),
        // NumPy warns of a third argument to `maximum` and `minimum`.
        ([_], []) if operation.name.ends_with("imum") => Ok(None),
        ([out], keys) if keys.len() <= 1 && keys.iter().all(|key| is_named(key, "out")) => {
            Ok(apply_into(session, operation, inputs, out, None)?.map(|()| out.clone()))
        }
        (_, keys) if keys.iter().any(|key| is_named(key, "where")) => {
            let py = keys[0].py();
            let all = imported!(py, "numlift._jit._elements", "MASKED").cast::<PyDict>()?;
            let masked = or_decline!(all.get_item(operation.name)?);
            or_decline!(deferred_in(arguments.values));
            substitute(session, py, || arguments.pass_to(&masked))
        }
        _ => Ok(None),
    }
}

/// Runs a function that needs no barrier with these arguments.
fn run_known<'py>(
    session: &'static Session,
    effect: Effect,
    function: &Object<'py>,
    arguments: Arguments<'_, 'py>,
) -> PyResult<Option<Object<'py>>> {
    let (py, values) = (function.py(), arguments.values);
    let is_container =
        |object: &Object<'_>| items_of(object).is_some() || object.is_exact_instance_of::<PyDict>();
    match (effect, values) {
        (Effect::Len, [object]) if arguments.keys.is_none() => {
            if let Some(len) = deferred_of(object).and_then(|it| it.shown()?.shape().first().copied()) {
                return Ok(Some(len.into_pyobject(py)?.into_any()));
            }
            if !is_container(object) {
                session.prepare(py, values)?;
            }
            return arguments.pass_to(function).map(Some);
        }
        (Effect::IsInstance, [object, classes]) if arguments.keys.is_none() => {
            let listed =
                classes.cast_exact::<PyTuple>().map_or(std::slice::from_ref(classes), |it| it.as_slice());
            or_decline!(listed.iter().all(|class| class.is_exact_instance_of::<PyType>()).then_some(()));
            // SAFETY: NumPy's class is alive.
            let class = unsafe { Bound::from_borrowed_ptr(py, array_type().cast()) };
            return match is_deferred(object) {
                true => imported!(py, "builtins", "issubclass").call1((class, classes)),
                false => arguments.pass_to(function),
            }
            .map(Some);
        }
        (Effect::Keeps, [_, kept @ ..]) => {
            session.publish(py, kept)?;
            let made = arguments.pass_to(function)?;
            // What `pop` gives may end at once.
            return session.release(&made, 1).map(|()| Some(made));
        }
        (Effect::Iterates, _) => {
            let inner = session.quiet_iterator.take();
            let is_quiet = |value: &Object<'_>| {
                is_container(value)
                    || inner.as_ref().is_some_and(|it| it.is(value))
                    || is_simple(value) && as_array(value).is_none()
            };
            // An iterator over an array reads it only as it goes, as a subscript would.
            for value in values.iter().filter(|value| !is_quiet(value)) {
                or_decline!((is_deferred(value) || is_simple(value)).then_some(()));
                session.prepare(py, std::slice::from_ref(value))?;
            }
            let made = arguments.pass_to(function)?;
            session.quiet_iterator.set(Some(made.clone().unbind()));
            return Ok(Some(made));
        }
        (Effect::Reads(most), _) if arguments.positional().len() <= most && !arguments.may_write() => {
            session.prepare(py, values)?;
            session.make_room(py)?;
        }
        (Effect::WritesFirst, [target, ..])
            if !arguments.may_write() && !arguments.positional().is_empty() =>
        {
            session.prepare_write(target, values)?
        }
        // A ufunc with `out=` writes to that alone.
        (Effect::Reads(inputs), _)
            if function.get_type_ptr() == imported!(py, "numpy", "ufunc").as_ptr().cast() =>
        {
            session.prepare(py, values)?;
            for value in &values[inputs.min(arguments.positional().len())..] {
                let targets = items_of(value).unwrap_or(std::slice::from_ref(value)).to_vec();
                targets.iter().filter_map(as_array).try_for_each(|array| session.protect(array, None))?;
            }
        }
        _ => return Ok(None),
    }
    if session.is_explaining() && may_be_large(values) {
        session.tell_left(py, function, values)?;
    }
    arguments.pass_to(function).map(Some)
}
