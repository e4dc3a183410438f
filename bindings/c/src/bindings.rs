//! What a batch's inputs and outputs are bound to, and the runs over that.

use std::ffi::CString;

use numlift::{CancelToken, ErrorKind, Input, Output, Program, Value};

use crate::array::Array;
use crate::error::{Failure, Result, c_string};

#[derive(Clone)]
pub enum Source {
    Value(Value),
    Array(Array),
}

pub struct Bindings {
    program: Program,
    inputs: Vec<Option<Source>>,
    outputs: Vec<Option<Array>>,
    pub first_row: Option<u64>,
    /// Those of the last run.
    pub warnings: Vec<CString>,
}

fn position<'a>(role: &str, name: &str, mut names: impl Iterator<Item = &'a str>) -> Result<usize> {
    let missing = || Failure::argument(format!("the program has no {role} `{name}`"));
    names.position(|other| other == name).ok_or_else(missing)
}

impl Bindings {
    pub fn new(program: Program) -> Self {
        let (inputs, outputs) = (vec![None; program.inputs().len()], vec![None; program.outputs().len()]);
        Self { program, inputs, outputs, first_row: None, warnings: Vec::new() }
    }

    pub fn bind_input(&mut self, name: &str, make: impl FnOnce(&Input) -> Result<Source>) -> Result<()> {
        let position = position("input", name, self.program.inputs().iter().map(Input::name))?;
        self.inputs[position] = Some(make(&self.program.inputs()[position])?);
        Ok(())
    }

    pub fn bind_output(&mut self, name: &str, make: impl FnOnce(&Output) -> Result<Array>) -> Result<()> {
        let position = self.output_position(name)?;
        self.outputs[position] = Some(make(&self.program.outputs()[position])?);
        Ok(())
    }

    fn output_position(&self, name: &str) -> Result<usize> {
        position("output", name, self.program.outputs().iter().map(Output::name))
    }

    /// The shape that the inputs give an output.
    pub fn output_shape(&self, name: &str) -> Result<Vec<usize>> {
        // SAFETY: finding the shapes reads no element.
        let shapes = unsafe { self.with_inputs(None) }?.shapes()?;
        Ok(shapes.output(self.output_position(name)?).to_vec())
    }

    /// Runs so many rows, or else the shape of the arrays. The memory must have those.
    pub unsafe fn run(&mut self, rows: Option<usize>, token: &CancelToken) -> Result<()> {
        self.warnings.clear();
        let column = rows.as_ref().map(std::slice::from_ref);
        // A reduction's column is one row, and that is written after all others are read.
        let is_reduction = self.program.is_reduction();
        let output_column = if is_reduction { column.map(|_| &[][..]) } else { column };
        // SAFETY: the caller vouches for the memory.
        let mut batch = unsafe { self.with_inputs(column) }?;
        for (position, (output, array)) in self.program.outputs().iter().zip(&self.outputs).enumerate() {
            if let Some(array) = array {
                // SAFETY: as above.
                batch.output(position, unsafe { array.view_mut(output.name(), output_column) }?);
            }
        }
        if let Some(shape) = column {
            batch.shape(shape);
            if !is_reduction {
                batch.refuse_overlap();
            }
        }
        if let Some(row) = self.first_row {
            batch.first_row(row);
        }

        let outcome = batch.cancel(token).run();
        let warnings = batch.warnings().iter().map(|warning| c_string(&warning.to_string())).collect();
        drop(batch);
        self.warnings = warnings;
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Cancelled) {
            token.reset();
        }
        Ok(outcome?)
    }

    /// The memory must have the inputs' elements while the batch runs.
    unsafe fn with_inputs(&self, column: Option<&[usize]>) -> Result<numlift::Batch<'_>> {
        let mut batch = self.program.batch();
        for (position, (input, source)) in self.program.inputs().iter().zip(&self.inputs).enumerate() {
            match source {
                None => &mut batch,
                Some(Source::Value(value)) => batch.input(position, value),
                Some(Source::Array(array)) => {
                    // SAFETY: the caller vouches for the memory.
                    batch.input(position, unsafe { array.view(input.name(), column) }?)
                }
            };
        }
        Ok(batch)
    }
}
