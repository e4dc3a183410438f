//! Read-only arrays that all rows share.

use numlift::Complex64;
use numpy::PyArray1;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::Array;
use crate::errors::{ArgumentError, tuple_text};

/// A read-only copy of a one-dimensional array, which all rows share.
///
/// A plain array serves where the source indexes it or passes it to `interp` or `len`, but is copied
/// in each call. A `Table` is copied once, and is a table however the source uses it.
#[pyclass(frozen, module = "numlift")]
pub struct Table(pub numlift::Table);

#[pymethods]
impl Table {
    #[new]
    fn new(values: &Bound<'_, PyAny>) -> PyResult<Self> {
        copy_table(values, "values").map(Self)
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __repr__(&self) -> String {
        format!(
            "<numlift.Table of {} {} values>",
            self.0.len(),
            if self.0.is_complex() { "complex" } else { "scalar" }
        )
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Bound<'py, PyAny>,)) {
        let values = match self.0.is_complex() {
            true => PyArray1::from_slice(py, &paired(self.0.parts())).into_any(),
            false => PyArray1::from_slice(py, self.0.parts()).into_any(),
        };
        (py.get_type::<Self>(), (values,))
    }
}

pub fn copy_table(values: &Bound<'_, PyAny>, name: &str) -> PyResult<numlift::Table> {
    let array = Array::from_any(values, name)?;
    let [len] = array.shape()[..] else {
        let shape = tuple_text(&array.shape());
        return Err(ArgumentError::new_err(format!(
            "a table has one dimension, but `{name}` has the shape {shape}"
        )));
    };
    let (mut parts, count) = (Vec::new(), len << u8::from(array.format.is_complex));
    parts
        .try_reserve_exact(count)
        .map_err(|_| PyMemoryError::new_err(format!("no room for a copy of `{name}`")))?;
    parts.resize(count, 0.0);
    array.read(&mut parts);
    Ok(if array.format.is_complex {
        numlift::Table::complex(paired(&parts))
    } else {
        numlift::Table::new(parts)
    })
}

fn paired(parts: &[f64]) -> Vec<Complex64> {
    parts.as_chunks().0.iter().map(|&[re, im]| Complex64::new(re, im)).collect()
}
