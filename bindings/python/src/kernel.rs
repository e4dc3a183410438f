//! `compile`, and the callable that it gives.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyDict, PyString, PyTuple};
use rustc_hash::FxHashMap;

use crate::argument::{Argument, Arguments, Reader};
use crate::call::{Reply, call};
use crate::errors::listed;
use crate::formula::Formula;
use crate::low_level::low_level;
use crate::options::{self, CallOptions, Options, text};
use crate::packed::{Jacobian, Packed};
use crate::ufunc::{formula_of, new_ufunc};

/// The latest version of what `Kernel.__reduce__` stores.
pub const PICKLE_FORMAT: u32 = 2;
/// Version 2 only adds options. A kernel that uses none of them is stored for earlier releases too.
const OPTIONS_OF_FORMAT_1: usize = 8;

/// Checks a program, and returns it as a `Kernel`.
///
/// inputs: the names of the kernel's arguments. The default is the order of their first use.
/// outputs: the variables to return as a tuple, in place of the program's value.
/// derivatives: inputs to differentiate each output by. The derivatives follow the outputs.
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
    text_signature = "(source, inputs=None, *, outputs=None, derivatives=None, fast=False, typed=False, \
                      threads=None, seed=None, backend=None, max_steps=None, max_source_bytes=None, \
                      max_nesting=None, max_operations=None, max_array_bytes=None)"
)]
pub fn compile(
    source: &Bound<'_, PyAny>,
    inputs: Option<&Bound<'_, PyAny>>,
    options: Option<&Bound<'_, PyDict>>,
) -> PyResult<Kernel> {
    let (py, mut parsed) = (source.py(), Options::default());
    inputs.map(|inputs| parsed.set("inputs", inputs)).transpose()?;
    for (name, value) in options.into_iter().flatten() {
        parsed.set(text("a keyword", &name)?, &value)?;
    }
    let formula = Formula::new(py, text("source", source)?, parsed)?;
    formula.check(py)?;
    Ok(Kernel::new(Arc::new(formula)))
}

/// A kernel like the one that a ufunc came from, for pickling.
#[pyfunction(name = "_kernel_of")]
pub fn kernel_of(ufunc: &Bound<'_, PyAny>) -> PyResult<Option<Kernel>> {
    Ok(formula_of(ufunc)?.map(Kernel::new))
}

/// A compiled program: `kernel(*inputs, out=None, shape=None, seed=None, first_row=None)`.
///
/// Inputs are arrays, numbers or tables, by position or by name, and the arrays broadcast. Machine
/// code is made for each set of their types on first use. Threads may share a kernel.
#[pyclass(frozen, weakref, module = "numlift")]
pub struct Kernel {
    pub formula: Arc<Formula>,
    /// By the inputs' names, and by those names as Python stores them.
    positions: FxHashMap<String, usize>,
    packed: Packed,
    ufunc: PyOnceLock<Py<PyAny>>,
}

#[pymethods]
impl Kernel {
    #[pyo3(signature = (*inputs, **keywords))]
    fn __call__<'py>(
        &self,
        inputs: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (names, count) = (&self.formula.names, inputs.len());
        let required = self.formula.inputs().len();
        if count > required {
            return Err(self
                .formula
                .misuse(&format!("got {count} inputs by position, but takes {required}")));
        }
        let (mut arguments, mut reader) = (Arguments::with_capacity(names.len()), Reader::new(&self.formula));
        for (value, name) in inputs.iter_borrowed().zip(names) {
            arguments.push(reader.read(&value, name)?);
        }
        (count..names.len()).for_each(|_| arguments.push(Argument::Absent));

        let (mut out, mut options) = (None, CallOptions::default());
        for (key, value) in keywords.into_iter().flatten() {
            let key = text("a keyword", &key)?;
            // An input takes the keyword of an option, unless it came by position.
            match (self.positions.get(key), key) {
                (Some(&position), _) if position >= count => {
                    arguments[position] = reader.read(&value, &names[position])?;
                }
                (_, "out") => out = Some(value).filter(|out| !out.is_none()),
                (_, "shape" | "seed" | "first_row") => _ = options.set(key, &value)?,
                (Some(_), _) => {
                    return Err(self.formula.misuse(&format!("got `{key}` both by position and by name")));
                }
                (None, _) => return Err(self.formula.misuse(&format!("has no input `{key}`"))),
            }
        }
        let missing =
            || (count..required).filter(|&position| matches!(arguments[position], Argument::Absent));
        if missing().next().is_some() {
            return Err(self
                .formula
                .misuse(&format!("lacks {}", listed(missing().map(|position| &*names[position].text)))));
        }
        reader.finish(inputs.py())?;
        call(inputs.py(), &self.formula, &arguments, out.as_ref(), &options, Reply::Numbers)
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
        Jacobian::new(this.get().formula.clone(), this.clone().into_any().unbind(), names, sparse)
    }

    /// The kernel as a `numpy.ufunc`, through which masked arrays, pandas, xarray and Polars keep their
    /// labels and nulls. A kernel that reduces, draws or takes a table has none.
    #[getter]
    fn ufunc(&self, py: Python<'_>) -> PyResult<&Py<PyAny>> {
        self.ufunc.get_or_try_init(py, || {
            py.import("numlift._ufunc_pickling")?;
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

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        const MOST_SHOWN: usize = 60;
        let mut characters = self.formula.source.chars();
        let shown = PyString::new(py, &characters.by_ref().take(MOST_SHOWN).collect::<String>()).repr()?;
        Ok(format!("<numlift.Kernel {shown}{}>", if characters.next().is_some() { "..." } else { "" }))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let options = self.formula.options.to_dict(py)?;
        let format = if options.len() == OPTIONS_OF_FORMAT_1 { 1 } else { PICKLE_FORMAT };
        let state = (format, &self.formula.source, options);
        (py.import("numlift")?.getattr("_restore_kernel")?, state).into_pyobject(py)
    }
}

impl Kernel {
    pub fn new(formula: Arc<Formula>) -> Self {
        let names = || formula.names.iter().zip(0..);
        let aliases =
            names().filter_map(|(name, position)| Some((name.alias.as_ref()?.to_string(), position)));
        let positions =
            aliases.chain(names().map(|(name, position)| (name.text.clone(), position))).collect();
        Self { formula, positions, packed: Packed::default(), ufunc: PyOnceLock::new() }
    }
}
