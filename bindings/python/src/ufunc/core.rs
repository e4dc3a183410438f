//! The core dimensions of a generalised ufunc: the axes of each operand that belong to one row.
//!
//! NumPy numbers the dimensions as their names first appear in the signature. So in `(3,n0),(3)->(n0)` the
//! operands have the dimensions `[0, 1]`, `[0]` and `[1]`, and a loop is told two lengths.

use std::ops::Range;

use numlift::{Program, View};
use pyo3::prelude::*;

use crate::arrays::Shape;
use crate::errors::{ArgumentError, exception, tuple_text};
use crate::formula::Formula;
use crate::kind::Kind;
use crate::variant::Signature;

/// Stands for an open length until the data shows it. With 3, `cross` compiles.
pub const SAMPLE_LENGTH: usize = 3;

pub struct Core {
    /// The dimension of each core axis, operand by operand.
    axes: Vec<usize>,
    /// Where each operand starts among those, and then their count.
    starts: Vec<usize>,
    /// Each dimension's length, unless it is open.
    fixed: Vec<Option<usize>>,
    /// Lengths that the program is known to compile for.
    pub sample: Vec<usize>,
    inputs: usize,
    /// Those of a program that compiles. The shapes are alike for all kinds.
    kinds: Vec<Kind>,
}

impl Core {
    /// That of a plain ufunc.
    pub fn of_numbers(operands: usize) -> Self {
        let (axes, fixed, sample, kinds) = Default::default();
        Self { axes, starts: vec![0; operands + 1], fixed, sample, inputs: 0, kinds }
    }

    pub fn new(formula: &Formula, (signature, program): &(Signature, Program)) -> Self {
        let mut core =
            Self { inputs: formula.inputs().len(), kinds: signature.kinds.clone(), ..Self::of_numbers(0) };
        for name in formula.inputs() {
            name.row_shape().iter().for_each(|&len| core.add_axis(len));
            core.starts.push(core.axes.len());
        }
        // A length that came from sample data says nothing of other data.
        let is_general = signature.data_shapes.is_empty();
        for output in program.outputs() {
            for (axis, len) in output.shape().into_iter().enumerate() {
                match output.same_length_as(axis) {
                    Some((input, axis)) => core.axes.push(core.axes[core.starts[input] + axis]),
                    None => core.add_axis(len.filter(|_| is_general)),
                }
            }
            core.starts.push(core.axes.len());
        }
        core
    }

    fn add_axis(&mut self, len: Option<usize>) {
        // A signature cannot have the length 0.
        let fixed = len.filter(|&len| len > 0);
        let known = fixed.and_then(|_| self.fixed.iter().position(|&other| other == fixed));
        self.axes.push(known.unwrap_or(self.fixed.len()));
        if known.is_none() {
            self.fixed.push(fixed);
            self.sample.push(len.unwrap_or(SAMPLE_LENGTH));
        }
    }

    pub fn operands(&self) -> usize {
        self.starts.len() - 1
    }

    /// The count of all operands' core axes.
    pub fn axes(&self) -> usize {
        self.axes.len()
    }

    pub fn axes_of(&self, operand: usize) -> Range<usize> {
        self.starts[operand]..self.starts[operand + 1]
    }

    pub fn is_open(&self) -> bool {
        self.fixed.contains(&None)
    }

    /// NumPy's signature. A plain ufunc has none.
    pub fn text(&self, inputs: usize) -> Option<String> {
        let name = |&dimension: &usize| match self.fixed[dimension] {
            Some(len) => len.to_string(),
            None => format!("n{}", self.fixed[..dimension].iter().filter(|len| len.is_none()).count()),
        };
        let operand = |operand| {
            format!("({})", self.axes[self.axes_of(operand)].iter().map(name).collect::<Vec<_>>().join(","))
        };
        let side = |operands: Range<usize>| operands.map(operand).collect::<Vec<_>>().join(",");
        (self.axes() > 0).then(|| format!("{}->{}", side(0..inputs), side(inputs..self.operands())))
    }

    /// That of so many rows of an operand, where the dimensions have these lengths.
    pub fn shape(&self, operand: usize, rows: usize, lengths: &[usize]) -> Shape {
        let own = self.axes[self.axes_of(operand)].iter().map(|&dimension| lengths[dimension]);
        [rows].into_iter().chain(own).collect()
    }

    pub fn signature(&self, kinds: Vec<Kind>, lengths: &[usize]) -> Signature {
        let arrays = (0..self.inputs).filter(|&input| !self.axes_of(input).is_empty());
        Signature { kinds, data_shapes: arrays.map(|input| (input, self.shape(input, 0, lengths))).collect() }
    }

    /// Checks the lengths that a call's arrays have shown, and fills in the others, which are -1.
    pub fn settle(&self, py: Python<'_>, formula: &Formula, lengths: &mut [isize]) -> PyResult<()> {
        let known: Vec<usize> = lengths.iter().map(|&len| len.max(0) as usize).collect();
        let program = &formula.variant_for(py, &self.signature(self.kinds.clone(), &known))?.program;
        let mut batch = program.batch();
        for (position, input) in program.inputs().iter().enumerate() {
            let (shape, element) =
                (self.shape(position, 0, &known), input.ty().element().expect("it has numbers"));
            // SAFETY: with no rows, it has no elements.
            batch.input(position, unsafe {
                View::from_raw_parts(std::ptr::dangling(), element, &shape, &vec![0; shape.len()])
            });
        }
        let shapes = batch.shapes().map_err(|error| exception(py, &error))?;
        for (position, output) in program.outputs().iter().enumerate() {
            let (own, axes) = (shapes.own_shape(position), &self.axes[self.axes_of(self.inputs + position)]);
            for (&dimension, &len) in axes.iter().zip(own) {
                lengths[dimension] = if lengths[dimension] < 0 { len as isize } else { lengths[dimension] };
            }
            let given: Shape = axes.iter().map(|&dimension| lengths[dimension] as usize).collect();
            if given[..] != *own {
                let (name, own, given) = (output.name(), tuple_text(own), tuple_text(&given));
                let message =
                    format!("each row's `{name}` has the shape {own}, but the call has room for {given}");
                return Err(ArgumentError::new_err(message));
            }
        }
        Ok(())
    }
}
