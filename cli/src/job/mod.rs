//! A formula compiled for its data, and run over it a chunk at a time.

mod axis;
mod kernel;

use anyhow::{Result, bail};
use arrow_array::ArrayRef;
use arrow_schema::Schema;
use numlift::{Program, Type};

use self::kernel::Kernel;
use crate::args::JobArgs;
use crate::column::Chunk;
use crate::data::{Data, Keep, Place, Table};
use crate::formula::{self, Formula};
use crate::parse::{same_but_for_case, shown};
use crate::progress::Progress;
use crate::read::grid::Grid;
use crate::report::{self, Usage};
use crate::words;

/// What is wanted of the data beyond the formula's inputs.
pub struct Plan<'a> {
    pub keep: Keep,
    /// One more column to read as numbers.
    pub extra: Option<&'a String>,
}

/// A column that is read as numbers.
pub struct Column {
    pub name: String,
    pub is_complex: bool,
    /// The formula takes it.
    is_input: bool,
}

/// Takes each chunk of the data with its results.
pub type Emit<'a> = &'a mut dyn FnMut(Chunk, Vec<ArrayRef>) -> Result<()>;

pub struct Job {
    kernel: Kernel,
    table: Table,
    extra: Option<usize>,
}

pub fn number_type(is_complex: bool) -> Type {
    if is_complex { Type::Complex } else { Type::Scalar }
}

/// Loads the formula, and opens the data.
fn open(args: &JobArgs, extra: Option<&String>) -> Result<(Formula, Data)> {
    // With `-f`, there is no SOURCE, and the first argument is data too.
    let first = args.source.iter().filter(|_| args.formula.file.is_some());
    let arguments: Vec<_> = first.chain(&args.data).cloned().collect();
    if args.formula.file.as_ref().is_some_and(|file| file == "-")
        && arguments.iter().any(|argument| argument == "-")
    {
        bail!(Usage("standard input cannot hold both the program and the data".into()));
    }
    let formula = Formula::load(args.source.as_deref(), &args.formula, &args.read)?;
    for (index, range) in args.range.iter().enumerate() {
        if formula.value(&range.name).is_some()
            || args.range[..index].iter().any(|other| other.name == range.name)
        {
            bail!(Usage(format!("{} is given twice", shown(&range.name))));
        }
    }
    let required = formula.open_names().filter(|free| free.is_required()).map(|free| free.name().to_owned());
    let mut data = Data::open(&arguments, &args.read, &required.chain(extra.cloned()).collect::<Vec<_>>())?;
    if !args.range.is_empty() {
        data.add(vec![Box::new(Grid::new(&args.range)?)]);
    } else if let Some(rows) = args.rows {
        data.add(vec![Box::new(Grid::empty(vec![rows]))]);
    }
    Ok((formula, data))
}

/// Finds the column of each name that the formula leaves open, or that an option asks for.
fn match_columns(formula: &Formula, data: &Data, args: &JobArgs) -> Result<Vec<(Column, Place)>> {
    let mut complex = Vec::new();
    for name in &args.read.complex {
        match data.find(name, true)? {
            Some(place) => complex.push(place),
            None if formula.value(name).is_some() => {}
            None => bail!("--complex names {}, which is no column\n{}", shown(name), data.describe(name)),
        }
    }
    let free =
        formula.open_names().filter(|free| !free.is_array()).map(|free| (free.name(), free.is_required()));
    let asked =
        args.formula.out.iter().chain(&args.formula.derivatives).filter(|name| formula.value(name).is_none());
    // An option may also name a column that the formula never mentions.
    let mentioned = words::names(&formula.source).1;
    let mut columns: Vec<(Column, Place)> = Vec::new();
    for (name, is_required) in
        free.chain(asked.filter(|name| !mentioned.contains(&name.as_str())).map(|name| (&**name, false)))
    {
        // Where the formula tells `t` from `T`, so must the header.
        let is_alone = || {
            formula.free.iter().all(|other| other.name() == name || !same_but_for_case(other.name(), name))
        };
        let place = match data.find(name, false)? {
            None if is_required && is_alone() => data.find(name, true)?,
            place => place,
        };
        if let Some(place) = place.filter(|place| columns.iter().all(|(_, other)| other != place)) {
            let is_complex = data.is_complex(place) || complex.contains(&place);
            columns.push((Column { name: name.into(), is_complex, is_input: true }, place));
        }
    }
    for free in formula.free.iter().filter(|free| formula.value(free.name()).is_some()) {
        if data.names().any(|name| name == free.name()) {
            report::warn(format!("the value given for {} hides the column of that name", shown(free.name())));
        }
    }
    Ok(columns)
}

fn compile(formula: &Formula, data: &Data, columns: &[(Column, Place)], args: &JobArgs) -> Result<Program> {
    let builder = formula.builder(&args.formula).shaped(data.has_shape());
    let builder = columns
        .iter()
        .fold(builder, |builder, (column, _)| builder.input(&column.name, number_type(column.is_complex)));
    let missing: Vec<_> = formula
        .open_names()
        .filter(|free| columns.iter().all(|(column, _)| column.name != free.name()))
        .collect();
    formula::build(builder, &missing, |name| match data.describe(name) {
        columns if columns.is_empty() => {
            format!(
                "help: name a data file (- is standard input), or use --range {name}=LO:HI:N or -D {name}=VALUE"
            )
        }
        columns => format!("{columns}\nhelp: -D {name}=VALUE gives all rows one value"),
    })
}

/// The program as a run would compile it. With no data, every open name is a column.
pub fn compile_only(args: &JobArgs) -> Result<Program> {
    let (formula, data) = open(args, None)?;
    if !data.is_empty() {
        return compile(&formula, &data, &match_columns(&formula, &data, args)?, args);
    }
    let builder = formula.builder(&args.formula).shaped(true);
    let builder =
        formula.open_names().filter(|free| free.is_required()).fold(builder, |builder, free| {
            match (free.is_array(), args.read.complex.iter().any(|name| name == free.name())) {
                (true, is_complex) => {
                    builder.parameter(free.name(), if is_complex { Type::ComplexArray } else { Type::Array })
                }
                (false, is_complex) => builder.input(free.name(), number_type(is_complex)),
            }
        });
    formula::build(builder, &[], |_| String::new())
}

impl Job {
    pub fn prepare(args: &JobArgs, plan: Plan) -> Result<Self> {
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
