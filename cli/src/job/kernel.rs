//! The compiled program, with the values and the columns that it is bound to.

use anyhow::{Result, bail};
use arrow_array::ArrayRef;
use numlift::{Batch, ElementType, Program, Type};

use super::accumulators::Accumulator;
use super::formula::Formula;
use crate::values::column::{self, Chunk};
use crate::values::refusals::Refusals;
use crate::wording::shown;

/// A column that is read as numbers.
pub struct Column {
    pub name: String,
    /// That of each number.
    pub ty: Type,
    /// That of the array in each row. A number has none.
    pub shape: Vec<usize>,
    /// The formula takes it. Those that it takes come first.
    pub is_input: bool,
    pub stored: ElementType,
    /// There are none until the program is known.
    pub refusals: Refusals,
}

impl Column {
    pub fn new(name: &str, ty: Type, stored: ElementType, is_input: bool) -> Self {
        Self { name: name.into(), ty, shape: Vec::new(), is_input, stored, refusals: Refusals::default() }
    }

    /// The type of what one row holds.
    pub fn whole_type(&self) -> Type {
        self.ty.array().filter(|_| !self.shape.is_empty()).unwrap_or(self.ty)
    }
}

/// Takes each chunk of the data with its results.
pub type Emit<'a> = &'a mut dyn FnMut(Chunk, Vec<ArrayRef>) -> Result<()>;

pub struct Kernel {
    pub program: Program,
    pub formula: Formula,
    pub columns: Vec<Column>,
    pub accumulators: Vec<Accumulator>,
}

impl Kernel {
    pub fn new(
        program: Program,
        formula: Formula,
        mut columns: Vec<Column>,
        accumulators: Vec<Accumulator>,
    ) -> Result<Self> {
        if let Some(output) = program.outputs().iter().find(|output| output.ty().element().is_none()) {
            let (name, ty) = (shown(output.name()), output.ty());
            bail!("the output {name} has the type {ty}, but a column holds numbers");
        }
        formula.check_given(&program)?;
        for (column, input) in columns.iter_mut().filter(|column| column.is_input).zip(formula.given.len()..)
        {
            column.refusals = Refusals::new(&program, input, column.stored.is_exact());
        }
        Ok(Self { program, formula, columns, accumulators })
    }

    /// The name of each result, and the type of its numbers.
    pub fn outputs(&self) -> impl ExactSizeIterator<Item = (&str, Type)> {
        self.program
            .outputs()
            .iter()
            .map(|output| (output.name(), column::number_type(output.ty()).expect("it is no handle")))
    }

    /// Whether it reduces the rows anywhere.
    pub fn reduces(&self) -> bool {
        self.program.needs_all_rows() || self.program.reduction_passes() > 0
    }

    /// The positions of the columns among the program's inputs, which start with the given values.
    pub fn column_inputs(&self) -> std::ops::Range<usize> {
        let first = self.formula.given.len();
        first..first + self.columns.iter().filter(|column| column.is_input).count()
    }

    /// A batch with the given values bound.
    pub fn batch(&self) -> Batch<'_> {
        let mut batch = self.program.batch();
        for (index, given) in self.formula.given.iter().enumerate() {
            batch.input(index, &given.value);
        }
        batch
    }
}
