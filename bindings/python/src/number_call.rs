//! The base of `lambdify`'s functions. A `__call__` in Python would cost more than a small formula does.

use pyo3::prelude::*;
use pyo3::pyclass::{PyTraverseError, PyVisit};
use pyo3::types::{PyDict, PyFloat, PyInt, PyTuple};
use smallvec::{SmallVec, smallvec};

use crate::arrays::numpy_number;
use crate::entry::{Callee, Given, Vectorcall};
use crate::kernel::Kernel;
use crate::shared::{Lazy, interned};

/// A larger integer may be a time stamp, for which `lambdify` writes sums in another order than for a float.
const LARGEST_INTEGER: u64 = 1 << 20;

/// Runs a call of real numbers alone as one row of a kernel. Any other call, and one that gives a NaN, goes to
/// the subclass's `_call`.
#[pyclass(frozen, subclass, name = "_NumberCall", module = "numlift._native")]
pub struct NumberCall {
    /// The kernel, and what makes the result from the array of its outputs, unless that is the only one.
    shortcut: Lazy<(Py<Kernel>, Option<Py<PyAny>>)>,
    vectorcall: Vectorcall,
}

#[pymethods]
impl NumberCall {
    #[new]
    #[pyo3(signature = (*_values, **_keywords))]
    fn new(_values: &Bound<'_, PyTuple>, _keywords: Option<&Bound<'_, PyDict>>) -> Self {
        Self { shortcut: Lazy::new(), vectorcall: Vectorcall::of::<Self>() }
    }

    /// Only the first call counts.
    #[pyo3(name = "_shortcut")]
    fn set_shortcut(&self, py: Python<'_>, kernel: Py<Kernel>, finish: Option<Py<PyAny>>) -> PyResult<()> {
        self.shortcut.get_or_make(py, || Ok((kernel, finish))).map(drop)
    }

    #[pyo3(signature = (*values, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        values: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        Vectorcall::call(this, |own| &own.vectorcall, values, keywords)
    }

    fn __traverse__(&self, visit: PyVisit<'_>) -> Result<(), PyTraverseError> {
        visit.call(self.shortcut.get().and_then(|(_, finish)| finish.as_ref()))
    }
}

impl Callee for NumberCall {
    type Object = Self;

    #[inline]
    fn call<'py>(this: &Bound<'py, Self>, given: Given<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        match this.get().on_numbers(given)? {
            Some(result) => Ok(result),
            None => given.pass_to(&this.getattr(interned!(given.py, "_call"))?),
        }
    }
}

impl NumberCall {
    #[inline]
    fn on_numbers<'py>(&self, given: Given<'_, 'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let Some((kernel, finish)) = self.shortcut.get().filter(|_| given.keys.is_empty()) else {
            return Ok(None);
        };
        let (py, kernel, mut numbers) = (given.py, kernel.get(), SmallVec::<[f64; 32]>::new());
        numbers.extend(given.positional.iter().map_while(real_number));
        if numbers.len() != given.positional.len() || numbers.len() != kernel.formula.inputs().len() {
            return Ok(None);
        }
        let code = kernel.packed.for_reals(py, &kernel.formula)?;
        let Some(len) = code.real_outputs() else { return Ok(None) };
        let mut results: SmallVec<[f64; 32]> = smallvec![0.0; len];
        code.call_once(py, &numbers, &mut results)?;
        match (finish, &results[..]) {
            _ if results.iter().any(|result| result.is_nan()) => Ok(None),
            (None, [only]) => numpy_number(py, numlift::ElementType::Float64, [only.to_bits(), 0]).map(Some),
            (None, _) => Ok(None),
            (Some(finish), all) => finish.bind(py).call1((numpy::PyArray1::from_slice(py, all),)).map(Some),
        }
    }
}

#[inline]
fn real_number(value: &Bound<'_, PyAny>) -> Option<f64> {
    match value.cast::<PyFloat>() {
        Ok(float) => Some(float.value()),
        Err(_) => {
            let integer: i64 = value.cast_exact::<PyInt>().ok()?.extract().ok()?;
            (integer.unsigned_abs() <= LARGEST_INTEGER).then_some(integer as f64)
        }
    }
}
