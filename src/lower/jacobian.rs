//! A Jacobian's rows and columns, as the caller names them.

use std::collections::HashMap;

use super::Lowered;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::derivative::{Sparsity, Unknown};
use crate::interface::{Input, Output, Type};
use crate::types::{BY_A_FLOAT, missing};

impl Lowered {
    /// The inputs with these names. It fails unless every output has a derivative by each.
    pub fn unknowns(&self, names: &[String]) -> Result<Vec<Unknown>> {
        if let Some(Output { name, ty, .. }) = self.outputs.iter().find(|output| !output.ty.is_number()) {
            let message = format!("the output {} has no derivative: its type is {ty}", quoted(name));
            return Err(Error::new(ErrorKind::Type, message));
        }
        let inputs = || self.inputs.iter().map(Input::name);
        let positions: HashMap<&str, u32> = inputs().zip(0..).collect();
        let mut is_named = vec![false; self.inputs.len()];
        let mut find = |name: &String| {
            let problem = |what: &str| format!("there is no derivative by {}: {what}", quoted(name));
            let not_an_input = || missing(problem("it is not an input"), name, inputs());
            let &input = positions.get(name.as_str()).ok_or_else(not_an_input)?;
            if std::mem::replace(&mut is_named[input as usize], true) {
                return Err(Error::new(
                    ErrorKind::Name,
                    format!("the input {} is named twice", quoted(name)),
                ));
            }
            match self.inputs[input as usize].ty {
                ty if ty.is_number() && ty.kind().is_float() => {
                    Ok(Unknown { input, is_complex: ty.is_complex() })
                }
                ty => {
                    let error = Error::new(ErrorKind::Type, problem(&format!("its type is {ty}")));
                    Err(if ty.is_number() { error.help(BY_A_FLOAT) } else { error })
                }
            }
        };
        names.iter().map(&mut find).collect()
    }

    /// Makes the stored entries the outputs, under the names that `derivatives` would give them.
    pub fn name_entries(&mut self, sparsity: &Sparsity, names: &[String]) {
        let ty = if sparsity.is_complex { Type::Complex } else { Type::Scalar };
        let mut entries = Vec::with_capacity(sparsity.row_indices.len());
        for (name, bounds) in names.iter().zip(sparsity.column_starts.windows(2)) {
            for &row in &sparsity.row_indices[bounds[0]..bounds[1]] {
                entries.push(Output::new(format!("d{}/d{name}", self.outputs[row].name), ty));
            }
        }
        self.rules.choose_outputs(&sparsity.row_indices);
        (self.outputs, self.has_value) = (entries, false);
    }
}
