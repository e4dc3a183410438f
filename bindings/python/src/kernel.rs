//! `compile`, and the callable that it gives.

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};
use rustc_hash::FxHashMap;

use crate::argument::{Argument, Arguments};
use crate::call::{Reply, call};
use crate::errors::{WrongTypeError, listed};
use crate::formula::Formula;
use crate::options::{CallOptions, Options, text};

/// The version of what `Kernel.__reduce__` stores.
pub const PICKLE_FORMAT: u32 = 1;

/// Checks a program, and returns it as a `Kernel`.
///
/// inputs: the names of the kernel's arguments. The default is the order of their first use.
/// outputs: the variables to return as a tuple, in place of the program's value.
/// derivatives: inputs to differentiate each output by. The derivatives follow the outputs.
/// fast: allows fusing, reordering, reciprocals and twice each function's error bound.
/// threads: the most threads of one call. The default is `get_num_threads()`.
/// seed: makes `random()` and `gauss()` repeatable.
/// backend: 'auto', 'interpreter', 'scalar', 'simd128', 'avx2' or 'avx512'.
/// max_steps: the most loop passes of one row.
#[pyfunction]
#[pyo3(
    signature = (source, inputs=None, **options),
    text_signature = "(source, inputs=None, *, outputs=None, derivatives=None, fast=False, threads=None, \
                      seed=None, backend=None, max_steps=None)"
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
    let positions = formula.names.iter().map(|name| name.text.clone()).zip(0..).collect();
    let required = formula.names.iter().filter(|name| name.is_required).count();
    Ok(Kernel { formula, positions, required })
}

/// A compiled program: `kernel(*inputs, out=None, shape=None, seed=None, first_row=None)`.
///
/// Inputs are arrays, numbers or tables, by position or by name, and the arrays broadcast. Machine
/// code is made for each set of their types on first use. Threads may share a kernel.
#[pyclass(frozen, weakref, module = "numlift")]
pub struct Kernel {
    formula: Formula,
    positions: FxHashMap<String, usize>,
    required: usize,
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
        if count > self.required {
            return Err(self.misuse(&format!("got {count} inputs by position, but takes {}", self.required)));
        }
        let mut arguments = Arguments::new();
        for (value, name) in inputs.iter_borrowed().zip(names) {
            arguments.push(Argument::new(&value, &name.text, name.is_table)?);
        }
        (count..names.len()).for_each(|_| arguments.push(Argument::Absent));

        let (mut out, mut options) = (None, CallOptions::default());
        for (key, value) in keywords.into_iter().flatten() {
            let key = text("a keyword", &key)?;
            // An input takes the keyword of an option, unless it came by position.
            match (self.positions.get(key), key) {
                (Some(&position), _) if position >= count => {
                    arguments[position] = Argument::new(&value, key, names[position].is_table)?;
                }
                (_, "out") => out = Some(value).filter(|out| !out.is_none()),
                (_, "shape" | "seed" | "first_row") => _ = options.set(key, &value)?,
                (Some(_), _) => return Err(self.misuse(&format!("got `{key}` both by position and by name"))),
                (None, _) => return Err(self.misuse(&format!("has no input `{key}`"))),
            }
        }
        let missing =
            || (count..self.required).filter(|&position| matches!(arguments[position], Argument::Absent));
        if missing().next().is_some() {
            return Err(
                self.misuse(&format!("lacks {}", listed(missing().map(|position| &*names[position].text))))
            );
        }
        call(inputs.py(), &self.formula, &mut arguments, out.as_ref(), &options, Reply::Numbers)
    }

    /// The text that it was compiled from.
    #[getter]
    fn source(&self) -> &str {
        &self.formula.source
    }

    /// The names of its inputs, in the order that it takes them.
    #[getter]
    fn inputs<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        PyTuple::new(py, self.input_names())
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
        let state = (PICKLE_FORMAT, &self.formula.source, self.formula.options.to_dict(py)?);
        (py.import("numlift")?.getattr("_restore_kernel")?, state).into_pyobject(py)
    }
}

impl Kernel {
    fn input_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.formula.names[..self.required].iter().map(|name| name.text.as_str())
    }

    #[cold]
    fn misuse(&self, problem: &str) -> PyErr {
        WrongTypeError::new_err(format!(
            "the kernel {problem}; its inputs are {}",
            listed(self.input_names())
        ))
    }
}
