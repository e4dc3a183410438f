//! `compile`, and the callable that it gives.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::argument::Arguments;
use crate::call::{Reply, call};
use crate::entry::{Callee, Given, Vectorcall};
use crate::errors::{Error, SourceWarning};
use crate::formula::Formula;
use crate::gradient::Gradient;
use crate::low_level::low_level;
use crate::options::{self, CallOptions, Options, text};
use crate::packed::{Jacobian, Packed};
use crate::parameters::Parameters;
use crate::shared::{Lazy, imported};
use crate::ufunc::{formula_of, new_ufunc};

/// The version of what `Kernel.__reduce__` stores.
pub const PICKLE_FORMAT: u32 = 3;

/// Checks a program, and returns it as a `Kernel`.
///
/// inputs: the names of the kernel's arguments. The default is the order of their first use.
/// outputs: the variables to return as a tuple, in place of the program's value.
/// derivatives: inputs to differentiate each output by. The derivatives follow the outputs.
/// row_shapes: the inputs whose last axes belong to one row, as {'v': 3, 'm': (3, 3)}. -1 is the data's length.
/// fast: allows fusing, reordering, reciprocals and twice each function's error bound.
/// typed: computes in the data's own types (bool, integers, float32), and not in float64.
/// threads: the most threads of one call. The default is `get_num_threads()`.
/// seed: makes `random()` and `gauss()` repeatable.
/// backend: 'auto', 'interpreter', 'scalar', 'simd128', 'avx2' or 'avx512'.
/// max_steps: the most loop passes of one row.
/// max_source_bytes, max_nesting, max_operations, max_array_bytes: the limits on a program's size.
#[pyfunction]
#[pyo3(
    signature = (source, inputs=None, **options),
    text_signature = "(source, inputs=None, *, outputs=None, derivatives=None, row_shapes=None, fast=False, \
                      typed=False, threads=None, seed=None, backend=None, max_steps=None, max_source_bytes=None, \
                      max_nesting=None, max_operations=None, max_array_bytes=None)"
)]
pub fn compile(
    source: &Bound<'_, PyAny>,
    inputs: Option<&Bound<'_, PyAny>>,
    options: Option<&Bound<'_, PyDict>>,
) -> PyResult<Kernel> {
    let (py, mut parsed) = (source.py(), Options::default());
    inputs.map(|inputs| parsed.set("inputs", inputs)).transpose()?;
    options.map(|options| parsed.update(options)).transpose()?;
    let formula = Formula::new(py, text("source", source)?, parsed)?;
    formula.check(py)?;
    Ok(Kernel::new(py, Arc::new(formula)))
}

/// As `compile`, but whatever is wrong with the text waits for the first call.
#[pyfunction(name = "_stored_kernel")]
pub fn stored_kernel(py: Python<'_>, source: &str, options: &Bound<'_, PyDict>) -> PyResult<Kernel> {
    let mut parsed = Options::default();
    parsed.update(options)?;
    let formula = Formula::stored(py, source, parsed)?;
    match formula.check(py) {
        Err(error) if !error.is_instance_of::<Error>(py) && !error.is_instance_of::<SourceWarning>(py) => {
            Err(error)
        }
        _ => Ok(Kernel::new(py, Arc::new(formula))),
    }
}

#[pyfunction(name = "_fold_type")]
pub fn fold_type<'py>(
    kernel: &Kernel,
    array: Bound<'py, PyAny>,
    is_exact: bool,
) -> PyResult<Bound<'py, numpy::PyArrayDescr>> {
    crate::ufunc::fold_type(&kernel.formula, array, is_exact)
}

/// A kernel like the one that a ufunc came from, for pickling.
#[pyfunction(name = "_kernel_of")]
pub fn kernel_of(ufunc: &Bound<'_, PyAny>) -> PyResult<Option<Kernel>> {
    Ok(formula_of(ufunc)?.map(|formula| Kernel::new(ufunc.py(), formula)))
}

/// A compiled program: `kernel(*inputs, out=None, shape=None, seed=None, first_row=None)`.
///
/// Inputs are arrays, numbers or tables, by position or by name, and the arrays broadcast. Machine
/// code is made for each set of their types on first use. Threads may share a kernel.
#[pyclass(frozen, weakref, module = "numlift")]
pub struct Kernel {
    pub formula: Arc<Formula>,
    parameters: Parameters,
    pub packed: Packed,
    ufunc: Lazy<Py<PyAny>>,
    vectorcall: Vectorcall,
}

impl Callee for Kernel {
    type Object = Self;

    #[inline]
    fn call<'py>(this: &Bound<'py, Self>, given: Given<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let Self { formula, parameters, .. } = this.get();
        let (mut arguments, mut options) = (Arguments::new(), CallOptions::default());
        let out = parameters.read(formula, given, &mut arguments, &mut options)?;
        call(given.py, formula, &arguments, out, &options, Reply::Numbers)
    }
}

#[pymethods]
impl Kernel {
    #[pyo3(signature = (*inputs, **keywords))]
    fn __call__<'py>(
        this: &Bound<'py, Self>,
        inputs: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        Vectorcall::call(this, |kernel| &kernel.vectorcall, inputs, keywords)
    }

    /// Runs one row, as an ODE solver's right-hand side does, and gives the outputs as one array.
    ///
    /// The values, numbers or one-dimensional arrays, are joined in order to give the inputs.
    #[pyo3(signature = (*values, **keywords), text_signature = "($self, *values, out=None)")]
    fn packed<'py>(
        &self,
        values: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.packed.call(&self.formula, values, keywords)
    }

    /// A function with the arguments of `packed`, which gives the derivative of each output by each of
    /// these inputs: an array, or a SciPy CSC array of the entries that can differ from zero.
    #[pyo3(signature = (names, sparse=false))]
    fn jacobian(this: &Bound<'_, Self>, names: &Bound<'_, PyAny>, sparse: bool) -> PyResult<Jacobian> {
        let names = options::names("names", names)?;
        Jacobian::new(this.get().formula.clone(), this.clone().into_any(), names, sparse)
    }

    /// A function with the kernel's own arguments, which gives the derivatives of its one output by these
    /// inputs, joined along a last axis. It is `jac=` for `curve_fit`, `least_squares` and `minimize`.
    fn gradient(this: &Bound<'_, Self>, names: &Bound<'_, PyAny>) -> PyResult<Gradient> {
        Gradient::new(this.get().formula.clone(), this.clone().into_any(), options::names("names", names)?)
    }

    /// The kernel as a `numpy.ufunc`, through which masked arrays, pandas, xarray and Polars keep their
    /// labels and nulls. With arrays in its rows it is a generalised one. A kernel that reduces over rows,
    /// draws, or takes a table or an accumulator has none.
    #[getter]
    fn ufunc(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        self.ufunc.get_or_make(py, || {
            imported!(py, "numlift._ufunc_pickling", "register").call0()?;
            new_ufunc(py, &self.formula).map(Bound::unbind)
        })
    }

    /// The kernel as a `scipy.LowLevelCallable` of the form `double (int, double *)`, for `quad` and its kin.
    fn low_level<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        low_level(py, &self.formula)
    }

    /// The text that it was compiled from.
    #[getter]
    fn source(&self) -> &str {
        &self.formula.source
    }

    /// The names of its inputs, in the order that it takes them.
    #[getter]
    fn inputs<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.formula.inputs().iter().map(|name| name.key.bind(py)))
    }

    /// The names of its results, in order. A derivative is named as `dy/dx`.
    #[getter]
    fn outputs<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.formula.output_names.get().unwrap_or(&self.formula.options.outputs))
    }

    #[getter]
    fn __name__(&self) -> &'static str {
        "numlift_kernel"
    }

    #[getter]
    fn __signature__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let (names, required) =
            (self.formula.names.iter().map(|name| &name.key), self.formula.inputs().len());
        imported!(py, "numlift._signature", "of_kernel").call1((PyTuple::new(py, names)?, required))
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        const MOST_SHOWN: usize = 60;
        let mut characters = self.formula.source.chars();
        let shown = PyString::new(py, &characters.by_ref().take(MOST_SHOWN).collect::<String>()).repr()?;
        Ok(format!("<numlift.Kernel {shown}{}>", if characters.next().is_some() { "..." } else { "" }))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let state = (PICKLE_FORMAT, &self.formula.source, self.formula.options.to_dict(py)?);
        (py.import("numlift")?.getattr("_restore_kernel")?, state).into_pyobject(py)
    }
}

impl Kernel {
    pub fn new(py: Python<'_>, formula: Arc<Formula>) -> Self {
        Self {
            parameters: Parameters::new(py, &formula),
            formula,
            packed: Packed::default(),
            ufunc: Lazy::new(),
            vectorcall: Vectorcall::of::<Self>(),
        }
    }
}
