//! The inputs of a call that may carry labels, as those from pandas and xarray do.

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::name::Name;
use crate::shared::imported;

/// Each with its name, and the count of the axes that belong to one row.
#[derive(Default)]
pub struct Labelled<'py>(Vec<(Bound<'py, PyString>, Bound<'py, PyAny>, usize)>);

impl<'py> Labelled<'py> {
    pub fn add(&mut self, name: &Name, value: &Bound<'py, PyAny>) {
        self.0.push((name.key.bind(value.py()).clone(), value.clone(), name.row_shape().len()));
    }

    /// Fails if their labels differ, since rows are matched by position.
    #[inline(always)]
    pub fn compare(self, py: Python<'py>) -> PyResult<()> {
        if self.0.len() > 1 {
            imported!(py, "numlift._inputs", "compare_labels").call1((self.0,))?;
        }
        Ok(())
    }
}
