//! A program for one row, whose outputs go into one array.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use numlift::Type;
use pyo3::intern;
use pyo3::prelude::*;

use super::row::Row;
use crate::arrays::{Array, writable_floats};
use crate::call::{Gil, call_variant, check_outputs};
use crate::errors::exception;
use crate::formula::{Formula, Variant};

pub struct RowCode {
    variant: Arc<Variant>,
    /// Of the outputs.
    pub len: usize,
    /// If any output is.
    pub is_complex: bool,
    /// The numbers that a single call gives: one for each real output, and two for each complex one.
    slots: usize,
    /// The first call makes the machine code.
    has_run: AtomicBool,
}

impl RowCode {
    pub fn new(variant: Arc<Variant>) -> PyResult<Self> {
        let outputs = variant.program.outputs();
        check_outputs(outputs)?;
        let (len, complex) =
            (outputs.len(), outputs.iter().filter(|output| output.ty() == Type::Complex).count());
        Ok(Self { variant, len, is_complex: complex > 0, slots: len + complex, has_run: false.into() })
    }

    /// Says whether it could write straight into `out`. If not, it has done nothing.
    #[inline]
    pub fn run_into(&self, formula: &Formula, row: &Row, out: &Bound<'_, PyAny>) -> PyResult<bool> {
        let is_direct = row.is_numbers() && !formula.may_draw && !self.is_complex;
        match writable_floats(out).filter(|floats| is_direct && floats.len() == self.len) {
            // SAFETY: the array is alive and writable, and the row is a copy.
            Some(mut floats) => self.call_once(out.py(), row, unsafe { floats.as_mut() }).map(|()| true),
            None => Ok(false),
        }
    }

    /// Gives a new array.
    #[inline]
    pub fn run<'py>(&self, py: Python<'py>, formula: &Formula, row: &Row) -> PyResult<Array<'py>> {
        let mut result = Array::allocate(py, &[self.len], None, self.is_complex)?;
        if row.is_numbers() && !formula.may_draw {
            // SAFETY: the array was just made.
            let parts = unsafe { result.parts_mut() };
            self.call_once(py, row, &mut parts[..self.slots])?;
            if self.slots < parts.len() {
                self.promote(parts);
            }
        } else if self.len > 0 {
            let whole = result.object.as_any();
            // With several outputs, an array's first axis runs over them. A lone output has no such axis.
            let out = if self.len == 1 {
                whole.call_method1(intern!(py, "reshape"), ((),))?
            } else {
                whole.clone()
            };
            call_variant(py, formula, &self.variant, &mut row.arguments(formula), &out)?;
        }
        Ok(result)
    }

    #[inline]
    fn call_once(&self, py: Python<'_>, row: &Row, results: &mut [f64]) -> PyResult<()> {
        let (gil, program, numbers) = (Gil::new(py), &self.variant.program, &row.numbers[..]);
        let is_first = !self.has_run.load(Relaxed);
        let outcome = gil.allow(is_first, || program.eval_into_until(numbers, results, &|| gil.poll()))?;
        if is_first {
            self.has_run.store(true, Relaxed);
        }
        outcome.map_err(|error| exception(py, &error, None))
    }

    /// Gives each real output an imaginary part. It works from the end, since the outputs move up.
    fn promote(&self, parts: &mut [f64]) {
        let mut slot = self.slots;
        for (position, output) in self.variant.program.outputs().iter().enumerate().rev() {
            let is_complex = output.ty() == Type::Complex;
            slot -= 1 + usize::from(is_complex);
            let pair = [parts[slot], if is_complex { parts[slot + 1] } else { 0.0 }];
            parts[2 * position..][..2].copy_from_slice(&pair);
        }
    }
}
