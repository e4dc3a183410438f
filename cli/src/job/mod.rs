//! A formula compiled for its data, and run over it a chunk at a time.

mod accumulators;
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
use arrow_array::{ArrayRef, new_empty_array};
use arrow_schema::{DataType, Schema};
use numlift::Type;

use self::kernel::{Column, Emit, Kernel};
use self::layout::Layout;
use self::nulls::Nulls;
use self::prepare::{builder, compile, match_columns, open, with_source_help, with_variable};
use crate::args::JobArgs;
use crate::data::{Keep, Table};
use crate::formats::grid::Grid;
use crate::formats::sink::Extent;
use crate::terminal::report::{self, Usage};
use crate::values::column::{self, Chunk};
use crate::values::{lists, print};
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

/// A result or an accumulator, as it is written.
pub struct Outcome {
    pub name: String,
    /// That of each number.
    pub ty: Type,
    pub extent: Extent,
}

impl Outcome {
    pub fn data_type(&self) -> DataType {
        lists::data_type(column::data_type(self.ty), &self.extent.own)
    }
}

pub struct Job {
    kernel: Kernel,
    table: Table,
    extra: Option<usize>,
    /// Where each result that is wanted is among the program's outputs.
    results: Vec<usize>,
    /// Where the extra is among them, if it is a variable.
    variable: Option<usize>,
    /// The results may differ in shape.
    is_archive: bool,
    nulls: Option<Nulls>,
    layout: Layout,
}

impl Job {
    pub fn prepare(args: &JobArgs, plan: Plan) -> Result<Self> {
        Self::new(args, plan).map_err(|error| with_source_help(error, args))
    }

    fn new(args: &JobArgs, plan: Plan) -> Result<Self> {
        let (formula, mut data) = open(args, plan.extra)?;
        let mut columns = match_columns(&formula, &mut data, args)?;
        let mut program = compile(&formula, &mut data, &columns, args)?;
        let (accumulators, is_archive) = (accumulators::find(&program, args)?, plan.repeat == Repeat::Never);
        let mut results: Vec<_> = (0..program.outputs().len()).collect();
        if !accumulators.is_empty() {
            if plan.keep != Keep::Nothing {
                bail!(Usage("--keep needs a result for each row, but --accumulate makes the output".into()));
            }
            if !is_archive && !results.is_empty() {
                const HELP: &str = "help: a .npz file holds both";
                if !args.formula.out.is_empty() || !args.formula.derivatives.is_empty() {
                    bail!("results and accumulators differ in shape\n{HELP}");
                }
                report::warn(format!(
                    "the accumulators are the output, and the formula's value is left out\n{HELP}"
                ));
                results.clear();
            }
        }
        let builder = builder(&formula, &data, &columns, args);
        let (mut extra, mut variable) = (None, None);
        let is_variable = |name: &&String| {
            data.in_any_case(name).all(|(_, own)| own != *name)
                && formula.outline.variable(name).is_some()
                && formula.free().iter().all(|free| free.name() != *name)
        };
        let wanted = plan.extra.filter(|_| accumulators.is_empty());
        if let Some(name) = wanted.filter(is_variable) {
            let (wider, own, place) = with_variable(&program, &formula, builder.clone(), name, args)?;
            (program, results, variable, extra) = (wider, own, Some(place), Some(columns.len()));
        } else if let Some(name) = wanted {
            let Some(place) = data.find(name, true)? else {
                bail!("there is no column or variable {}\n{}", shown(name), data.describe(name))
            };
            extra = Some(columns.iter().position(|(_, other)| *other == place).unwrap_or_else(|| {
                let stored = data.element(place);
                let ty = if stored.is_complex() { Type::Complex } else { Type::Scalar };
                let shape = data.row_shape(place).into();
                columns.push((Column { shape, ..Column::new(name, ty, stored, false) }, place));
                columns.len() - 1
            }));
        }
        if data.is_empty() {
            data.add(vec![Box::new(Grid::empty(Vec::new()))]);
        }
        let (columns, places): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let kernel = Kernel::new(program, formula, columns, accumulators)?;
        let readings = kernel
            .columns
            .iter()
            .zip(places)
            .map(|(column, place)| (place, column.ty, column.refusals.clone()));
        let table = data.into_table(readings.collect(), plan.keep, kernel.reduces())?;
        let nulls = plan.marks_nulls.then(|| Nulls::new(builder, &kernel));
        let needs_rows = plan.keep != Keep::Nothing || extra.is_some() || table.is_plain();
        let layout = Layout::new(&kernel, &table, if needs_rows { Repeat::Always } else { plan.repeat })?;
        if plan.keep != Keep::Nothing && !layout.has_rows {
            bail!("--keep needs a result for each row, but the formula reduces the rows");
        }
        Ok(Self { kernel, table, extra, results, variable, is_archive, nulls, layout })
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
        let (name, ty) = match self.variable {
            Some(variable) => self.kernel.program.outputs().get(variable).map(|it| (it.name(), it.ty()))?,
            None => self.columns().get(self.extra?).map(|it| (&*it.name, it.whole_type()))?,
        };
        Some((self.extra?, name, ty))
    }

    /// The kept columns, and the row shape of each.
    pub fn kept(&self) -> (&Schema, &[Vec<usize>]) {
        (&self.table.kept, &self.table.kept_shapes)
    }

    /// The results, and then the accumulators. A reduction of all the rows gives one row, unless it is an array
    /// that can stand alone.
    pub fn outcomes(&self) -> Vec<Outcome> {
        let (outputs, own) = (self.kernel.outputs().collect::<Vec<_>>(), &self.layout.own);
        let has_number = self.results.iter().any(|&output| own[output].is_empty());
        let result = |&output: &usize| {
            let stands_alone = !own[output].is_empty() && (self.is_archive || !has_number);
            let rows = match self.layout.output(output) {
                shape if !self.layout.has_rows && (self.table.is_plain() || shape == Some(&[])) => {
                    Some(if stands_alone { Vec::new() } else { vec![1] })
                }
                shape => shape.map(|shape| shape.iter().map(|&size| size as u64).collect()),
            };
            let (name, ty) = outputs[output];
            Outcome { name: name.into(), ty, extent: Extent { rows, own: own[output].clone() } }
        };
        let sums = self.kernel.accumulators.iter().map(|it| {
            let extent = Extent { rows: Some(vec![it.shape[0] as u64]), own: it.shape[1..].into() };
            Outcome { name: it.name.clone(), ty: it.ty, extent }
        });
        self.results.iter().map(result).chain(sums).collect()
    }

    /// Whether each outcome has a value for every row. Any others come with no data beside them.
    pub fn has_rows(&self) -> bool {
        self.layout.has_rows && self.kernel.accumulators.is_empty()
    }

    pub fn accumulates(&self) -> bool {
        !self.kernel.accumulators.is_empty()
    }

    /// An error unless the outcomes' rows have one shape.
    pub fn check_same_shapes(&self, help: &str) -> Result<()> {
        let outcomes = self.outcomes();
        let Some(other) = outcomes.iter().find(|it| it.extent.rows != outcomes[0].extent.rows) else {
            return Ok(());
        };
        let [(name, shape), (other, differing)] = [&outcomes[0], other]
            .map(|it| (shown(&it.name), print::shape(&it.extent.whole().unwrap_or_default())));
        bail!("the result {name} has the shape {shape}, but {other} has {differing}\nhelp: {help}")
    }

    /// Each call of `emit` has a column for every outcome. Results and accumulators are empty in each other's.
    pub fn stream(mut self, shows_progress: bool, emit: Emit) -> Result<()> {
        let empty: Vec<_> = self.outcomes().iter().map(|it| new_empty_array(&it.data_type())).collect();
        let (kernel, nulls, results) = (&self.kernel, &mut self.nulls, &self.results);
        let (no_results, no_sums) = empty.split_at(results.len());
        let pass_on: Emit = &mut |mut chunk, mut outputs: Vec<ArrayRef>| {
            if results.is_empty() {
                return Ok(());
            }
            nulls.iter_mut().try_for_each(|nulls| nulls.mark(kernel, &chunk, &mut outputs))?;
            chunk.numbers.extend(self.variable.map(|variable| outputs[variable].clone()));
            emit(chunk, results.iter().map(|&output| &outputs[output]).chain(no_sums).cloned().collect())
        };
        let sums = driver::run(kernel, &mut self.table, &self.layout, shows_progress, pass_on)?;
        if sums.is_empty() { Ok(()) } else { emit(Chunk::default(), [no_results, &sums].concat()) }
    }
}
