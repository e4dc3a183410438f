//! Marks the results that are NaN because an input was null.

use anyhow::Result;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use numlift::{ProgramBuilder, Type};

use super::kernel::Kernel;
use crate::values::column::{self, Chunk, Numbers};
use crate::values::elements::widen;
use crate::values::lists;

pub struct Nulls {
    builder: ProgramBuilder,
    /// For each column that has had a null, which outputs depend on it.
    dependents: Vec<Option<Vec<bool>>>,
}

impl Nulls {
    /// `builder` is the one that made the kernel's program.
    pub fn new(builder: ProgramBuilder, kernel: &Kernel) -> Self {
        Self { builder, dependents: vec![None; kernel.column_inputs().len()] }
    }

    pub fn mark(&mut self, kernel: &Kernel, chunk: &Chunk, results: &mut [ArrayRef]) -> Result<()> {
        // For each result, the rows that no null has reached.
        let mut untouched: Vec<Option<NullBuffer>> = vec![None; results.len()];
        for (index, (dependents, input)) in self.dependents.iter_mut().zip(kernel.column_inputs()).enumerate()
        {
            if !kernel.columns[index].refusals.has_null() {
                continue;
            }
            let dependents = match dependents {
                Some(known) => known,
                None if results.len() == 1 => dependents.insert(vec![true]),
                None => dependents.insert(self.builder.dependents(input)?),
            };
            // Through a reduction, a null reaches all rows.
            let own = chunk.numbers.get(index).filter(|_| !kernel.reduces());
            for ((rows, result), _) in
                untouched.iter_mut().zip(&*results).zip(dependents).filter(|(_, depends)| **depends)
            {
                let nulls = own.map_or_else(|| Some(NullBuffer::new_null(result.len())), lists::row_nulls);
                *rows = NullBuffer::union(rows.as_ref(), nulls.as_ref());
            }
        }
        for ((result, untouched), (_, ty)) in results.iter_mut().zip(untouched).zip(kernel.outputs()) {
            let Some(untouched) = untouched.filter(|_| !matches!(ty, Type::Bool | Type::Int32 | Type::Int64))
            else {
                continue;
            };
            let (elements, own) = lists::unnest(result);
            let (floats, width) = (widen(elements, column::as_floats(ty))?, lists::count(&own));
            let Numbers { re, im } = Numbers::of(&floats);
            let is_valid = |at: usize| {
                !re[at].is_nan() && !im.is_some_and(|im| im[at].is_nan()) || untouched.is_valid(at / width)
            };
            let nulls = BooleanBuffer::collect_bool(re.len(), is_valid).into();
            *result = lists::nest(column::with_nulls(elements.clone(), Some(nulls)), &own);
        }
        Ok(())
    }
}
