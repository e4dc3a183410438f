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
        let compile = |kinds: Vec<Kind>| RowCode::new(py, formula.variant(py, kinds.iter().copied())?);
        self.0.with(formula, &row, compile, |code| match out {
            Some(out) if code.run_into(&row, &out)? => Ok(out),
            out => deliver(code.run(py, formula, &row)?, out),
        })
    }
}
