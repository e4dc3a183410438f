//! Single calls of programs that take or give arrays.

use std::ptr::with_exposed_provenance;

use super::aligned::zeroed;
use super::context::{Context, Setting};
use super::engine::Engine;
use super::lengths::{Lengths, check_own_shape};
use super::scratch::{Buffers, Scratch};
use super::single::{check_count, check_type, push_slots};
use crate::array::shape::{Shape, packed_strides};
use crate::array::strided::Strided;
use crate::codegen::abi::Geometry;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Outcome;
use crate::interface::{Input, Role, Type};
use crate::runtime::code::float_state::NearestRounding;
use crate::runtime::host::{Table, Value};

type Geometries = smallvec::SmallVec<[Geometry; 4]>;

/// That of an input whose elements are these slots.
fn geometry_of_slots(input: &Input, slots: &[f64]) -> Geometry {
    let (shape, parts): (Shape, _) =
        (input.shape.iter().flatten().copied().collect(), input.ty.number().slots());
    let (strides, element) = (packed_strides(&shape, 0..shape.len(), 8 * parts), input.ty.kind().element());
    Geometry {
        imaginary: 8,
        ..Geometry::new(&Strided::new(slots.as_ptr().expose_provenance(), element, &shape, &strides))
    }
}

/// Adds what a kernel takes for an input that has this geometry, and these words if it is listed.
fn push_array(slots: &mut Vec<u64>, input: &Input, geometry: &Geometry, words: &[f64]) {
    match input.is_listed {
        true => slots.extend(words.iter().map(|word| word.to_bits())),
        false => slots.extend(std::iter::repeat_n(geometry.start as u64, input.slots())),
    }
}

impl Engine {
    /// A call with each element in a place of its own, where some array is not listed. The counts must be right.
    pub(super) fn call_elements(
        &self,
        mut arguments: &[f64],
        mut results: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Result<()> {
        let (mut geometry, Buffers { slots, floats: locals, .. }) =
            (Geometries::new(), &mut *Scratch::take());
        slots.clear();
        for input in self.inputs.iter() {
            let own = arguments.split_off(..input.numbers().unwrap_or(0)).expect("they have been counted");
            geometry.push(if input.ty.is_array() {
                geometry_of_slots(input, own)
            } else {
                Geometry::default()
            });
            match input.ty.is_array() {
                true => push_array(slots, input, &geometry[geometry.len() - 1], own),
                false => slots.extend(own.iter().map(|word| word.to_bits())),
            }
        }
        let (prepared, stop) = (self.prepared()?, || self.is_cancelled() || stop());
        let setting = Setting { geometry: &geometry, ..self.setting(prepared.stage, self.seed.get(), 0) };
        // SAFETY: such a program has no tables, and the geometry is that of arguments that outlive the context.
        let mut context = unsafe { Context::new(setting, &stop, &[], locals.get(setting.local_len())?) };
        // SAFETY: the slots have each input.
        let outcome = unsafe { self.run_slots(&mut context, slots) }.map(|mut given| {
            for outcome in &self.single().graph.outputs {
                let words = words_of(outcome, &context, &mut given);
                results.split_off_mut(..words.len()).expect("they have been counted").copy_from_slice(words);
            }
        });
        outcome.and(context.objects.release())
    }

    pub fn call_values(&self, arguments: &[Value], results: &mut [Value]) -> Result<()> {
        check_count("argument", self.inputs.len(), arguments.len())
            .map_err(|error| self.with_inputs(error))?;
        check_count("result", self.outputs.len(), results.len())?;
        if self.single().deposits {
            let error =
                Error::new(ErrorKind::Argument, "a single call cannot add to an array that all rows share");
            return Err(error.help("use `Program::batch`"));
        }
        let mut geometry = Geometries::new();
        for (input, argument) in self.inputs.iter().zip(arguments) {
            check_type(input, argument)?;
            geometry.extend(self.has_arrays.then(|| geometry_of(input, argument)).transpose()?);
        }
        Lengths(&geometry).check(self, true)?;
        let _rounding = self.calls.needs_nearest.then(NearestRounding::enter);
        let Buffers { words, slots, floats: locals, .. } = &mut *Scratch::take();
        words.clear();
        words.extend(arguments.iter().flat_map(Value::words));
        let setting = self.setting(
            self.prepared()?.stage,
            self.seed.get(),
            arguments.iter().map(Value::table_len).sum(),
        );
        let (setting, stop) = (Setting { geometry: &geometry, ..setting }, || self.is_cancelled());
        // SAFETY: there are words and a geometry for every input, from arguments that outlive the context and have
        // the inputs' types and shapes.
        let mut context = unsafe { Context::new(setting, &stop, words, locals.get(setting.local_len())?) };
        let mut run = || {
            slots.clear();
            for (position, (input, argument)) in self.inputs.iter().zip(arguments).enumerate() {
                match argument {
                    Value::Array(table) => push_array(slots, input, &geometry[position], table.words()),
                    _ => push_slots(slots, input.ty, argument, &mut context)?,
                }
            }
            // SAFETY: the slots have each input.
            let mut given = unsafe { self.run_slots(&mut context, slots) }?;
            for ((output, outcome), result) in
                self.outputs.iter().zip(&self.single().graph.outputs).zip(&mut *results)
            {
                let words = words_of(outcome, &context, &mut given);
                let word = |position: usize| words.get(position).map_or(0, |word| word.to_bits());
                *result = match output.ty {
                    Type::Handle => context.objects.handle(word(0)).unwrap_or_default().into(),
                    ty if ty.is_number() => Value::from_words(ty, [word(0), word(1)]),
                    ty => {
                        let mut copy = zeroed(words.len())?;
                        copy.copy_from_slice(words);
                        let (table, shape) =
                            (Table::from_words(copy, ty), Lengths(&geometry).shape_of(output));
                        if shape.len() > 1 { table.with_shape(&shape)? } else { table }.into()
                    }
                };
            }
            Ok(())
        };
        run().and(context.objects.release())
    }

    /// Runs one row, and gives the slots of its results.
    ///
    /// # Safety
    ///
    /// The slots must be those of all the inputs.
    unsafe fn run_slots<'s>(&self, context: &mut Context<'_>, slots: &'s mut Vec<u64>) -> Result<&'s [f64]> {
        let (prepared, count) = (self.prepared()?, slots.len());
        slots.resize(count + prepared.stage.widths.iter().sum::<usize>(), 0);
        let (arguments, given) = slots.split_at_mut(count);
        // SAFETY: the caller vouches for the arguments, the results were just made to size, and `u64` has the layout of `f64`.
        unsafe {
            context.run_row_with(prepared.kernel()?, self.claim_rows(1), arguments, given)?;
            Ok(std::slice::from_raw_parts(
                with_exposed_provenance(given.as_ptr().expose_provenance()),
                given.len(),
            ))
        }
    }
}

fn geometry_of(input: &Input, argument: &Value) -> Result<Geometry> {
    let Value::Array(table) = argument else { return Ok(Geometry::default()) };
    let fixed: Option<Shape> = input.shape.iter().copied().collect();
    let array = table.strided(fixed.as_deref().filter(|_| input.role == Role::RowArray));
    check_own_shape(input, &array.shape(), false).map(|()| Geometry::new(&array))
}

/// An outcome's words, which come from the front of `given` unless it is an array in memory.
fn words_of<'w>(outcome: &Outcome, context: &'w Context<'_>, given: &mut &'w [f64]) -> &'w [f64] {
    match outcome {
        Outcome::Array(array) => context.elements(*array),
        _ => given.split_off(..outcome.parts().len()).expect("each output was counted"),
    }
}
