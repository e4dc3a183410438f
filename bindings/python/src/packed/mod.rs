//! Calls of one row, as solvers make them: vectors in, and one array out.

mod code;
mod codes;
mod jacobian;
mod out;
mod row;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::formula::Formula;
use crate::variant::Signature;
use code::RowCode;
use codes::Codes;
pub use jacobian::Jacobian;
pub use out::deliver;
use out::only_out;
use row::Row;

#[derive(Default)]
pub struct Packed(Codes<RowCode>);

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
        let compile = |signature| compile(py, formula, &signature);
        self.0.with(py, formula, &row, compile, |code| {
            code.check(py, &row)?;
            match out {
                Some(out) if code.run_into(&row, &out)? => Ok(out),
                // A program that only accumulates has no value.
                None if code.variant.program.outputs().is_empty() => {
                    code.run(py, formula, &row).map(|_| py.None().into_bound(py))
                }
                out => deliver(code.run(py, formula, &row)?, out),
            }
        })
    }

    /// The code for a row of `float64` numbers.
    #[inline]
    pub fn for_reals(&self, py: Python<'_>, formula: &Formula) -> PyResult<&RowCode> {
        self.0.for_reals(py, formula, |signature| compile(py, formula, &signature))
    }
}

fn compile(py: Python<'_>, formula: &Formula, signature: &Signature) -> PyResult<RowCode> {
    RowCode::new(py, formula, formula.variant_for(py, signature)?)
}
