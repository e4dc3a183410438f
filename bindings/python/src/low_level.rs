//! A kernel as a C function for SciPy's integrators.

use std::cell::Cell;
use std::ptr::NonNull;

use numlift::Integrand;
use pyo3::ffi::{self, PyCapsule_GetContext, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyCFunction, PyCapsule, PyDict, PyType};

use crate::entry::enter;
use crate::errors::{WrongTypeError, exception, listed};
use crate::formula::Formula;
use crate::kind::Kind;

pub fn low_level<'py>(py: Python<'py>, formula: &Formula) -> PyResult<Bound<'py, PyAny>> {
    let wrap = py.import("scipy")?.getattr("LowLevelCallable")?;
    // The program is its own, so that its draws start from the seed.
    let mut builder = formula.builder(&formula.assume(Kind::REAL));
    if let Some(seed) = formula.options.seed {
        builder = builder.seed(seed);
    }
    // SAFETY: the thread has the GIL.
    let is_main = unsafe { ffi::PyInterpreterState_Get() == ffi::PyInterpreterState_Main() };
    let integrand = py.detach(|| builder.build()?.integrand(move |error| report(&error, is_main)));
    let integrand = integrand.map_err(|error| exception(py, &error))?;
    if formula.options.inputs.is_none() && formula.inputs().len() > 1 {
        return Err(WrongTypeError::new_err(format!(
            "SciPy integrates over the first inputs, and nothing says which of {} those are: give `compile` \
             their order, as in `inputs=[\"x\", \"a\"]`",
            listed(formula.inputs().iter().map(|name| name.text.as_str()))
        )));
    }
    let address = NonNull::new(integrand.as_ptr().cast_mut().cast()).expect("code has an address");
    // SAFETY: the name is the function's signature, and its code lives until `release` runs.
    let capsule = unsafe {
        PyCapsule::new_with_pointer_and_destructor(py, address, c"double (int, double *)", Some(release))?
    };
    // SciPy holds on to the capsule. With this signature it passes the context to no one.
    capsule.set_context(Box::into_raw(Box::new(integrand)).cast())?;
    wrap.call1((capsule,))
}

unsafe extern "C" fn release(capsule: *mut PyObject) {
    // SAFETY: Python gives the dying capsule, whose context is null or the box that `low_level` put there.
    unsafe {
        let integrand = NonNull::new(PyCapsule_GetContext(capsule).cast::<Integrand>());
        drop(integrand.map(|integrand| Box::from_raw(integrand.as_ptr())));
    }
}

thread_local! {
    /// An error waits for the integrator to return, which goes on to its other points meanwhile.
    static IS_RAISING: Cell<bool> = const { Cell::new(false) };
}

/// Other callers than SciPy may have let go of the GIL, but only the main interpreter can be asked for it.
fn report(error: &numlift::Error, is_main_interpreter: bool) {
    if IS_RAISING.get() {
        return;
    }
    // SAFETY: the interpreter runs, since this module is loaded, and SciPy calls with the GIL.
    unsafe {
        let state = is_main_interpreter.then(|| ffi::PyGILState_Ensure());
        if enter(|py| raise_on_return(py, exception(py, error))) != 0 {
            ffi::PyErr_WriteUnraisable(std::ptr::null_mut());
        }
        state.into_iter().for_each(|state| ffi::PyGILState_Release(state));
    }
}

/// No error can pass through the C caller, so Python is asked to raise it at the thread's next instruction.
/// That takes a class, here one that gives the error when it is called.
fn raise_on_return(py: Python<'_>, error: PyErr) -> PyResult<()> {
    let (class, value, members) = (error.get_type(py), error.into_value(py), PyDict::new(py));
    let give = PyCFunction::new_closure(py, None, None, move |arguments, _| {
        IS_RAISING.set(false);
        value.clone_ref(arguments.py())
    })?;
    members.set_item("__new__", give)?;
    let giver = py.get_type::<PyType>().call1((class.name()?, (class,), members))?;
    // SAFETY: the thread has the GIL, and Python takes a reference of its own.
    unsafe { ffi::PyThreadState_SetAsyncExc(ffi::PyThread_get_thread_ident() as _, giver.as_ptr()) };
    IS_RAISING.set(true);
    Ok(())
}
