//! State that threads share, with no lock that a fork could strand.
//!
//! Whoever forks has the GIL, so what is changed only while the GIL is kept is whole in the child. PyO3's
//! `PyOnceLock` and `intern!` let go of the GIL with a lock held, so a child could wait for that for ever.

use std::cell::{RefCell, RefMut};
use std::sync::OnceLock;

use pyo3::prelude::*;

/// A value that is made on first use. Threads that race for it each make one, and the first is kept.
pub struct Lazy<T>(OnceLock<T>);

impl<T> Lazy<T> {
    pub const fn new() -> Self {
        Self(OnceLock::new())
    }

    #[inline]
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }

    #[inline]
    pub fn get_or_make(&self, _: Python<'_>, make: impl FnOnce() -> PyResult<T>) -> PyResult<&T> {
        match self.0.get() {
            Some(known) => Ok(known),
            None => make().map(|made| self.0.get_or_init(|| made)),
        }
    }
}

/// A value that the GIL guards.
#[derive(Default)]
pub struct UnderGil<T>(RefCell<T>);

// SAFETY: the cell is touched only with the GIL, which the module asks for on every build of Python.
unsafe impl<T: Send> Sync for UnderGil<T> {}

impl<T> UnderGil<T> {
    pub const fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    /// No Python code may run until the borrow ends, since that could hand the GIL on.
    #[inline]
    pub fn borrow<'a>(&'a self, _: Python<'a>) -> RefMut<'a, T> {
        self.0.borrow_mut()
    }
}

/// A Python string that is made once.
macro_rules! interned {
    ($py:expr, $text:literal) => {{
        static TEXT: $crate::shared::Lazy<Py<pyo3::types::PyString>> = $crate::shared::Lazy::new();
        TEXT.get_or_make($py, || Ok(pyo3::types::PyString::intern($py, $text).unbind()))?.bind($py)
    }};
}

/// An attribute of a module, which is looked up once.
macro_rules! imported {
    ($py:expr, $module:literal, $name:literal) => {{
        static OBJECT: $crate::shared::Lazy<Py<PyAny>> = $crate::shared::Lazy::new();
        OBJECT.get_or_make($py, || Ok($py.import($module)?.getattr($name)?.unbind()))?.bind($py)
    }};
}

pub(crate) use {imported, interned};
