//! Calls of one row, as solvers make them: vectors in, and one array out.

mod code;
mod jacobian;
mod out;
mod row;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::formula::Formula;
use crate::kind::Kind;
use code::RowCode;
pub use jacobian::Jacobian;
use out::{deliver, only_out};
use row::{BySignature, Row};

#[derive(Default)]
pub struct Packed(BySignature<RowCode>);

impl Packed {
    #[inline]
    pub fn call<'py>(
        &self,
        formula: &Formula,
        values: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, out, mut row) = (values.py(), only_out(keywords)?, Row::default());
        row.join(formula, values)?;
        let compile = |kinds| compile(py, formula, kinds);
        self.0.with(py, formula, &row, compile, |code| {
            code.check(py, &row)?;
            match out {
                Some(out) if code.run_into(&row, &out)? => Ok(out),
                out => deliver(code.run(py, formula, &row)?, out),
            }
        })
    }

    /// The code for a row of `float64` numbers.
    #[inline]
    pub fn for_reals(&self, py: Python<'_>, formula: &Formula) -> PyResult<&RowCode> {
        self.0.for_reals(py, formula, |kinds| compile(py, formula, kinds))
    }
}

fn compile(py: Python<'_>, formula: &Formula, kinds: Vec<Kind>) -> PyResult<RowCode> {
    RowCode::new(py, formula.variant(py, kinds.iter().copied())?)
}
