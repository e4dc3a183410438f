//! What a batch's inputs and outputs are bound to, and the runs over that.

use numlift::{CancelToken, ErrorKind, Input, Output, Program, Role, Value};

use crate::array::Array;
use crate::error::{Failure, Result};

#[derive(Clone)]
pub enum Source {
    Value(Value),
    Array(Array),
    Accumulator(Array),
}

pub struct Bindings {
    program: Program,
    inputs: Vec<Option<Source>>,
    outputs: Vec<Option<Array>>,
    pub first_row: Option<u64>,
}

fn position<'a>(role: &str, name: &str, mut names: impl Iterator<Item = &'a str>) -> Result<usize> {
    let missing = || Failure::argument(format!("the program has no {role} `{name}`"));
    names.position(|other| other == name).ok_or_else(missing)
}

impl Bindings {
    pub fn new(program: Program) -> Self {
        let (inputs, outputs) = (vec![None; program.inputs().len()], vec![None; program.outputs().len()]);
        Self { program, inputs, outputs, first_row: None }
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
    pub unsafe fn run(&self, rows: Option<usize>, token: &CancelToken) -> Result<()> {
        let column = rows.as_ref().map(std::slice::from_ref);
        // SAFETY: the caller vouches for the memory.
        let mut batch = unsafe { self.with_inputs(column) }?;
        let mut shapes = None;
        if let Some(shape) = column {
            batch.shape(shape);
            // A reduction's column is one row, and that is written after all others are read.
            match self.program.is_reduction() {
                true => shapes = Some(batch.shapes()?),
                false => _ = batch.refuse_overlap(),
            }
        }
        for (position, (output, array)) in self.program.outputs().iter().zip(&self.outputs).enumerate() {
            if let Some(array) = array {
                let column = match &shapes {
                    Some(shapes) => shapes.output(position).strip_suffix(shapes.own_shape(position)),
                    None => column.map(|rows| if output.is_shared() { &[] } else { rows }),
                };
                // SAFETY: as above.
                batch.output(position, unsafe { array.view_mut(output.name(), column) }?);
            }
        }
        if let Some(row) = self.first_row {
            batch.first_row(row);
        }

        let outcome = batch.cancel(token).run();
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
                    let is_shared = input.role() == Role::RowArray && input.is_parameter();
                    let column = if is_shared { Some(&[][..]) } else { column };
                    // SAFETY: the caller vouches for the memory.
                    batch.input(position, unsafe { array.view(input.name(), column) }?)
                }
                Some(Source::Accumulator(array)) => {
                    // SAFETY: as above, and the run refuses one that overlaps another array.
                    batch.accumulator(position, unsafe { array.view_mut(input.name(), None) }?)
                }
            };
        }
        Ok(batch)
    }
}
