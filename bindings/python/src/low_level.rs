//! A kernel as a C function for SciPy's integrators.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numlift::{Integrand, Type};
use pyo3::exceptions::PyRuntimeWarning;
use pyo3::ffi::{PyCapsule_GetContext, PyObject};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::call::with_gil;
use crate::errors::exception;
use crate::formula::Formula;
use crate::kind::Kind;

pub fn low_level<'py>(py: Python<'py>, formula: &Formula) -> PyResult<Bound<'py, PyAny>> {
    let wrap = py.import("scipy")?.getattr("LowLevelCallable")?;
    let variant = formula.variant(py, formula.assume(Kind::Parameter(Type::Scalar)).into_iter())?;
    let has_warned = AtomicBool::new(false);
    let report = move |error| {
        if !has_warned.swap(true, Relaxed) {
            warn_of_failure(&error);
        }
    };
    let integrand = variant.program.integrand(report).map_err(|error| exception(py, &error))?;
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

/// The function has no way to raise an error through its C caller.
fn warn_of_failure(error: &numlift::Error) {
    with_gil(|py| {
        let text = format!("a kernel's low-level call failed, and gave NaN:\n{error}");
        let warn = || py.import("warnings")?.call_method1("warn", (text, py.get_type::<PyRuntimeWarning>()));
        if let Err(raised) = warn() {
            raised.write_unraisable(py, None);
        }
    });
}
