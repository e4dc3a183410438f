//! The caller's variables, for `evaluate`.

use pyo3::exceptions::PyKeyError;
use pyo3::ffi::{Py_REFCNT, PyEval_GetFrame, PyEval_GetGlobals};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::errors::{WrongTypeError, type_name};
use crate::name::Name;
use crate::shared::interned;

/// Marks the code of a function, whose variables live in its frame and not in a dictionary.
const CO_OPTIMIZED: u32 = 1;

pub struct Scope<'py> {
    locals: Option<Bound<'py, PyAny>>,
    globals: Option<Bound<'py, PyAny>>,
    /// The locals are a copy that the frame keeps, which would keep deleted arrays alive.
    is_snapshot: bool,
}

impl<'py> Scope<'py> {
    /// Native code has no frame of its own, so the present one is the caller's.
    #[inline]
    pub fn new(
        py: Python<'py>,
        locals: Option<&Bound<'py, PyAny>>,
        globals: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Self> {
        // SAFETY: the thread has the GIL, and the function gives a borrowed reference or null.
        let globals =
            globals.cloned().or_else(|| unsafe { Bound::from_borrowed_ptr_or_opt(py, PyEval_GetGlobals()) });
        Self::of_frame(locals.is_none().then(|| present_frame(py)).flatten(), locals, globals)
    }

    /// For callers in Python: the frame is `depth` above the present one.
    pub fn above(
        py: Python<'py>,
        depth: usize,
        locals: Option<&Bound<'py, PyAny>>,
        globals: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Self> {
        let mut frame = present_frame(py);
        for _ in 0..depth {
            let Some(inner) = frame else { break };
            frame = Some(inner.getattr(interned!(py, "f_back"))?).filter(|outer| !outer.is_none());
        }
        let key = interned!(py, "f_globals");
        let own_globals = || frame.as_ref().map(|frame| frame.getattr(key));
        let globals = globals.cloned().map(Ok).or_else(own_globals).transpose()?;
        Self::of_frame(frame.filter(|_| locals.is_none()), locals, globals)
    }

    /// If there is a frame, the locals are its own.
    #[inline]
    fn of_frame(
        frame: Option<Bound<'py, PyAny>>,
        locals: Option<&Bound<'py, PyAny>>,
        globals: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Self> {
        let mut scope = Self { locals: locals.cloned(), globals, is_snapshot: false };
        if let Some(frame) = frame {
            let py = frame.py();
            let locals = frame.getattr(interned!(py, "f_locals"))?;
            // SAFETY: the object is alive. With a third reference, someone holds on to `locals()`.
            if locals.is_exact_instance_of::<PyDict>() && unsafe { Py_REFCNT(locals.as_ptr()) } == 2 {
                let flags = frame.getattr(interned!(py, "f_code"))?.getattr(interned!(py, "co_flags"))?;
                scope.is_snapshot = flags.extract::<u32>()? & CO_OPTIMIZED != 0;
            }
            scope.locals = Some(locals);
        }
        Ok(scope)
    }

    /// Looks for the name as it is spelled, and then as Python stores it.
    #[inline]
    pub fn find(&self, py: Python<'py>, name: &Name) -> PyResult<Option<Bound<'py, PyAny>>> {
        match (self.get(name.key.bind(py))?, &name.alias) {
            (None, Some(alias)) => self.get(alias.bind(py)),
            (found, _) => Ok(found),
        }
    }

    #[inline]
    pub fn get(&self, name: &Bound<'py, PyString>) -> PyResult<Option<Bound<'py, PyAny>>> {
        for (variables, role) in [(&self.locals, "local_dict"), (&self.globals, "global_dict")] {
            let Some(variables) = variables else { continue };
            let found = match variables.cast_exact::<PyDict>() {
                Ok(dict) => dict.get_item(name)?,
                Err(_) => look_up(variables, name, role)?,
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }
}

#[inline]
fn present_frame(py: Python<'_>) -> Option<Bound<'_, PyAny>> {
    // SAFETY: the thread has the GIL, and the function gives a borrowed reference or null.
    unsafe { Bound::from_borrowed_ptr_or_opt(py, PyEval_GetFrame().cast()) }
}

fn look_up<'py>(
    variables: &Bound<'py, PyAny>,
    name: &Bound<'py, PyString>,
    role: &str,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    match variables.get_item(name) {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.is_instance_of::<PyKeyError>(name.py()) => Ok(None),
        Err(error) if variables.hasattr("keys")? => Err(error),
        Err(_) => Err(WrongTypeError::new_err(format!(
            "`{role}` must be a mapping, not a `{}`",
            type_name(variables)
        ))),
    }
}

impl Drop for Scope<'_> {
    #[inline]
    fn drop(&mut self) {
        let snapshot = self.locals.as_ref().filter(|_| self.is_snapshot);
        if let Some(snapshot) = snapshot.and_then(|locals| locals.cast_exact::<PyDict>().ok()) {
            snapshot.clear();
        }
    }
}
