//! numexpr's calls: a formula over the caller's variables, compiled once and kept in a cache.

use std::sync::Arc;

use numlift::{Backend, Limits};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::argument::{Argument, Arguments, Reader};
use crate::call::{Reply, call};
use crate::errors::{Error, RunError};
use crate::formula::Formula;
use crate::name::RowShape;
use crate::options::{CallOptions, Options, backend, row_shapes, set_limit, text};
use crate::repeat::Request;
use crate::scope::Scope;
use crate::shared::UnderGil;

/// The formulas that each mode's cache keeps. The least recently used goes first.
const MOST_FORMULAS: usize = 256;

struct Cache {
    /// With the time of each one's last use.
    formulas: FxHashMap<Box<str>, (Arc<Formula>, u64)>,
    time: u64,
}

/// The options of `compile` that `evaluate` takes.
#[derive(Default)]
struct Mode {
    fast: bool,
    typed: bool,
    backend: Backend,
    limits: Limits,
    row_shapes: Vec<(String, RowShape)>,
}

fn cached(py: Python<'_>, source: &str, mode: Mode) -> PyResult<Arc<Formula>> {
    static CACHES: [UnderGil<Cache>; 4] =
        [const { UnderGil::new(Cache { formulas: FxHashMap::with_hasher(FxBuildHasher), time: 0 }) }; 4];
    let cache = &CACHES[usize::from(mode.fast) + 2 * usize::from(mode.typed)];
    {
        let Cache { formulas, time } = &mut *cache.borrow(py);
        *time += 1;
        if let Some((formula, used)) = formulas.get_mut(source)
            && (formula.options.backend, formula.options.limits) == (mode.backend, mode.limits)
            && formula.options.row_shapes == mode.row_shapes
        {
            *used = *time;
            return Ok(formula.clone());
        }
    }
    let formula = uncached(py, source, mode)?;
    let Cache { formulas, time } = &mut *cache.borrow(py);
    if formulas.len() >= MOST_FORMULAS {
        let oldest = formulas.values().map(|&(_, used)| used).min();
        formulas.retain(|_, &mut (_, used)| Some(used) != oldest);
    }
    formulas.insert(source.into(), (formula.clone(), *time));
    Ok(formula)
}

fn uncached(
    py: Python<'_>,
    source: &str,
    Mode { fast, typed, backend, limits, row_shapes }: Mode,
) -> PyResult<Arc<Formula>> {
    Formula::new(py, source, Options { fast, typed, backend, limits, row_shapes, ..Options::default() })
        .map(Arc::new)
}

type Given<'a, 'py> = Option<&'a Bound<'py, PyAny>>;

/// The parameters that `evaluate` and `validate` share.
struct Parameters<'a, 'py> {
    ex: &'a Bound<'py, PyAny>,
    dicts: [Given<'a, 'py>; 2],
    out: Given<'a, 'py>,
    order: Given<'a, 'py>,
    casting: Given<'a, 'py>,
    keywords: Option<&'a Bound<'py, PyDict>>,
}

impl<'py> Parameters<'_, 'py> {
    #[inline]
    fn run(self, reply: Reply) -> PyResult<Bound<'py, PyAny>> {
        let (py, mut options) = (self.ex.py(), CallOptions::default());
        let (mut mode, mut disable_cache) = (Mode::default(), false);
        self.order.map(|order| options.set("order", order)).transpose()?;
        self.casting.map(|casting| options.set("casting", casting)).transpose()?;
        for (key, value) in self.keywords.into_iter().flatten() {
            match text("a keyword", &key)? {
                "fast" => mode.fast = value.is_truthy()?,
                "typed" => mode.typed = value.is_truthy()?,
                "backend" => mode.backend = backend(&value)?,
                "row_shapes" => mode.row_shapes = row_shapes(&value)?,
                "disable_cache" => disable_cache = value.is_truthy()?,
                // numexpr's, with nothing to change here.
                "optimization" | "truediv" => {}
                key if options.set(key, &value)? => {}
                key => set_limit(&mut mode.limits, key, &value)?,
            }
        }
        let formula = if disable_cache { uncached } else { cached }(py, text("ex", self.ex)?, mode)?;
        let result = run(py, &formula, self.dicts, self.out, &options, reply)?;
        if !disable_cache {
            Request::remember(py, formula, options, self.out)?;
        }
        Ok(result)
    }
}

#[inline]
fn run<'py>(
    py: Python<'py>,
    formula: &Formula,
    [locals, globals]: [Given<'_, 'py>; 2],
    out: Given<'_, 'py>,
    options: &CallOptions,
    reply: Reply,
) -> PyResult<Bound<'py, PyAny>> {
    let (scope, mut arguments) = (Scope::new(py, locals, globals)?, Arguments::new());
    let mut reader = Reader::new(formula);
    arguments.extend(formula.names.iter().map(|_| Argument::ABSENT));
    for (name, place) in formula.names.iter().zip(&mut arguments) {
        // If one that is needed is absent, the compiler shows where the source uses it.
        if let Some(value) = scope.find(py, name)? {
            reader.read(&value, name, place)?;
        }
    }
    // One dict of row shapes may serve several formulas, but a misspelt name would change what this one means.
    for idle in &formula.idle_row_shapes {
        if scope.get(&PyString::new(py, idle))?.is_none() {
            formula.check_names("`row_shapes`", std::slice::from_ref(idle))?;
        }
    }
    drop(scope);
    reader.finish(py)?;
    call(py, formula, &arguments, out, options, reply)
}

/// Evaluates a program over arrays, as `numexpr.evaluate` does.
///
/// Names are looked up in `local_dict` and then in `global_dict`, which default to the caller's
/// variables. `order` is the layout of a new result, and `casting` says how far a result may be
/// narrowed to fit `out`. `sanitize` has no effect, since the text never reaches Python's `eval`.
/// The other options are those of `compile` and of a `Kernel`'s call.
#[pyfunction]
#[pyo3(
    signature = (ex, local_dict=None, global_dict=None, out=None, order=None, casting=None, sanitize=None, **keywords),
    text_signature = "(ex, local_dict=None, global_dict=None, out=None, order='K', casting='same_kind', \
                      sanitize=None, *, row_shapes=None, fast=False, typed=False, threads=None, backend=None, shape=None, \
                      seed=None, first_row=None, disable_cache=False, optimization='aggressive', \
                      truediv='auto', **limits)"
)]
#[expect(clippy::too_many_arguments, reason = "the signature is numexpr's")]
pub fn evaluate<'py>(
    ex: &Bound<'py, PyAny>,
    local_dict: Option<&Bound<'py, PyAny>>,
    global_dict: Option<&Bound<'py, PyAny>>,
    out: Option<&Bound<'py, PyAny>>,
    order: Option<&Bound<'py, PyAny>>,
    casting: Option<&Bound<'py, PyAny>>,
    #[allow(unused_variables)] sanitize: Option<&Bound<'py, PyAny>>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    Parameters { ex, dicts: [local_dict, global_dict], out, order, casting, keywords }.run(Reply::Arrays)
}

/// Checks a call of `evaluate` without running it. Returns the error that it would raise, or `None`.
#[pyfunction]
#[pyo3(
    signature = (ex, local_dict=None, global_dict=None, out=None, order=None, casting=None, sanitize=None, **keywords),
    text_signature = "(ex, local_dict=None, global_dict=None, out=None, order='K', casting='same_kind', \
                      sanitize=None, **options)"
)]
#[expect(clippy::too_many_arguments, reason = "the signature is numexpr's")]
pub fn validate<'py>(
    ex: &Bound<'py, PyAny>,
    local_dict: Option<&Bound<'py, PyAny>>,
    global_dict: Option<&Bound<'py, PyAny>>,
    out: Option<&Bound<'py, PyAny>>,
    order: Option<&Bound<'py, PyAny>>,
    casting: Option<&Bound<'py, PyAny>>,
    #[allow(unused_variables)] sanitize: Option<&Bound<'py, PyAny>>,
    keywords: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let parameters = Parameters { ex, dicts: [local_dict, global_dict], out, order, casting, keywords };
    match parameters.run(Reply::Nothing) {
        Err(error) if error.is_instance_of::<Error>(ex.py()) => Ok(error.value(ex.py()).clone().into_any()),
        other => other,
    }
}

/// Repeats the last `evaluate` or `validate` of this thread or asyncio task, with the variables' present values.
#[pyfunction]
#[pyo3(signature = (local_dict=None, global_dict=None))]
pub fn re_evaluate<'py>(
    py: Python<'py>,
    local_dict: Option<&Bound<'py, PyAny>>,
    global_dict: Option<&Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let last = Request::last(py)?;
    let last = last
        .ok_or_else(|| RunError::new_err("this thread or task has made no call of `evaluate` to repeat"))?;
    let (request, out) = (last.get(), last.get().out(py));
    run(py, &request.formula, [local_dict, global_dict], out.as_ref(), &request.options, Reply::Arrays)
}
