//! What `re_evaluate` repeats. It lives in a context variable, so each thread and asyncio task has its own.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyWeakrefReference};

use crate::formula::Formula;
use crate::options::CallOptions;
use crate::shared::Lazy;

#[pyclass(frozen)]
pub struct Request {
    pub formula: Arc<Formula>,
    pub options: CallOptions,
    /// Weak, so that the caller can free the array.
    out: Option<Py<PyWeakrefReference>>,
}

/// The bound methods of the context variable.
struct Variable {
    get: Py<PyAny>,
    set: Py<PyAny>,
}

fn variable(py: Python<'_>) -> PyResult<&'static Variable> {
    static LAST: Lazy<Variable> = Lazy::new();
    LAST.get_or_make(py, || {
        let keywords = PyDict::new(py);
        keywords.set_item("default", py.None())?;
        let made = py.import("contextvars")?.call_method("ContextVar", ("numlift.last",), Some(&keywords))?;
        let (get, set) = (made.getattr("get")?, made.getattr("set")?);
        Ok(Variable { get: get.unbind(), set: set.unbind() })
    })
}

impl Request {
    #[inline]
    pub fn last(py: Python<'_>) -> PyResult<Option<Bound<'_, Self>>> {
        Ok(variable(py)?.get.bind(py).call0()?.cast_into_exact().ok())
    }

    #[inline]
    pub fn remember(
        py: Python<'_>,
        formula: Arc<Formula>,
        options: CallOptions,
        out: Option<&Bound<'_, PyAny>>,
    ) -> PyResult<()> {
        // Python gives the same reference to the same object for as long as the last request holds it.
        let out = out.and_then(|out| PyWeakrefReference::new(out).ok()).map(Bound::unbind);
        // Setting the variable costs more than a small call, so a loop over one formula leaves it alone.
        let is_same = |last: &Self| {
            Arc::ptr_eq(&last.formula, &formula)
                && last.options == options
                && last.out.as_ref().map(Py::as_ptr) == out.as_ref().map(Py::as_ptr)
        };
        if !Self::last(py)?.is_some_and(|last| is_same(last.get())) {
            variable(py)?.set.call1(py, (Self { formula, options, out },))?;
        }
        Ok(())
    }

    pub fn out<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyAny>> {
        self.out.as_ref()?.bind(py).upgrade()
    }
}
