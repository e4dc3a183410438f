//! A program for one row, whose outputs go into one array.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numlift::{ElementType, Output, Role, Type};
use pyo3::prelude::*;

use super::row::Row;
use crate::arrays::{Array, writable_floats};
use crate::call::{Call, Gil, joined_element};
use crate::errors::exception;
use crate::formula::Formula;
use crate::loss::Loss;
use crate::options::CallOptions;
use crate::variant::Variant;

pub struct RowCode {
    pub variant: Arc<Variant>,
    /// What holds all the outputs.
    element: ElementType,
    /// Absent where `Program::eval_into` does not serve. A draw needs an ordinary call's seed.
    direct: Option<Direct>,
    /// The first call makes the machine code.
    has_run: AtomicBool,
}

/// The counts of what `Program::eval_into` takes and gives.
#[derive(Clone, Copy)]
struct Direct {
    arguments: usize,
    slots: usize,
    /// The outputs' elements. A complex one fills two slots.
    len: usize,
}

impl AsRef<Self> for RowCode {
    fn as_ref(&self) -> &Self {
        self
    }
}

impl RowCode {
    pub fn new(py: Python<'_>, formula: &Formula, variant: Arc<Variant>) -> PyResult<Self> {
        let (program, inputs, outputs) =
            (&variant.program, variant.program.inputs(), variant.program.outputs());
        let direct = || {
            let has_table = inputs.iter().any(|input| input.role() == Role::Table);
            if program.draws() || program.accumulates() || has_table || formula.cells.whole_inputs > 0 {
                return None;
            }
            Some(Direct {
                arguments: inputs.iter().map(|input| slots(input.ty(), input.shape())).sum::<Option<_>>()?,
                slots: outputs.iter().map(|output| slots(output.ty(), &output.shape())).sum::<Option<_>>()?,
                len: outputs.iter().map(|output| elements(&output.shape())).sum::<Option<_>>()?,
            })
        };
        Ok(Self { element: joined_element(py, outputs)?, direct: direct(), variant, has_run: false.into() })
    }

    /// A row array that is complex only in part has fewer numbers than the program takes.
    #[inline]
    fn direct_for(&self, row: &Row<'_>) -> Option<Direct> {
        self.direct.filter(|direct| direct.arguments == row.numbers.len())
    }

    /// Fails if the row has lost what the program needs.
    #[inline]
    pub fn check(&self, py: Python<'_>, row: &Row<'_>) -> PyResult<()> {
        let check = |&(input, loss): &(usize, Loss)| loss.check(&self.variant.program, input);
        row.losses.iter().try_for_each(check).map_err(|error| exception(py, &error))
    }

    /// Says whether it could write straight into `out`. If not, it has done nothing.
    #[inline]
    pub fn run_into(&self, row: &Row<'_>, out: &Bound<'_, PyAny>) -> PyResult<bool> {
        let len = self.direct_for(row).and(self.real_outputs());
        let floats = writable_floats(out).filter(|floats| len == Some(floats.len()));
        let Some(mut floats) = floats else { return Ok(false) };
        // SAFETY: the array is alive and writable, and the row is a copy.
        let results = unsafe { floats.as_mut() };
        self.call_once(out.py(), &row.numbers, results).map(|()| true)
    }

    /// Gives a new array.
    #[inline]
    pub fn run<'py>(&self, py: Python<'py>, formula: &Formula, row: &Row<'py>) -> PyResult<Array<'py>> {
        let Some(Direct { slots, len, .. }) = self.direct_for(row) else {
            let (arguments, options) = (&row.arguments(py, formula)?, &CallOptions::default());
            return Call { py, formula, variant: &self.variant, arguments, options, part: None }
                .run_joined(&[]);
        };
        let result = Array::allocate(py, self.element, &[len], None)?;
        let len = len << u8::from(self.element.is_complex());
        // SAFETY: the array is new and aligned. Since there are slots, its parts are `f64`.
        let parts = unsafe { std::slice::from_raw_parts_mut(result.data().cast(), len) };
        self.call_once(py, &row.numbers, &mut parts[..slots])?;
        if slots < len {
            promote(self.variant.program.outputs(), parts, slots);
        }
        Ok(result)
    }

    /// The count of the outputs' elements, if `call_once` gives one number for each.
    #[inline]
    pub fn real_outputs(&self) -> Option<usize> {
        self.direct.filter(|direct| direct.slots == direct.len).map(|direct| direct.len)
    }

    #[inline]
    pub fn call_once(&self, py: Python<'_>, numbers: &[f64], results: &mut [f64]) -> PyResult<()> {
        let (gil, program) = (Gil::new(py), &self.variant.program);
        let is_first = !self.has_run.load(Relaxed);
        let outcome = gil.allow(is_first, || program.eval_into_until(numbers, results, &|| gil.poll()))?;
        if is_first {
            self.has_run.store(true, Relaxed);
        }
        outcome.map_err(|error| exception(py, &error))
    }
}

fn elements(shape: &[Option<usize>]) -> Option<usize> {
    shape.iter().copied().product()
}

/// The `f64` numbers that make up such a value, if it is made of those.
fn slots(ty: Type, shape: &[Option<usize>]) -> Option<usize> {
    match ty.element()? {
        ElementType::Float64 => elements(shape),
        ElementType::Complex128 => Some(2 * elements(shape)?),
        _ => None,
    }
}

/// Gives each real element an imaginary part. It works from the end, since the elements move up.
fn promote(outputs: &[Output], parts: &mut [f64], mut slot: usize) {
    let mut end = parts.len();
    for output in outputs.iter().rev() {
        let is_complex = output.ty().element() == Some(ElementType::Complex128);
        for _ in 0..elements(&output.shape()).unwrap_or(0) {
            (slot, end) = (slot - 1 - usize::from(is_complex), end - 2);
            let pair = [parts[slot], if is_complex { parts[slot + 1] } else { 0.0 }];
            parts[end..][..2].copy_from_slice(&pair);
        }
    }
}
