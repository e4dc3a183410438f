//! Runs the main program, and collects what the caller has asked for.

use smallvec::smallvec;

use super::datum::Datum;
use super::frame::Lowerer;
use crate::error::{Result, Span};
use crate::graph::{Outcome, Storage};
use crate::interface::Output;
use crate::types::{Source, Ty};

impl<'g> Lowerer<'g> {
    pub fn program(&mut self) -> Result<(Vec<Output>, Vec<Outcome>)> {
        let (checked, value) = (self.checked, self.run(&[])?);
        let (mut outputs, mut data) = (Vec::new(), Vec::new());
        for wanted in &checked.outputs {
            outputs.push(Output::new(wanted.name.clone(), wanted.ty.public().expect("an output has a type")));
            data.push(match wanted.source {
                Source::Value => value,
                Source::Variable(variable) => self.read_variable(variable, wanted.ty),
                Source::Input(input) => self.input(input),
            });
        }
        for (position, wanted) in checked.outputs.iter().enumerate() {
            for &input in &checked.derivatives {
                let x = self.input(input).number();
                let dtype = wanted.ty.dtype().promote(Ty::from(&checked.inputs[input]).dtype());
                let derivative = self.derivative(data[position].cast(dtype).number(), x, Span::default());
                let ty = Ty::Number(dtype).public().expect("a number has a type");
                outputs.push(Output::new(format!("d{}/d{}", wanted.name, checked.inputs[input].name), ty));
                data.push(Datum::Number(derivative));
                self.builder.check_size()?;
            }
        }
        let outcomes =
            data.into_iter().zip(&outputs).map(|(datum, output)| self.outcome(datum, output)).collect();
        self.builder.check_size().map(|()| (outputs, outcomes))
    }

    fn outcome(&self, datum: Datum<'g>, output: &Output) -> Outcome {
        match datum {
            Datum::Handle(handle) => Outcome::Parts(smallvec![handle.value]),
            Datum::Array(array) => Outcome::Array(array.id),
            // An array that is declared after an endless loop.
            Datum::Nothing => Outcome::Array(self.builder.add_array(Storage::Constant([].into()))),
            _ => Outcome::Parts(datum.parts_as(Ty::from(output.ty).dtype()).collect()),
        }
    }
}
