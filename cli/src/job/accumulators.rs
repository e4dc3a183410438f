//! The arrays of `--accumulate`, which start from zeros and are the output.

use anyhow::{Result, bail};
use arrow_array::ArrayRef;
use numlift::{Batch, Program, ProgramBuilder, Role, Type};

use crate::args::JobArgs;
use crate::data::MOST_ROW_ELEMENTS;
use crate::values::elements::Output;
use crate::values::{column, lists, print};
use crate::wording::{printable, shown};

pub struct Accumulator {
    pub name: String,
    /// That of each number.
    pub ty: Type,
    /// It is written with a row for each index of the first axis.
    pub shape: Vec<usize>,
}

pub fn declare(builder: ProgramBuilder, args: &JobArgs) -> ProgramBuilder {
    args.accumulate.iter().fold(builder, |builder, (name, shape)| {
        let ty = if args.read.complex.contains(name) { Type::ComplexArray } else { Type::Array };
        builder.parameter(name, ty).data_shape(name, shape)
    })
}

/// Those of the options, as the program has them.
pub fn find(program: &Program, args: &JobArgs) -> Result<Vec<Accumulator>> {
    let adds_to =
        |name: &str| program.inputs().iter().find(|it| it.name() == name && it.role() == Role::Accumulator);
    let accumulator = |(name, shape): &(String, Vec<usize>)| {
        let Some(ty) = adds_to(name).and_then(|input| column::number_type(input.ty())) else {
            let help = format!("add to its elements, as in {}[k] += 1", printable(name, 60));
            bail!("--accumulate names {}, but the formula adds nothing to it\nhelp: {help}", shown(name));
        };
        let size = ty.element().map_or(0, |element| element.size());
        let bytes = shape.iter().try_fold(size, |bytes, &length| bytes.checked_mul(length));
        if bytes.is_none_or(|bytes| Vec::<u8>::new().try_reserve_exact(bytes).is_err())
            || lists::count(&shape[1..]) > MOST_ROW_ELEMENTS
        {
            bail!(
                "the accumulator {} of the shape {} does not fit in memory",
                shown(name),
                print::shape(shape)
            );
        }
        Ok(Accumulator { name: name.clone(), ty, shape: shape.clone() })
    };
    args.accumulate.iter().map(accumulator).collect()
}

/// What the rows have added so far.
pub struct Sums<'a>(Vec<(&'a Accumulator, Output)>);

impl<'a> Sums<'a> {
    pub fn zeros(accumulators: &'a [Accumulator]) -> Self {
        Self(accumulators.iter().map(|it| (it, Output::zeros(it.ty, lists::count(&it.shape)))).collect())
    }

    pub fn bind<'b>(&'b mut self, batch: &mut Batch<'b>) -> Result<()> {
        for (Accumulator { name, shape, .. }, sums) in &mut self.0 {
            batch.accumulator(name, sums.view(shape)?);
        }
        Ok(())
    }

    pub fn into_arrays(self) -> Vec<ArrayRef> {
        self.0.into_iter().map(|(it, sums)| lists::nest(sums.into_array(), &it.shape[1..])).collect()
    }
}
