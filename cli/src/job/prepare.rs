//! Opens a formula's data, finds a column for each of its names, and compiles it for them.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail};
use numlift::{FreeName, Output, Program, ProgramBuilder, Type};

use super::accumulators;
use super::formula::{self, Formula};
use super::hints::{file_as_source, missing_backticks, with_help};
use super::kernel::Column;
use crate::args::JobArgs;
use crate::data::{self, Data, Place, Wish};
use crate::formats::grid::Grid;
use crate::terminal::report::{self, Usage};
use crate::wording::{printable, same_but_for_case, shown};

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
            error.is::<numlift::Error>().then(|| data::open(&arguments, &args.read, &[], &[]).ok()).flatten();
        with_help(error, data.and_then(|data| missing_backticks(&source, data.names())))
    })?;
    let sums = || args.accumulate.iter().map(|(name, _)| name);
    let given = formula.given.iter().map(|given| &given.name);
    check_distinct(given.chain(args.range.iter().map(|range| &range.name)).chain(sums()))?;
    check_distinct(args.formula.row_shape.iter().map(|(name, _)| name).chain(sums()))?;

    let required = formula.open_names().filter(|free| free.is_required()).map(|free| free.name().to_owned());
    let wanted: Vec<_> = required.filter(|name| sums().all(|it| it != name)).chain(extra.cloned()).collect();
    let arrays: Vec<_> = args.formula.row_shape.iter().map(|(name, _)| name.clone()).collect();
    let mut data = data::open(&arguments, &args.read, &wanted, &arrays)?;
    if !args.range.is_empty() {
        data.add(vec![Box::new(Grid::new(&args.range)?)]);
    } else if let Some(rows) = args.rows {
        data.add(vec![Box::new(Grid::empty(vec![rows]))]);
    }
    for (name, lengths) in args.formula.row_shape.iter().filter(|(name, _)| formula.value(name).is_none()) {
        if !data.is_empty() && !data.add_row_array(name, lengths)? {
            bail!("--row-shape names {}, which is no column\n{}", shown(name), data.describe(name));
        }
    }
    Ok((formula, data))
}

fn check_distinct<'a>(mut names: impl Iterator<Item = &'a String>) -> Result<()> {
    let mut seen = HashSet::new();
    let Some(name) = names.find(|name| !seen.insert(*name)) else { return Ok(()) };
    bail!(Usage(format!("{} is given twice", shown(name))))
}

/// The lengths that `--row-shape` gives a name, which may be that of its column in another letter case.
fn given_lengths<'a>(name: &str, args: &'a JobArgs) -> Option<&'a [Option<usize>]> {
    let mut alike = args.formula.row_shape.iter().filter(|(own, _)| same_but_for_case(own, name));
    alike.clone().find(|(own, _)| own == name).or(alike.next()).map(|(_, lengths)| &lengths[..])
}

/// The free names that no option gives a value or makes an accumulator.
fn open_names<'a>(formula: &'a Formula, args: &'a JobArgs) -> impl Iterator<Item = &'a FreeName> {
    formula.open_names().filter(|free| args.accumulate.iter().all(|(name, _)| name != free.name()))
}

/// The columns that an option names. It may also name a given value or an accumulator.
fn places_named(
    option: &str,
    names: &[String],
    formula: &Formula,
    data: &Data,
    args: &JobArgs,
) -> Result<Vec<Place>> {
    let mut places = Vec::new();
    for name in names {
        match data.find(name, true)? {
            Some(place) => places.push(place),
            None if formula.value(name).is_some() || args.accumulate.iter().any(|it| it.0 == *name) => {}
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
pub fn match_columns(formula: &Formula, data: &mut Data, args: &JobArgs) -> Result<Vec<(Column, Place)>> {
    let complex = places_named("--complex", &args.read.complex, formula, data, args)?;
    let real = places_named("--real", &args.read.real, formula, data, args)?;
    // The library refuses `v[0] = 0` once it hears of a column `v`.
    let free = open_names(formula, args)
        .filter(|free| !free.is_array() || !free.is_required() || given_lengths(free.name(), args).is_some());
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
            let shape = data.row_shape(place).to_vec();
            if (shape.is_empty() || given_lengths(name, args).is_none())
                && let Some(option) = data.row_shape_option(name)
            {
                bail!("the column {} holds an array in each row\nhelp: read it with {option}", shown(name));
            }
            columns.push((Column { shape, ..Column::new(name, ty, data.element(place), true) }, place));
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
        let Column { name, ty, shape, stored, .. } = column;
        let builder = builder.input(name, *ty).stored_as(name, *stored);
        match given_lengths(name, args).filter(|_| !shape.is_empty()) {
            Some(lengths) => builder.row_shape(name, lengths.iter().copied()).data_shape(name, shape),
            None => builder,
        }
    };
    accumulators::declare(
        columns.iter().fold(formula.builder(&args.formula).shaped(data.has_shape()), declare),
        args,
    )
}

pub fn compile(
    formula: &Formula,
    data: &mut Data,
    columns: &[(Column, Place)],
    args: &JobArgs,
) -> Result<Program> {
    let builder = builder(formula, data, columns, args);
    let found: HashSet<_> = columns.iter().map(|(column, _)| &*column.name).collect();
    let missing: Vec<_> = open_names(formula, args).filter(|free| !found.contains(free.name())).collect();
    let program = formula::build(builder, &missing, |free, name| match data.describe(name) {
        _ if let Some(option) = data.row_shape_option(free.name()) => {
            format!("help: read its columns with {option}")
        }
        _ if free.is_array() => format!(
            "help: give one array for all rows with --table {name}=FILE, or one for each with --row-shape {name}=N. \
             A column is no array: `sum(1)` counts its rows"
        ),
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
    let (formula, mut data) = open(args, None).map_err(|error| with_source_help(error, args))?;
    if !data.is_empty() {
        let columns = match_columns(&formula, &mut data, args)?;
        return compile(&formula, &mut data, &columns, args);
    }
    let mut builder = accumulators::declare(formula.builder(&args.formula).shaped(true), args);
    for free in open_names(&formula, args) {
        let (name, is_complex) = (free.name(), args.read.complex.iter().any(|name| name == free.name()));
        let (number, array) =
            if is_complex { (Type::Complex, Type::ComplexArray) } else { (Type::Scalar, Type::Array) };
        builder = match given_lengths(name, args) {
            Some(lengths) => builder.input(name, number).row_shape(name, lengths.iter().copied()),
            None if !free.is_required() => builder,
            None if free.is_array() => builder.parameter(name, array),
            None => builder.input(name, number),
        };
    }
    formula::build(builder, &[], |_, _| String::new())
}
