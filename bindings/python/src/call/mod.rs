//! One call: from its arguments to its batches, and from those to its result.

mod general;
mod gil;
mod plain;
mod run;
mod targets;

use pyo3::prelude::*;

use crate::argument::Argument;
use crate::formula::{Formula, Variant};
use crate::options::CallOptions;
pub use gil::{Gil, with_gil};
use run::Run;
use targets::Targets;
pub use targets::check_outputs;

/// What the caller wants back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reply {
    /// As from a ufunc: where there are no dimensions, a number.
    Numbers,
    /// As from numexpr: always an array.
    Arrays,
    /// Only the checks: no row is run.
    Nothing,
}

/// There is an argument for each of the formula's names.
pub fn call<'py>(
    py: Python<'py>,
    formula: &Formula,
    arguments: &mut [Argument<'py>],
    out: Option<&Bound<'py, PyAny>>,
    options: &CallOptions,
    reply: Reply,
) -> PyResult<Bound<'py, PyAny>> {
    let variant = formula.variant(py, arguments)?;
    run(py, Run { formula, variant: &variant, options }, arguments, out, reply)
}

/// A call with no options, whose program the caller has chosen.
pub fn call_variant<'py>(
    py: Python<'py>,
    formula: &Formula,
    variant: &Variant,
    arguments: &mut [Argument<'py>],
    out: &Bound<'py, PyAny>,
) -> PyResult<()> {
    run(py, Run { formula, variant, options: &CallOptions::default() }, arguments, Some(out), Reply::Arrays)
        .map(drop)
}

#[inline]
fn run<'py>(
    py: Python<'py>,
    run: Run<'_>,
    arguments: &mut [Argument<'py>],
    out: Option<&Bound<'py, PyAny>>,
    reply: Reply,
) -> PyResult<Bound<'py, PyAny>> {
    let (program, gives_tuple) = (&run.variant.program, run.formula.options.gives_tuple());
    let mut targets = Targets::new();
    targets.find(out, program.outputs(), gives_tuple, run.options.casting)?;
    if reply == Reply::Nothing {
        return general::prepare(py, run, arguments, &mut targets).map(|_| py.None().into_bound(py));
    }
    if !plain::run(py, run, arguments, &mut targets)? {
        general::run(py, run, arguments, &mut targets)?;
    }
    targets.finish(py, gives_tuple, reply == Reply::Numbers)
}

/// The arguments that are the program's inputs, in its order.
#[inline]
fn supplied<'a, 'py>(arguments: &'a [Argument<'py>]) -> impl Iterator<Item = &'a Argument<'py>> {
    arguments.iter().filter(|argument| !matches!(argument, Argument::Absent))
}
