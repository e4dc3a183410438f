//! Letting other Python threads run beside a batch, and Ctrl-C stop it.
//!
//! Getting the GIL back can take milliseconds, so a small batch keeps it. But ten rows can loop for
//! ever, so the GIL is also let go when a batch lasts until its second poll.

use std::cell::Cell;
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use pyo3::ffi::compat::PyThreadState_GetUnchecked;
use pyo3::ffi::{PyErr_CheckSignals, PyEval_RestoreThread, PyEval_SaveThread, PyThreadState};
use pyo3::marker::Ungil;
use pyo3::prelude::*;

/// Each look for signals may wait 5 ms for another thread to give up the GIL.
const BETWEEN_SIGNAL_CHECKS: Duration = Duration::from_millis(100);

pub struct Gil<'py> {
    py: Python<'py>,
    /// Null while the thread has the GIL.
    saved: Cell<*mut PyThreadState>,
    has_started: Cell<bool>,
    next_check: Cell<Option<Instant>>,
    /// A signal handler has raised an exception, which waits in the thread's state.
    is_interrupted: Cell<bool>,
}

// SAFETY: a batch calls its `stop_when` only on the thread that runs it.
unsafe impl Sync for Gil<'_> {}

impl<'py> Gil<'py> {
    #[inline]
    pub fn new(py: Python<'py>) -> Self {
        Self {
            py,
            saved: Cell::new(null_mut()),
            has_started: Cell::new(false),
            next_check: Cell::new(None),
            is_interrupted: Cell::new(false),
        }
    }

    /// Runs batches that have `poll` for their `stop_when`. The error is a signal handler's.
    #[inline]
    pub fn allow<T>(&self, is_long: bool, work: impl FnOnce() -> T + Ungil) -> PyResult<T> {
        let guard = Retake(self);
        if is_long {
            self.release();
        }
        let result = work();
        drop(guard);
        if self.is_interrupted.get() { Err(PyErr::fetch(self.py)) } else { Ok(result) }
    }

    /// As `allow`, for code that C calls with the GIL or without it, and which leaves that as it was.
    /// `PyGILState_Ensure` would not serve, since it knows only the main interpreter.
    ///
    /// # Safety
    ///
    /// `own` must be this thread's state.
    pub unsafe fn as_found<T>(&self, own: *mut PyThreadState, work: impl FnOnce() -> T) -> T {
        // SAFETY: it needs no GIL.
        let has_gil = unsafe { PyThreadState_GetUnchecked() } == own;
        self.saved.set(if has_gil { null_mut() } else { own });
        let result = work();
        if has_gil {
            self.take();
        } else {
            self.release();
        }
        result
    }

    pub fn is_interrupted(&self) -> bool {
        self.is_interrupted.get()
    }

    /// Says whether to stop. It may be called only inside `allow` or `as_found`.
    pub fn poll(&self) -> bool {
        if self.is_interrupted.get() || !self.has_started.replace(true) {
            return self.is_interrupted.get();
        }
        let now = Instant::now();
        match self.next_check.get() {
            Some(due) if now < due => return false,
            Some(_) => {
                self.take();
                // SAFETY: the thread has the GIL.
                self.is_interrupted.set(unsafe { PyErr_CheckSignals() } != 0);
            }
            None => {}
        }
        self.release();
        self.next_check.set(Some(now + BETWEEN_SIGNAL_CHECKS));
        self.is_interrupted.get()
    }

    fn release(&self) {
        if self.saved.get().is_null() {
            // SAFETY: the thread has the GIL, and the work is `Ungil` and touches no Python object.
            self.saved.set(unsafe { PyEval_SaveThread() });
        }
    }

    #[inline]
    pub fn take(&self) {
        let saved = self.saved.replace(null_mut());
        if !saved.is_null() {
            // SAFETY: this thread saved that state, and has not restored it since.
            unsafe { PyEval_RestoreThread(saved) };
        }
    }
}

/// Not even a panic may reach Python's objects without the GIL.
struct Retake<'a>(&'a Gil<'a>);

impl Drop for Retake<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.take();
    }
}
