//! A formula compiled for its data, and run over it a chunk at a time.

mod flat;
pub mod formula;
pub mod hints;
mod kernel;
mod prepare;
mod shaped;
mod tiles;

use anyhow::{Result, bail, ensure};
use arrow_schema::Schema;
use numlift::{Shapes, Type};

use self::kernel::{Column, Emit, Kernel};
use self::prepare::{compile, match_columns, open, with_source_help};
use crate::args::JobArgs;
use crate::data::{Keep, Table};
use crate::formats::grid::Grid;
use crate::values::print;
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
    /// There are none if the data can be taken as flat rows.
    shapes: Option<Shapes>,
}

impl Job {
    pub fn prepare(args: &JobArgs, plan: Plan) -> Result<Self> {
        Self::new(args, plan).map_err(|error| with_source_help(error, args))
    }

    fn new(args: &JobArgs, plan: Plan) -> Result<Self> {
        let (formula, mut data) = open(args, plan.extra)?;
        let mut columns = match_columns(&formula, &data, args)?;
        let (program, has_axes) = compile(&formula, &data, &columns, args)?;
        if plan.keep != Keep::Nothing && program.is_reduction() {
            bail!("--keep needs a result for each row, but the formula reduces the rows");
        }
        let mut extra = None;
        if let Some(name) = plan.extra {
            let Some(place) = data.find(name, true)? else {
                bail!("there is no column {}\n{}", shown(name), data.describe(name))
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
        let places: Vec<_> = columns.iter().map(|(column, place)| (*place, column.ty)).collect();
        let kernel = Kernel::new(program, formula, columns.into_iter().map(|(column, _)| column).collect())?;
        let table = data.into_table(&places, plan.keep)?;
        // The only axis of a column is all its rows.
        let is_along_rows =
            matches!((table.shape.as_deref(), kernel.program.axis()), (None | Some([_]), Some(0 | -1)));
        let is_shaped = has_axes && !is_along_rows || table.has_broadcast_array();
        ensure!(!is_shaped || table.shape.is_some(), "the rows of a table have no axis but 0");
        let whole = table.shape.as_ref().filter(|_| is_shaped);
        let shapes = whole.map(|whole| shaped::shapes(&kernel, whole)).transpose()?;
        Ok(Self { kernel, table, extra, shapes })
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

    /// The name and the type of each result.
    pub fn outputs(&self) -> impl Iterator<Item = (&str, Type)> {
        self.kernel.outputs()
    }

    /// Whether the results stand for many rows each. They then come with no data beside them.
    pub fn is_reduction(&self) -> bool {
        self.kernel.program.is_reduction()
    }

    /// The shape of each result, if they are known beforehand. A single reduction is a column of one row.
    pub fn shapes(&self) -> Option<Vec<Vec<u64>>> {
        let shape = |output| match &self.shapes {
            Some(shapes) if !shapes.output(output).is_empty() => {
                Some(shapes.output(output).iter().map(|&size| size as u64).collect())
            }
            _ if self.is_reduction() => Some(vec![1]),
            _ => self.table.shape.clone(),
        };
        (0..self.outputs().count()).map(shape).collect()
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
        let Some(shapes) = &self.shapes else {
            return flat::stream(&self.kernel, &mut self.table, shows_progress, emit);
        };
        // A curve is drawn against a column.
        let needs_rows =
            !self.is_reduction() && (!self.kept().fields.is_empty() || shapes.common().len() == 1);
        shaped::stream(&self.kernel, &mut self.table, shapes, needs_rows, shows_progress, emit)
    }
}
