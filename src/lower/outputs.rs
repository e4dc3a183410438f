//! Runs the main program, and collects what the caller has asked for.

use smallvec::smallvec;

use super::array::{Array, Operand, Source as Elements};
use super::datum::Datum;
use super::frame::Lowerer;
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::{Outcome, Values};
use crate::interface::Output;
use crate::types::shape::fixed_size;
use crate::types::{Dtype, Source, Ty};

impl<'g> Lowerer<'g> {
    pub fn program(&mut self) -> Result<(Vec<Output>, Vec<Outcome>)> {
        let (checked, value) = (self.checked, self.run(&[])?);
        let mut results = Vec::new();
        for wanted in &checked.outputs {
            let value = match wanted.source {
                Source::Value => value.clone(),
                Source::Variable(variable) if wanted.ty.is_array() => self.home(variable)?.into(),
                Source::Variable(variable) => self.read(self.frame.cell(variable), wanted.ty).into(),
                Source::Input(input) => self.input(input)?,
            };
            let output = Output::new(wanted.name.clone(), wanted.ty.public().expect("an output has a type"));
            results.push((
                Output { shape: checked.lengths(wanted.ty).to_vec(), ..output },
                wanted.ty.dtype(),
                value,
            ));
        }
        for (position, wanted) in checked.outputs.iter().enumerate() {
            for &input in &checked.derivatives {
                let dtype = wanted.ty.dtype().promote(checked.input_types[input].dtype());
                let derivative = self.by_input(&results[position].2, input, dtype, Span::default())?;
                let (ty, shape) =
                    (Ty::Number(dtype).public().expect("it is a number"), derivative.lengths().to_vec());
                let ty = ty.array().filter(|_| !shape.is_empty()).unwrap_or(ty);
                let name = format!("d{}/d{}", wanted.name, checked.inputs[input].name);
                results.push((Output { shape, ..Output::new(name, ty) }, dtype, derivative));
                self.builder.check_size()?;
            }
        }
        let (mut outputs, mut outcomes) = (Vec::new(), Vec::new());
        for (output, dtype, value) in results {
            outcomes.push(match value {
                Operand::Single(Datum::Handle(handle)) => Outcome::Parts(smallvec![handle.value]),
                Operand::Single(number) => Outcome::Parts(number.parts_as(dtype).collect()),
                Operand::Array(array) => {
                    self.array_outcome(array, &output.shape, dtype.strong(), &outcomes)?
                }
            });
            outputs.push(output);
        }
        self.builder.check_size().map(|()| (outputs, outcomes))
    }

    fn array_outcome(
        &mut self,
        array: Array<'g>,
        lengths: &[Count],
        dtype: Dtype,
        earlier: &[Outcome],
    ) -> Result<Outcome> {
        let own_memory = match array.source {
            Elements::Memory(id) if self.held.is_local(id) && !earlier.contains(&Outcome::Array(id)) => {
                Some(id)
            }
            _ => None,
        };
        // Only a list can be a result of reductions, which has fewer rows than the inputs.
        let is_gradient = own_memory.is_some_and(|id| self.held.gradients.contains(&id));
        let may_be_reduced = self.reduces_arrays && fixed_size(lengths).is_some() && !is_gradient;
        if may_be_reduced || (own_memory.is_none() && self.is_small(lengths)) {
            let elements = self.elements(&array.into(), lengths)?;
            return Ok(Outcome::Parts(
                elements.iter().flat_map(|element| element.parts_as(dtype)).collect::<Values>(),
            ));
        }
        if let Some(id) = own_memory {
            return Ok(Outcome::Array(id));
        }
        self.held.stop_reusing();
        let copy = self.scratch(lengths, dtype, false)?;
        self.copy(&copy, &array.into())?;
        Ok(Outcome::Array(copy.whole_memory().expect("it is in memory")))
    }
}
