//! A formula compiled for its data, and run over it a chunk at a time.

mod axis;
pub mod formula;
pub mod hints;
mod kernel;
mod prepare;

use anyhow::{Result, bail};
use arrow_schema::Schema;

use self::kernel::{Column, Emit, Kernel};
use self::prepare::{compile, match_columns, open, with_source_help};
use crate::args::JobArgs;
use crate::data::{Keep, Table};
use crate::formats::grid::Grid;
use crate::terminal::progress::Progress;
use crate::values::column::Chunk;
use crate::wording::shown;

pub use prepare::compile_only;

/// What is wanted of the data beyond the formula's inputs.
pub struct Plan<'a> {
    pub keep: Keep,
    /// One more column to read as numbers.
    pub extra: Option<&'a String>,
}

pub struct Job {
    kernel: Kernel,
    table: Table,
    extra: Option<usize>,
}

impl Job {
    pub fn prepare(args: &JobArgs, plan: Plan) -> Result<Self> {
        Self::new(args, plan).map_err(|error| with_source_help(error, args))
    }

    fn new(args: &JobArgs, plan: Plan) -> Result<Self> {
        let (formula, mut data) = open(args, plan.extra)?;
        let mut columns = match_columns(&formula, &data, args)?;
        let program = compile(&formula, &data, &columns, args)?;
        if plan.keep != Keep::Nothing && program.is_reduction() {
            bail!("--keep needs a result for each row, but the formula reduces the rows");
        }
        let mut extra = None;
        if let Some(name) = plan.extra {
            let Some(place) = data.find(name, true)? else {
                bail!("there is no column {}\n{}", shown(name), data.describe(name))
            };
            extra = Some(columns.iter().position(|(_, other)| *other == place).unwrap_or_else(|| {
                columns.push((
                    Column { name: name.clone(), is_complex: data.is_complex(place), is_input: false },
                    place,
                ));
                columns.len() - 1
            }));
        }
        if data.is_empty() {
            data.add(vec![Box::new(Grid::empty(Vec::new()))]);
        }
        let places: Vec<_> = columns.iter().map(|(column, place)| (*place, column.is_complex)).collect();
        let kernel = Kernel::new(program, formula, columns.into_iter().map(|(column, _)| column).collect())?;
        let table = data.into_table(&places, plan.keep)?;
        axis::resolve(&kernel, &table)?;
        Ok(Self { kernel, table, extra })
    }

    pub fn source(&self) -> &str {
        &self.kernel.formula.source
    }

    /// What each chunk's numbers are.
    pub fn columns(&self) -> &[Column] {
        &self.kernel.columns
    }

    /// Where among them the plan's extra column is.
    pub fn extra(&self) -> Option<usize> {
        self.extra
    }

    pub fn kept(&self) -> &Schema {
        &self.table.kept
    }

    /// The name of each result, and whether it is complex.
    pub fn outputs(&self) -> impl Iterator<Item = (&str, bool)> {
        self.kernel.outputs()
    }

    /// Whether the results stand for many rows each. They then come with no data beside them.
    pub fn is_reduction(&self) -> bool {
        self.kernel.program.is_reduction()
    }

    fn axis(&self) -> Option<usize> {
        axis::resolve(&self.kernel, &self.table).ok().flatten()
    }

    /// The shape of the results, if it is known beforehand.
    pub fn shape(&self) -> Option<Vec<u64>> {
        let mut shape = self.table.shape.clone();
        match (self.is_reduction(), self.axis(), &mut shape) {
            (true, Some(axis), Some(shape)) => drop(shape.remove(axis)),
            (true, ..) => shape = Some(vec![1]),
            _ => {}
        }
        shape
    }

    pub fn stream(mut self, shows_progress: bool, emit: Emit) -> Result<()> {
        if let Some(axis) = self.axis() {
            return axis::stream(&self.kernel, &mut self.table, axis, shows_progress, emit);
        }
        let Self { kernel, table, .. } = &mut self;
        let (program, outputs) = (&kernel.program, kernel.program.outputs().len());
        let mut progress =
            Progress::new(program.reduction_passes() + usize::from(!program.is_reduction()), shows_progress);
        let mut totals = program.totals();
        for _ in 0..program.reduction_passes() {
            table.pass(0, &mut progress, &mut |chunk, first_row| {
                kernel.accumulate(&chunk, first_row, &mut totals)
            })?;
            totals.finish_pass();
        }
        if program.is_reduction() {
            return emit(Chunk::default(), kernel.reduced(&totals)?);
        }
        table.pass(outputs, &mut progress, &mut |chunk, first_row| {
            let results = kernel.evaluate(&chunk, first_row, &totals)?;
            emit(chunk, results)
        })
    }
}
