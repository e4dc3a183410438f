//! The derivatives of a kernel's one output, as SciPy's fitters take them.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::argument::Arguments;
use crate::call::Call;
use crate::entry::{Callee, Given, Vectorcall};
use crate::errors::ArgumentError;
use crate::formula::Formula;
use crate::options::{CallOptions, Options};
use crate::packed::deliver;
use crate::parameters::Parameters;

/// A function with a kernel's arguments, which gives the derivatives of its one output by the named inputs,
/// joined along a last axis. `Kernel.gradient` makes one.
#[pyclass(frozen, module = "numlift._native")]
pub struct Gradient {
    /// The kernel's own, which never runs here. It gives the output's shape.
    value: Arc<Formula>,
    slopes: Formula,
    parameters: Parameters,
    /// For pickling.
    kernel: Py<PyAny>,
    vectorcall: Vectorcall,
}

impl Gradient {
    pub fn new(value: Arc<Formula>, kernel: Bound<'_, PyAny>, names: Vec<String>) -> PyResult<Self> {
        let py = kernel.py();
        value.check_derivative("the gradient", &names)?;
        if names.is_empty() {
            return Err(ArgumentError::new_err("`names` is empty: name the inputs to differentiate by"));
        } else if value.options.outputs.len() > 1 || !value.options.derivatives.is_empty() {
            return Err(ArgumentError::new_err(
                "a gradient is that of one output, but the kernel has several: see `jacobian` and `derivatives`",
            ));
        }
        let slopes =
            Formula::stored(py, &value.source, Options { gradient: names, ..value.options.clone() })?;
        let (parameters, vectorcall) = (Parameters::new(py, &value), Vectorcall::of::<Self>());
        Ok(Self { value, slopes, parameters, kernel: kernel.unbind(), vectorcall })
    }
}

impl Callee for Gradient {
    type Object = Self;

    fn call<'py>(this: &Bound<'py, Self>, given: Given<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let (py, Self { value, slopes, parameters, .. }) = (given.py, this.get());
        let (mut arguments, mut options) = (Arguments::new(), CallOptions::default());
        let out = parameters.read(value, given, &mut arguments, &mut options)?;
        let (of_value, of_slopes) = (value.variant(py, &arguments)?, slopes.variant(py, &arguments)?);
        let call = |formula, variant| Call {
            py,
            formula,
            variant,
            arguments: &arguments,
            options: &options,
            part: None,
        };
        let shapes = call(value, &of_value).plan()?;
        deliver(call(slopes, &of_slopes).run_joined(shapes.output(0))?, out.cloned())
    }
}

#[pymethods]
impl Gradient {
    #[pyo3(signature = (*inputs, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        inputs: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        Vectorcall::call(this, |gradient| &gradient.vectorcall, inputs, keywords)
    }

    #[getter]
    fn __name__(&self) -> &'static str {
        "numlift_gradient"
    }

    #[getter]
    fn __signature__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.kernel.bind(py).getattr("__signature__")
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        (self.kernel.bind(py).getattr("gradient")?, (&self.slopes.options.gradient,)).into_pyobject(py)
    }
}
