//! Hands chunks of columns to the compiled program.

use anyhow::{Result, bail};
use arrow_array::{ArrayRef, new_empty_array};
use num_complex::Complex64;
use numlift::{Batch, ColumnReader, InputData, Program, Totals, Type};

use super::formula::{self, Formula};
use crate::values::column::{self, Chunk, Numbers};
use crate::wording::shown;

/// A column that is read as numbers.
pub struct Column {
    pub name: String,
    pub is_complex: bool,
    /// The formula takes it.
    pub is_input: bool,
}

/// Takes each chunk of the data with its results.
pub type Emit<'a> = &'a mut dyn FnMut(Chunk, Vec<ArrayRef>) -> Result<()>;

pub struct Kernel {
    pub program: Program,
    pub formula: Formula,
    pub columns: Vec<Column>,
}

/// An output as the library writes it.
enum Values {
    Real(Vec<f64>),
    Complex(Vec<Complex64>),
}

/// Puts the parts of a complex column side by side, while they are in the cache.
impl ColumnReader for Numbers<'_> {
    fn read(&self, first_row: usize, parts: &mut [f64]) {
        let values = self.re[first_row..].iter().zip(&self.im.expect("a complex column")[first_row..]);
        parts.as_chunks_mut().0.iter_mut().zip(values).for_each(|(pair, (&re, &im))| *pair = [re, im]);
    }
}

impl Kernel {
    pub fn new(program: Program, formula: Formula, columns: Vec<Column>) -> Result<Self> {
        if let Some(output) =
            program.outputs().iter().find(|output| !matches!(output.ty(), Type::Scalar | Type::Complex))
        {
            bail!(
                "the output {} has the type {}, but a column holds one number for each row",
                shown(output.name()),
                output.ty()
            );
        }
        Ok(Self { program, formula, columns })
    }

    /// The name of each result, and whether it is complex.
    pub fn outputs(&self) -> impl Iterator<Item = (&str, bool)> {
        self.program.outputs().iter().map(|output| (output.name(), output.ty() == Type::Complex))
    }

    pub fn accumulate(&self, chunk: &Chunk, first_row: u64, totals: &mut Totals) -> Result<()> {
        let inputs = inputs(chunk);
        let result = self.batch(&inputs).rows(chunk.rows).first_row(first_row).accumulate(totals);
        result.map_err(|error| failure(error, chunk, first_row))
    }

    pub fn evaluate(&self, chunk: &Chunk, first_row: u64, totals: &Totals) -> Result<Vec<ArrayRef>> {
        self.results(chunk, first_row, totals, chunk.rows)
    }

    /// The one row of a program whose outputs are all reductions.
    pub fn reduced(&self, totals: &Totals) -> Result<Vec<ArrayRef>> {
        let numbers = self
            .columns
            .iter()
            .map(|column| new_empty_array(&column::number_type(column.is_complex)))
            .collect();
        self.results(&Chunk { numbers, ..Chunk::default() }, 0, totals, 1)
    }

    fn results(&self, chunk: &Chunk, first_row: u64, totals: &Totals, rows: usize) -> Result<Vec<ArrayRef>> {
        let zeros = |(_, is_complex)| {
            if is_complex {
                Values::Complex(vec![Complex64::ZERO; rows])
            } else {
                Values::Real(vec![0.0; rows])
            }
        };
        let (inputs, mut outputs) = (inputs(chunk), self.outputs().map(zeros).collect::<Vec<_>>());
        let mut batch = self.batch(&inputs);
        for (index, output) in outputs.iter_mut().enumerate() {
            match output {
                Values::Real(values) => batch.output(index, &mut values[..]),
                Values::Complex(values) => batch.output(index, &mut values[..]),
            };
        }
        batch
            .rows(chunk.rows)
            .first_row(first_row)
            .totals(totals)
            .run()
            .map_err(|error| failure(error, chunk, first_row))?;
        drop(batch);
        let array = |output| match output {
            Values::Real(values) => column::real(values),
            Values::Complex(values) => column::complex(&values),
        };
        Ok(outputs.into_iter().map(array).collect())
    }

    /// The program's inputs are the given values and then the columns, as they were declared.
    fn batch<'a>(&'a self, inputs: &'a [Numbers]) -> Batch<'a> {
        let mut batch = self.program.batch();
        for (index, (_, value)) in self.formula.given.iter().enumerate() {
            batch.input(index, value);
        }
        let inputs = inputs.iter().zip(&self.columns).filter(|(_, column)| column.is_input);
        for ((input, _), index) in inputs.zip(self.formula.given.len()..) {
            batch.input(index, if input.im.is_some() { InputData::reader(input) } else { input.re.into() });
        }
        batch
    }
}

fn inputs(chunk: &Chunk) -> Vec<Numbers<'_>> {
    chunk.numbers.iter().map(|array| Numbers::of(array)).collect()
}

fn failure(error: numlift::Error, chunk: &Chunk, first_row: u64) -> anyhow::Error {
    let place = || {
        let (file, lines) = chunk.lines.as_ref()?;
        Some(format!("{file}, line {}", lines.get(error.row()?.checked_sub(first_row)? as usize)?))
    };
    let place = place();
    formula::failure(error, place)
}
