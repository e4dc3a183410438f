//! A program for one row, whose outputs go into one array.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numlift::{ElementType, Input, Output, Type};
use pyo3::prelude::*;

use super::row::Row;
use crate::arrays::{Array, Casting, common_element, writable_floats};
use crate::call::{Call, Gil, Reply, element_of_output};
use crate::errors::exception;
use crate::formula::{Formula, Variant};
use crate::loss::Loss;
use crate::options::CallOptions;
use crate::shared::interned;

pub struct RowCode {
    variant: Arc<Variant>,
    /// Of the outputs.
    len: usize,
    /// What holds them all.
    element: ElementType,
    /// The numbers that `Program::eval_into` gives, if it serves. A draw needs an ordinary call's seed.
    slots: Option<usize>,
    /// The first call makes the machine code.
    has_run: AtomicBool,
}

impl RowCode {
    pub fn new(py: Python<'_>, variant: Arc<Variant>) -> PyResult<Self> {
        let (program, outputs) = (&variant.program, variant.program.outputs());
        let elements = outputs.iter().map(element_of_output).collect::<PyResult<Vec<_>>>()?;
        let element =
            elements.into_iter().reduce(|a, b| common_element(py, a, b)).unwrap_or(ElementType::Float64);
        let mut types = program.inputs().iter().map(Input::ty).chain(outputs.iter().map(Output::ty));
        let is_direct = !program.draws() && types.all(|ty| matches!(ty, Type::Scalar | Type::Complex));
        let complex = outputs.iter().filter(|output| output.ty() == Type::Complex).count();
        let (len, slots) = (outputs.len(), is_direct.then_some(outputs.len() + complex));
        Ok(Self { variant, len, element, slots, has_run: false.into() })
    }

    /// Fails if the row has lost what the program needs.
    #[inline]
    pub fn check(&self, py: Python<'_>, row: &Row) -> PyResult<()> {
        let check = |&(input, loss): &(usize, Loss)| loss.check(&self.variant.program, input);
        row.losses.iter().try_for_each(check).map_err(|error| exception(py, &error))
    }

    /// Says whether it could write straight into `out`. If not, it has done nothing.
    #[inline]
    pub fn run_into(&self, row: &Row, out: &Bound<'_, PyAny>) -> PyResult<bool> {
        let floats = writable_floats(out).filter(|floats| self.real_outputs() == Some(floats.len()));
        let Some(mut floats) = floats else { return Ok(false) };
        // SAFETY: the array is alive and writable, and the row is a copy.
        let results = unsafe { floats.as_mut() };
        self.call_once(out.py(), &row.numbers, results).map(|()| true)
    }

    /// Gives a new array.
    #[inline]
    pub fn run<'py>(&self, py: Python<'py>, formula: &Formula, row: &Row) -> PyResult<Array<'py>> {
        let result = Array::allocate(py, self.element, &[self.len], None)?;
        if let Some(slots) = self.slots {
            let len = self.len << u8::from(self.element.is_complex());
            // SAFETY: the array is new and aligned. Since there are slots, its parts are `f64`.
            let parts = unsafe { std::slice::from_raw_parts_mut(result.data().cast(), len) };
            self.call_once(py, &row.numbers, &mut parts[..slots])?;
            if slots < len {
                self.promote(parts, slots);
            }
        } else if self.len > 0 {
            let whole = result.object.as_any();
            // With several outputs, an array's first axis runs over them. A lone output has no such axis.
            let out = if self.len == 1 {
                whole.call_method1(interned!(py, "reshape"), ((),))?
            } else {
                whole.clone()
            };
            let (arguments, options) = (
                &row.arguments(formula),
                &CallOptions { casting: Casting::Unsafe, ..CallOptions::default() },
            );
            Call { py, formula, variant: &self.variant, arguments, options, part: None }
                .run(Some(&out), Reply::Arrays)?;
        }
        Ok(result)
    }

    /// The count of the outputs, if `call_once` gives one number for each.
    #[inline]
    pub fn real_outputs(&self) -> Option<usize> {
        self.slots.filter(|&slots| slots == self.len)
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

    /// Gives each real output an imaginary part. It works from the end, since the outputs move up.
    fn promote(&self, parts: &mut [f64], mut slot: usize) {
        for (position, output) in self.variant.program.outputs().iter().enumerate().rev() {
            let is_complex = output.ty() == Type::Complex;
            slot -= 1 + usize::from(is_complex);
            let pair = [parts[slot], if is_complex { parts[slot + 1] } else { 0.0 }];
            parts[2 * position..][..2].copy_from_slice(&pair);
        }
    }
}
