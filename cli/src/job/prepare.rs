//! Opens a formula's data, finds a column for each of its names, and compiles it for them.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail};
use numlift::{Output, Program, ProgramBuilder, Type};

use super::formula::{self, Formula};
use super::hints::{file_as_source, missing_backticks, with_help};
use super::kernel::Column;
use crate::args::JobArgs;
use crate::data::{self, Data, Place, Wish};
use crate::formats::grid::Grid;
use crate::terminal::report::{self, Usage};
use crate::wording::{printable, shown};

pub fn with_source_help(error: anyhow::Error, args: &JobArgs) -> anyhow::Error {
    with_help(error, file_as_source(args.source.as_deref().filter(|_| args.formula.file.is_none()), true))
}

/// Loads the formula, and opens the data.
pub fn open(args: &JobArgs, extra: Option<&String>) -> Result<(Formula, Data)> {
    let arguments = args.data_arguments();
    if args.formula.file.as_ref().is_some_and(|file| file == "-")
        && arguments.iter().any(|argument| argument == "-")
    {
        bail!(Usage("standard input cannot hold both the program and the data".into()));
    }
    let source = formula::source(args.source.as_deref(), &args.formula)?;
    let formula = Formula::load(source.clone(), &args.formula, &args.read).map_err(|error| {
        // Text that does not parse may do so with its columns' names in backticks.
        let data =
            error.is::<numlift::Error>().then(|| data::open(&arguments, &args.read, &[]).ok()).flatten();
        with_help(error, data.and_then(|data| missing_backticks(&source, data.names())))
    })?;
    for (index, range) in args.range.iter().enumerate() {
        if formula.value(&range.name).is_some()
            || args.range[..index].iter().any(|other| other.name == range.name)
        {
            bail!(Usage(format!("{} is given twice", shown(&range.name))));
        }
    }
    let required = formula.open_names().filter(|free| free.is_required()).map(|free| free.name().to_owned());
    let mut data = data::open(&arguments, &args.read, &required.chain(extra.cloned()).collect::<Vec<_>>())?;
    if !args.range.is_empty() {
        data.add(vec![Box::new(Grid::new(&args.range)?)]);
    } else if let Some(rows) = args.rows {
        data.add(vec![Box::new(Grid::empty(vec![rows]))]);
    }
    Ok((formula, data))
}

/// The columns that an option names. It may also name a given value.
fn places_named(option: &str, names: &[String], formula: &Formula, data: &Data) -> Result<Vec<Place>> {
    let mut places = Vec::new();
    for name in names {
        match data.find(name, true)? {
            Some(place) => places.push(place),
            None if formula.value(name).is_some() => {}
            None => bail!("{option} names {}, which is no column\n{}", shown(name), data.describe(name)),
        }
    }
    Ok(places)
}

/// Other names match a column in any letter case, so nothing shows whether `e` means a column `E`.
fn check_constant(name: &str, data: &Data) -> Result<()> {
    let Some((_, column)) = data.in_any_case(name).next() else { return Ok(()) };
    bail!(
        "`{name}` could be the constant or the column {}\nhelp: write {} for the column, or give the constant with -D {name}={name}",
        shown(column),
        printable(column, 60)
    )
}

/// Finds the column of each name that the formula leaves open, or that an option asks for.
pub fn match_columns(formula: &Formula, data: &Data, args: &JobArgs) -> Result<Vec<(Column, Place)>> {
    let complex = places_named("--complex", &args.read.complex, formula, data)?;
    let real = places_named("--real", &args.read.real, formula, data)?;
    // The library refuses `v[0] = 0` once it hears of a column `v`.
    let free = formula.open_names().filter(|free| !free.is_array() || !free.is_required());
    let free = free.map(|free| (free.name(), free.is_required()));
    let asked =
        args.formula.out.iter().chain(&args.formula.derivatives).filter(|name| formula.value(name).is_none());
    // An option may also name a column that the formula never mentions.
    let mut spellings: HashMap<String, usize> = HashMap::new();
    formula.free().iter().for_each(|free| *spellings.entry(free.name().to_lowercase()).or_default() += 1);
    let (mut columns, mut taken) = (Vec::new(), HashSet::new());
    for (name, is_required) in
        free.chain(asked.filter(|name| formula.outline.variable(name).is_none()).map(|name| (&**name, false)))
    {
        // Where the formula tells `t` from `T`, so must the header.
        let is_alone = spellings.get(&name.to_lowercase()) == Some(&1);
        let place = match data.find(name, false)? {
            None if is_required && is_alone => data.find(name, true)?,
            None if is_alone && numlift::constants().any(|constant| constant == name) => {
                check_constant(name, data).map(|()| None)?
            }
            place => place,
        };
        if let Some(place) = place.filter(|&place| taken.insert(place)) {
            let wish = Wish {
                is_typed: args.formula.typed,
                is_real: real.contains(&place),
                is_complex: complex.contains(&place),
            };
            let ty = wish.type_for(data.element(place), name)?;
            columns.push((Column::new(name, ty, data.element(place), true), place));
        }
    }
    for free in formula.free().iter().filter(|free| formula.value(free.name()).is_some()) {
        if data.in_any_case(free.name()).any(|(_, name)| name == free.name()) {
            report::warn(format!("the value given for {} hides the column of that name", shown(free.name())));
        }
    }
    Ok(columns)
}

/// A builder with the columns declared.
pub fn builder(
    formula: &Formula,
    data: &Data,
    columns: &[(Column, Place)],
    args: &JobArgs,
) -> ProgramBuilder {
    let declare = |builder: ProgramBuilder, (column, _): &(Column, _)| {
        builder.input(&column.name, column.ty).stored_as(&column.name, column.stored)
    };
    columns.iter().fold(formula.builder(&args.formula).shaped(data.has_shape()), declare)
}

pub fn compile(
    formula: &Formula,
    data: &Data,
    columns: &[(Column, Place)],
    args: &JobArgs,
) -> Result<Program> {
    let builder = builder(formula, data, columns, args);
    let found: HashSet<_> = columns.iter().map(|(column, _)| &*column.name).collect();
    let missing: Vec<_> = formula.open_names().filter(|free| !found.contains(free.name())).collect();
    let program = formula::build(builder, &missing, |name| match data.describe(name) {
        columns if columns.is_empty() => {
            format!(
                "help: name a data file (- is standard input), or use --range {name}=LO:HI:N or -D {name}=VALUE"
            )
        }
        columns => format!("{columns}\nhelp: -D {name}=VALUE gives all rows one value"),
    });
    program.map_err(|error| with_help(error, missing_backticks(&formula.source, data.names())))
}

/// The `program` with one more variable among its outputs, where its own outputs are now, and where that is.
pub fn with_variable(
    program: &Program,
    formula: &Formula,
    builder: ProgramBuilder,
    name: &str,
    args: &JobArgs,
) -> Result<(Program, Vec<usize>, usize)> {
    let own = || program.outputs().iter().map(Output::name);
    let place =
        |program: &Program, name: &str| program.outputs().iter().position(|output| output.name() == name);
    let mut variables: Vec<_> = own().take(args.formula.out.len().max(1)).collect();
    // A value that no variable holds comes only with all variables.
    let is_unnamed = args.formula.out.is_empty() && formula.outline.variable(variables[0]).is_none();
    variables.retain(|own| !is_unnamed && *own != name);
    let wider = builder.outputs(variables.into_iter().chain([name])).all_variables(is_unnamed).build()?;
    let (results, variable) = (own().filter_map(|own| place(&wider, own)).collect(), place(&wider, name));
    Ok((wider, results, variable.expect("it was asked for")))
}

/// The program as a run would compile it. With no data, every open name is a column.
pub fn compile_only(args: &JobArgs) -> Result<Program> {
    let (formula, data) = open(args, None).map_err(|error| with_source_help(error, args))?;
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
                (false, is_complex) => {
                    builder.input(free.name(), if is_complex { Type::Complex } else { Type::Scalar })
                }
            }
        });
    formula::build(builder, &[], |_| String::new())
}
