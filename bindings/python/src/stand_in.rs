//! What `numlift.numexpr` needs beyond a kernel's call. None of it is public.

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::argument::by_position;
use crate::call::{Reply, call};
use crate::errors::UnknownNameError;
use crate::kernel::Kernel;
use crate::options::CallOptions;
use crate::scope::Scope;

/// The values of some names. By default they are variables of the frame `depth` above the caller's.
#[pyfunction(name = "_variables")]
pub fn variables<'py>(
    py: Python<'py>,
    names: Vec<Bound<'py, PyString>>,
    local_dict: Option<&Bound<'py, PyAny>>,
    global_dict: Option<&Bound<'py, PyAny>>,
    depth: usize,
) -> PyResult<Vec<Bound<'py, PyAny>>> {
    let scope = Scope::above(py, depth, local_dict, global_dict)?;
    let value = |name: &Bound<'py, PyString>| {
        scope.get(name)?.ok_or_else(|| UnknownNameError::new_err(name.to_string()))
    };
    names.iter().map(value).collect()
}

/// A kernel's call with the options of `evaluate`, which always gives an array.
#[pyfunction(name = "_run")]
pub fn run<'py>(
    kernel: &Kernel,
    inputs: Vec<Bound<'py, PyAny>>,
    out: Option<&Bound<'py, PyAny>>,
    order: &Bound<'py, PyAny>,
    threads: usize,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, mut options) = (order.py(), CallOptions { threads: Some(threads), ..CallOptions::default() });
    options.set("order", order)?;
    call(py, &kernel.formula, &by_position(py, &kernel.formula, &inputs)?, out, &options, Reply::Arrays)
}
