//! What has been compiled for each set of a row's types and shapes.

use std::sync::Arc;

use pyo3::prelude::*;

use super::code::RowCode;
use super::row::{Row, Stretch};
use crate::formula::Formula;
use crate::kind::Kind;
use crate::shared::{Lazy, UnderGil};
use crate::variant::Signature;

/// The codes that one function keeps. The oldest goes first.
const MOST_CODES: usize = 16;

type Entry<T> = (Box<[Stretch]>, Arc<T>);

pub struct Codes<T> {
    all_real: Lazy<T>,
    others: UnderGil<Vec<Entry<T>>>,
}

impl<T> Default for Codes<T> {
    fn default() -> Self {
        Self { all_real: Lazy::new(), others: UnderGil::default() }
    }
}

impl<T: AsRef<RowCode>> Codes<T> {
    #[inline]
    pub fn with<R>(
        &self,
        py: Python<'_>,
        formula: &Formula,
        row: &Row<'_>,
        compile: impl FnOnce(Signature) -> PyResult<T>,
        work: impl FnOnce(&T) -> PyResult<R>,
    ) -> PyResult<R> {
        if row.is_all_real(formula.options.typed) {
            return work(self.for_reals(py, formula, compile)?);
        }
        work(&*self.other(py, row, || compile(Signature::of(&row.arguments(py, formula)?)))?)
    }

    #[inline]
    pub fn for_reals(
        &self,
        py: Python<'_>,
        formula: &Formula,
        compile: impl FnOnce(Signature) -> PyResult<T>,
    ) -> PyResult<&T> {
        self.all_real.get_or_make(py, || compile(formula.assume(Kind::REAL)))
    }

    fn other(
        &self,
        py: Python<'_>,
        row: &Row<'_>,
        compile: impl FnOnce() -> PyResult<T>,
    ) -> PyResult<Arc<T>> {
        let serves = |(stretches, code): &&Entry<T>| {
            **stretches == *row.stretches && T::as_ref(code).variant.suits(|input| row.data_shape(input))
        };
        if let Some((_, known)) = self.others.borrow(py).iter().find(serves) {
            return Ok(known.clone());
        }
        let made = Arc::new(compile()?);
        let mut others = self.others.borrow(py);
        let oldest = (others.len() == MOST_CODES).then(|| others.remove(0));
        others.push((row.stretches[..].into(), made.clone()));
        // Freeing it may run Python code, so the borrow ends first.
        drop((others, oldest));
        Ok(made)
    }
}
