//! A formula compiled for its data, and run over it a chunk at a time.

mod driver;
pub mod formula;
pub mod hints;
mod kernel;
mod layout;
mod nulls;
mod outlet;
mod prepare;
mod tiles;

use anyhow::{Result, bail};
use arrow_schema::Schema;
use numlift::Type;

use self::kernel::{Column, Emit, Kernel};
use self::layout::Layout;
use self::nulls::Nulls;
use self::prepare::{builder, compile, match_columns, open, with_source_help, with_variable};
use crate::args::JobArgs;
use crate::data::{Keep, Table};
use crate::formats::grid::Grid;
use crate::values::print;
use crate::wording::shown;

pub use layout::Repeat;
pub use prepare::compile_only;

/// What is wanted of the data beyond the formula's inputs.
pub struct Plan<'a> {
    pub keep: Keep,
    /// One more column or variable to give with each chunk's numbers.
    pub extra: Option<&'a String>,
    /// A result that is NaN because an input was null is to be null.
    pub marks_nulls: bool,
    pub repeat: Repeat,
}

pub struct Job {
    kernel: Kernel,
    table: Table,
    extra: Option<usize>,
    /// If the extra is a variable: where the results are among the program's outputs, and where it is.
    computed: Option<(Vec<usize>, usize)>,
    nulls: Option<Nulls>,
    layout: Layout,
}

impl Job {
    pub fn prepare(args: &JobArgs, plan: Plan) -> Result<Self> {
        Self::new(args, plan).map_err(|error| with_source_help(error, args))
    }

    fn new(args: &JobArgs, plan: Plan) -> Result<Self> {
        let (formula, mut data) = open(args, plan.extra)?;
        let mut columns = match_columns(&formula, &data, args)?;
        let mut program = compile(&formula, &data, &columns, args)?;
        if plan.keep != Keep::Nothing && program.is_reduction() {
            bail!("--keep needs a result for each row, but the formula reduces the rows");
        }
        let builder = builder(&formula, &data, &columns, args);
        let (mut extra, mut computed) = (None, None);
        let is_variable = |name: &&String| {
            data.in_any_case(name).all(|(_, own)| own != *name)
                && formula.outline.variable(name).is_some()
                && formula.free().iter().all(|free| free.name() != *name)
        };
        if let Some(name) = plan.extra.filter(is_variable) {
            let (wider, results, place) = with_variable(&program, &formula, builder.clone(), name, args)?;
            (program, computed, extra) = (wider, Some((results, place)), Some(columns.len()));
        } else if let Some(name) = plan.extra {
            let Some(place) = data.find(name, true)? else {
                bail!("there is no column or variable {}\n{}", shown(name), data.describe(name))
            };
            extra = Some(columns.iter().position(|(_, other)| *other == place).unwrap_or_else(|| {
                let stored = data.element(place);
                let ty = if stored.is_complex() { Type::Complex } else { Type::Scalar };
                columns.push((Column::new(name, ty, stored, false), place));
                columns.len() - 1
            }));
        }
        if data.is_empty() {
            data.add(vec![Box::new(Grid::empty(Vec::new()))]);
        }
        let (columns, places): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let kernel = Kernel::new(program, formula, columns)?;
        let readings = kernel
            .columns
            .iter()
            .zip(places)
            .map(|(column, place)| (place, column.ty, column.refusals.clone()));
        let table = data.into_table(readings.collect(), plan.keep, kernel.program.reduction_passes() > 0)?;
        let nulls = plan.marks_nulls.then(|| Nulls::new(builder, &kernel));
        let needs_rows = plan.keep != Keep::Nothing || extra.is_some() || table.is_plain();
        let layout = Layout::new(&kernel, &table, if needs_rows { Repeat::Always } else { plan.repeat })?;
        Ok(Self { kernel, table, extra, computed, nulls, layout })
    }

    pub fn source(&self) -> &str {
        &self.kernel.formula.source
    }

    pub fn outline(&self) -> &numlift::Outline {
        &self.kernel.formula.outline
    }

    /// What each chunk's numbers are.
    pub fn columns(&self) -> &[Column] {
        &self.kernel.columns
    }

    /// Where among them the plan's extra is, with its name and its type. A variable comes after them.
    pub fn extra(&self) -> Option<(usize, &str, Type)> {
        let (name, ty) = match &self.computed {
            Some((_, variable)) => self.kernel.outputs().nth(*variable)?,
            None => self.columns().get(self.extra?).map(|column| (&*column.name, column.ty))?,
        };
        Some((self.extra?, name, ty))
    }

    /// Where each result is among the program's outputs.
    fn results(&self) -> Vec<usize> {
        self.computed
            .as_ref()
            .map_or_else(|| (0..self.kernel.outputs().len()).collect(), |(results, _)| results.clone())
    }

    pub fn kept(&self) -> &Schema {
        &self.table.kept
    }

    /// The name and the type of each result.
    pub fn outputs(&self) -> impl Iterator<Item = (&str, Type)> {
        let outputs = self.kernel.program.outputs();
        self.results().into_iter().map(|output| (outputs[output].name(), outputs[output].ty()))
    }

    /// Whether each result has a value for every row. Any others come with no data beside them.
    pub fn has_rows(&self) -> bool {
        self.layout.has_rows
    }

    /// The shape of each result, if they are known beforehand. A reduction of all the rows gives one row.
    pub fn shapes(&self) -> Option<Vec<Vec<u64>>> {
        let shape = |output| match self.layout.output(output) {
            Some([]) if !self.has_rows() => Some(vec![1]),
            _ if self.table.is_plain() && !self.has_rows() => Some(vec![1]),
            shape => Some(shape?.iter().map(|&size| size as u64).collect()),
        };
        self.results().into_iter().map(shape).collect()
    }

    /// An error unless the results have one shape.
    pub fn check_same_shapes(&self, help: &str) -> Result<()> {
        let shapes = self.shapes().unwrap_or_default();
        let mut named = self.outputs().map(|(name, _)| shown(name)).zip(&shapes);
        let (Some((name, shape)), Some((other, differing))) =
            (named.next(), named.find(|(_, own)| **own != shapes[0]))
        else {
            return Ok(());
        };
        let (shape, differing) = (print::shape(shape), print::shape(differing));
        bail!("the result {name} has the shape {shape}, but {other} has {differing}\nhelp: {help}")
    }

    pub fn stream(mut self, shows_progress: bool, emit: Emit) -> Result<()> {
        let (kernel, nulls, computed) = (&self.kernel, &mut self.nulls, &self.computed);
        let emit: Emit = &mut |mut chunk, mut outputs| {
            nulls.iter_mut().try_for_each(|nulls| nulls.mark(kernel, &chunk, &mut outputs))?;
            let Some((results, variable)) = computed else { return emit(chunk, outputs) };
            chunk.numbers.push(outputs[*variable].clone());
            emit(chunk, results.iter().map(|&output| outputs[output].clone()).collect())
        };
        driver::run(kernel, &mut self.table, &self.layout, shows_progress, emit)
    }
}
