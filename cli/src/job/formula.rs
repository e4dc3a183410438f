//! A program's text with the values and options that the command line gives it.

use std::ffi::OsStr;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use numlift::{ElementType, FreeName, Limit, Limits, Outline, Program, ProgramBuilder, Role, Type, Value};

use crate::args::{self, FormulaOptions};
use crate::data;
use crate::formats::options::ReadOptions;
use crate::io::encoding;
use crate::io::origin::Origin;
use crate::io::workers;
use crate::terminal::report::{self, Usage};
use crate::values::column;
use crate::values::number::Notation;
use crate::wording::{printable, shown};

pub struct Formula {
    pub source: String,
    pub outline: Outline,
    /// The values of `-D` and `--table`.
    pub given: Vec<Given>,
}

/// A value for all rows.
pub struct Given {
    pub name: String,
    pub value: Value,
    /// How it was written or stored, before it was read as `value`.
    stored: Option<ElementType>,
    is_rounded: bool,
    has_null: bool,
    /// It is an array like the program's own, with these lengths, and not a table.
    row_shape: Option<Vec<Option<usize>>>,
}

impl Given {
    fn new(name: impl Into<String>, value: Value) -> Self {
        Self { name: name.into(), value, stored: None, is_rounded: false, has_null: false, row_shape: None }
    }

    /// A value that the program may assign to, and slice if it is an array.
    pub fn variable(name: impl Into<String>, value: Value) -> Self {
        let row_shape = match &value {
            Value::Array(table) => Some(table.shape().into_iter().map(Some).collect()),
            _ => None,
        };
        Self { row_shape, ..Self::new(name, value) }
    }

    /// That of `-D name=text`.
    fn defined(name: &str, text: &str, is_typed: bool) -> Result<Self> {
        let value = args::number(text, is_typed).map_err(|error| Usage(format!("-D {name}: {error}")))?;
        let computed = || Some(args::number(text, true).ok()?.as_integer()?.into());
        let whole = Notation::default().parse_integer(text.trim().as_bytes()).or_else(computed);
        let is_rounded =
            matches!((&value, whole), (&Value::Scalar(float), Some(whole)) if float as i128 != whole);
        if let (Value::Array(own), Ok(Value::Array(exact))) = (&value, args::number(text, true)) {
            let differs = |at| Some(own.get(at)?.as_scalar()? as i128 != exact.get(at)?.as_integer()?.into());
            let stored = Some(ElementType::Int64).filter(|_| exact.ty() == Type::Int64Array);
            let is_rounded = own.ty() == Type::Array && (0..own.len()).any(|at| differs(at) == Some(true));
            return Ok(Self { stored, is_rounded, ..Self::variable(name, value) });
        }
        Ok(Self { stored: whole.map(|_| ElementType::Int64), is_rounded, ..Self::variable(name, value) })
    }

    fn declare(&self, builder: ProgramBuilder) -> ProgramBuilder {
        let builder = self.stored.into_iter().fold(builder, |builder, it| builder.stored_as(&self.name, it));
        let name = &self.name;
        match (&self.value, &self.row_shape) {
            (Value::Array(table), None) => {
                builder.parameter(name, table.ty()).data_shape(name, &table.shape())
            }
            (Value::Array(table), Some(lengths)) => {
                let ty = column::number_type(table.ty()).expect("it holds numbers");
                builder
                    .parameter(name, ty)
                    .row_shape(name, lengths.iter().copied())
                    .data_shape(name, &table.shape())
            }
            (value @ (Value::Bool(_) | Value::Int64(_) | Value::Scalar(_) | Value::Complex(_)), _) => {
                builder.weak_parameter(name, value.ty())
            }
            (value, _) => builder.parameter(name, value.ty()),
        }
    }
}

pub fn accumulator_help(name: &str) -> String {
    format!(
        "help: `numlift run` gives an accumulator its shape, as in --accumulate {}=100",
        printable(name, 60)
    )
}

fn read_source(path: &Path) -> Result<String> {
    let mut origin = Origin::open(path)?;
    // Enough for the library to find it too long, even in UTF-16.
    let (mut bytes, most) = (Vec::new(), 2 * Limits::default().source_bytes as u64 + 4);
    origin.reader(false)?.take(most).read_to_end(&mut bytes).context(origin.label)?;
    Ok(encoding::text(&bytes))
}

/// The program's text: the `argument`, or the file of `-f`.
pub fn source(argument: Option<&OsStr>, options: &FormulaOptions) -> Result<String> {
    match &options.file {
        Some(path) => read_source(path),
        None => Ok(args::unmarked(&argument.unwrap_or_default().to_string_lossy()).into()),
    }
}

impl Formula {
    pub fn new(source: String) -> Result<Self> {
        Ok(Self { outline: Outline::new(&source)?, source, given: Vec::new() })
    }

    pub fn load(source: String, options: &FormulaOptions, read: &ReadOptions) -> Result<Self> {
        let mut formula = Self::new(source)?;
        if let Some(threads) = options.threads {
            workers::limit_threads(threads as usize);
        }
        let numbers = options.define.iter().map(|(name, text)| Given::defined(name, text, options.typed));
        let arrays = options.table.iter().map(|(name, path)| {
            let (table, stored, met) = data::load_array(name, path, read, options.typed)?;
            let is_rounded = met.has_rounded() && stored.is_exact();
            Ok(Given {
                stored: Some(stored),
                is_rounded,
                has_null: met.has_null(),
                ..Given::new(name, Value::Array(table))
            })
        });
        for given in numbers.chain(arrays).collect::<Result<Vec<_>>>()? {
            if formula.value(&given.name).is_some() {
                bail!(Usage(format!("{} is given twice", shown(&given.name))));
            }
            formula.given.push(given);
        }
        for (name, lengths) in &options.row_shape {
            let Some(given) = formula.given.iter_mut().find(|given| given.name == *name) else { continue };
            if !given.value.ty().is_array() {
                bail!(Usage(format!("--row-shape names {}, which -D makes a number", shown(name))));
            }
            given.row_shape = Some(lengths.clone());
        }
        Ok(formula)
    }

    /// The names that the text reads without giving them a value.
    pub fn free(&self) -> &[FreeName] {
        self.outline.free_names()
    }

    pub fn value(&self, name: &str) -> Option<&Value> {
        self.given.iter().find(|given| given.name == name).map(|given| &given.value)
    }

    /// Fails if the program adds to a given table, or if reading a value as floats would change its answer.
    pub fn check_given(&self, program: &Program) -> Result<()> {
        for (input, given) in self.given.iter().enumerate() {
            if program.inputs()[input].role() == Role::Accumulator {
                bail!(
                    "the formula adds to {}, but a table is read-only\n{}",
                    shown(&given.name),
                    accumulator_help(&given.name)
                );
            }
            if given.is_rounded {
                program.check_rounded(input)?;
            }
            if given.has_null {
                program.check_null(input)?;
            }
        }
        Ok(())
    }

    /// The free names that have no value yet.
    pub fn open_names(&self) -> impl Iterator<Item = &FreeName> {
        self.free().iter().filter(|free| self.value(free.name()).is_none())
    }

    /// A builder with the options set and the given values declared, as the first inputs.
    pub fn builder(&self, options: &FormulaOptions) -> ProgramBuilder {
        let mut limits = Limits::default();
        limits.loop_steps = options.max_steps.unwrap_or(limits.loop_steps);
        let mut builder = Program::builder(&self.source)
            .only_declared_inputs(true)
            .outputs(&options.out)
            .derivatives(&options.derivatives)
            .typed(options.typed)
            .fast(options.fast)
            .backend(options.backend)
            .threads(options.threads.unwrap_or(0) as usize)
            .limits(limits);
        if let Some(seed) = options.seed {
            builder = builder.seed(seed);
        }
        self.given.iter().fold(builder, |builder, given| given.declare(builder))
    }
}

/// Compiles, and shows the warnings. `advise` gives more lines for the error that one of the `missing`
/// names has no value.
pub fn build(
    builder: ProgramBuilder,
    missing: &[&FreeName],
    advise: impl FnOnce(&FreeName, &str) -> String,
) -> Result<Program> {
    let program = builder.build().map_err(|error| {
        let Some(free) = missing.iter().find(|free| error.name() == Some(free.name())) else {
            return error.into();
        };
        let name = printable(free.name(), 60);
        let advice = if free.is_accumulator() { accumulator_help(free.name()) } else { advise(free, &name) };
        anyhow!("{}\n{advice}", error.to_string().trim_end())
    })?;
    program.warnings().iter().for_each(report::warn);
    Ok(program)
}

/// An error of a run, with the `place` in a file of the row that failed.
pub fn failure(error: numlift::Error, place: Option<String>) -> anyhow::Error {
    let mut lines = vec![error.to_string().trim_end().to_owned()];
    lines.extend(place.map(|place| format!("note: that row is at {place}")));
    if error.limit() == Some(Limit::LoopSteps) {
        lines.push("help: --max-steps sets that limit".into());
    }
    anyhow!(lines.join("\n"))
}
