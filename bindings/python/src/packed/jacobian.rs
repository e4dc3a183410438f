//! The matrix of a kernel's derivatives, for one row.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use super::code::RowCode;
use super::codes::Codes;
use super::out::{deliver, only_out};
use super::row::Row;
use crate::arrays::Array;
use crate::errors::exception;
use crate::formula::Formula;
use crate::shared::interned;
use crate::variant::{Signature, Variant};

/// A function with the arguments of `Kernel.packed`, which gives the derivative of each output (a row)
/// by each named input (a column). `Kernel.jacobian` makes one.
#[pyclass(frozen, module = "numlift._native")]
pub struct Jacobian {
    formula: Arc<Formula>,
    /// For pickling.
    kernel: Py<PyAny>,
    names: Vec<String>,
    is_sparse: bool,
    codes: Codes<Code>,
}

struct Code {
    pattern: numlift::Jacobian,
    /// Gives the entries that can differ from zero, column by column.
    entries: RowCode,
    /// A `numlift._sparse.Pattern`, if the matrix is sparse.
    sparse: Option<Py<PyAny>>,
}

impl AsRef<RowCode> for Code {
    fn as_ref(&self) -> &RowCode {
        &self.entries
    }
}

impl Jacobian {
    pub fn new(
        formula: Arc<Formula>,
        kernel: Bound<'_, PyAny>,
        names: Vec<String>,
        is_sparse: bool,
    ) -> PyResult<Self> {
        formula.check_derivative("the Jacobian", &names)?;
        Ok(Self { formula, kernel: kernel.unbind(), names, is_sparse, codes: Codes::default() })
    }

    fn compile(&self, py: Python<'_>, signature: Signature) -> PyResult<Code> {
        let builder = self.formula.builder(&signature);
        let pattern =
            py.detach(|| builder.build_jacobian(&self.names)).map_err(|error| exception(py, &error))?;
        let entries =
            RowCode::new(py, &self.formula, Arc::new(Variant::new(signature, pattern.program().clone())))?;
        let sparse = self.is_sparse.then(|| {
            let parts = (pattern.shape(), pattern.row_indices(), pattern.column_starts());
            py.import("numlift._sparse")?.call_method1("Pattern", parts).map(Bound::unbind)
        });
        Ok(Code { sparse: sparse.transpose()?, pattern, entries })
    }
}

#[pymethods]
impl Jacobian {
    #[pyo3(signature = (*values, **keywords))]
    fn __call__<'py>(
        &self,
        values: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, formula, out, mut row) = (values.py(), &*self.formula, only_out(keywords)?, Row::default());
        row.join(formula, values)?;
        self.codes.with(
            py,
            formula,
            &row,
            |signature| self.compile(py, signature),
            |code| {
                code.entries.check(py, &row)?;
                let entries = code.entries.run(py, formula, &row)?;
                match &code.sparse {
                    Some(sparse) => {
                        sparse.bind(py).call_method1(interned!(py, "filled"), (entries.object, out))
                    }
                    None => deliver(scatter(&code.pattern, &entries)?, out),
                }
            },
        )
    }

    #[getter]
    fn __name__(&self) -> &'static str {
        "numlift_jacobian"
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        (self.kernel.bind(py).getattr("jacobian")?, (&self.names, self.is_sparse)).into_pyobject(py)
    }
}

/// The dense matrix, in Fortran's order, as LAPACK wants it.
fn scatter<'py>(pattern: &numlift::Jacobian, entries: &Array<'py>) -> PyResult<Array<'py>> {
    let ((rows, columns), size) = (pattern.shape(), entries.element().size());
    let matrix = Array::allocate(entries.object.py(), entries.element(), &[rows, columns], Some(&[1, 0]))?;
    // SAFETY: both arrays are new and contiguous, with these counts of elements.
    let (bytes, entries) = unsafe {
        let len = rows * columns * size;
        matrix.data().write_bytes(0, len);
        (
            std::slice::from_raw_parts_mut(matrix.data(), len),
            std::slice::from_raw_parts(entries.data(), pattern.row_indices().len() * size),
        )
    };
    for (column, bounds) in pattern.column_starts().windows(2).enumerate() {
        for entry in bounds[0]..bounds[1] {
            let place = column * rows + pattern.row_indices()[entry];
            bytes[place * size..][..size].copy_from_slice(&entries[entry * size..][..size]);
        }
    }
    Ok(matrix)
}
