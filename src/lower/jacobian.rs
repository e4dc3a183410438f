//! A Jacobian's rows and columns, as the caller names them. Each element of an array has one, in C order.

use std::collections::HashMap;

use super::Lowered;
use crate::array::count::Count;
use crate::array::shape::index_at;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::derivative::{Rows, Sparsity, Unknown};
use crate::interface::{Input, Output, Role, Type};
use crate::limits::Limit;
use crate::types::{BY_A_FLOAT, missing};

impl Lowered {
    /// The rows of each output. It fails unless all have derivatives, and there are at `most` so many.
    pub fn matrix_rows(&self, mut most: usize) -> Result<Vec<Rows>> {
        let mut rows = |Output { name, ty, shape, .. }: &Output| {
            if *ty == Type::Handle {
                let message = format!("the output {} has no derivative: its type is {ty}", quoted(name));
                return Err(Error::new(ErrorKind::Type, message));
            }
            let count = counted(Count::product(shape).constant(), name, &mut most)?;
            Ok(Rows { count, kind: ty.kind(), is_complex: ty.number().is_complex() })
        };
        self.outputs.iter().map(&mut rows).collect()
    }

    /// The numbers in the inputs with these names, under the same conditions.
    pub fn unknowns(&self, names: &[String], mut most: usize) -> Result<Vec<Unknown>> {
        let inputs = || self.inputs.iter().map(Input::name);
        let positions: HashMap<&str, usize> = inputs().zip(0..).collect();
        let (mut is_named, mut unknowns) = (vec![false; self.inputs.len()], Vec::new());
        for name in names {
            let problem = |what: &str| format!("there is no derivative by {}: {what}", quoted(name));
            let not_an_input = || missing(problem("it is not an input"), name, inputs());
            let &input = positions.get(name.as_str()).ok_or_else(not_an_input)?;
            if std::mem::replace(&mut is_named[input], true) {
                return Err(Error::new(
                    ErrorKind::Name,
                    format!("the input {} is named twice", quoted(name)),
                ));
            }
            let own @ Input { ty, role, .. } = &self.inputs[input];
            if *role == Role::Accumulator {
                return Err(Error::new(ErrorKind::Type, problem("it is an accumulator")));
            } else if *ty == Type::Handle || !ty.kind().is_float() {
                let error = Error::new(ErrorKind::Type, problem(&format!("its type is {ty}")));
                return Err(if *ty == Type::Handle { error } else { error.help(BY_A_FLOAT) });
            }
            unknowns.extend(
                (0..counted(own.len(), name, &mut most)?).map(|position| Unknown { input, position }),
            );
        }
        Ok(unknowns)
    }

    /// Makes the stored entries the outputs, under the names that `derivatives` gives to those of numbers.
    pub fn name_entries(&mut self, sparsity: &Sparsity, rows: &[Rows], unknowns: &[Unknown]) {
        let ty = if sparsity.is_complex { Type::Complex } else { Type::Scalar };
        let numbers =
            rows.iter().enumerate().flat_map(|(output, rows)| (0..rows.count).map(move |at| (output, at)));
        let numbers: Vec<(usize, usize)> = numbers.collect();
        let (mut entries, mut likes) = (Vec::new(), Vec::new());
        for (&Unknown { input, position }, bounds) in unknowns.iter().zip(sparsity.column_starts.windows(2)) {
            let by = element_name(&self.inputs[input].name, &self.inputs[input].shape, position);
            for &row in &sparsity.row_indices[bounds[0]..bounds[1]] {
                let (output, position) = numbers[row];
                let of = element_name(&self.outputs[output].name, &self.outputs[output].shape(), position);
                entries.push(Output::new(format!("d{of}/d{by}"), ty));
                likes.push(output);
            }
        }
        self.rules.choose_outputs(&likes);
        (self.outputs, self.has_value) = (entries, false);
    }
}

/// Takes the count of an array's elements from those that are `left`.
fn counted(count: Option<usize>, name: &str, left: &mut usize) -> Result<usize> {
    let count = count.ok_or_else(|| {
        let message =
            format!("a matrix of derivatives has a fixed size, but a length of {} is open", quoted(name));
        Error::new(ErrorKind::Type, message)
            .help("give its lengths, or the shape of its data")
            .needs_fixed_lengths()
    })?;
    *left = left.checked_sub(count).ok_or_else(|| {
        let message =
            format!("the matrix is too large: with {}, it passes the limit on operations", quoted(name));
        Error::past(Limit::GraphNodes, message)
    })?;
    Ok(count)
}

fn element_name(name: &str, shape: &[Option<usize>], position: usize) -> String {
    let shape: Vec<usize> = shape.iter().flatten().copied().collect();
    let indices: Vec<String> = index_at(position, &shape).iter().map(usize::to_string).collect();
    if shape.is_empty() { name.into() } else { format!("{name}[{}]", indices.join(", ")) }
}
