//! A program's text with the values and options that the command line gives it.

use std::ffi::OsStr;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use numlift::{ErrorKind, FreeName, Limits, Program, ProgramBuilder, Type, Value};

use crate::args::{self, FormulaOptions};
use crate::data;
use crate::formats::detect::utf16;
use crate::formats::options::ReadOptions;
use crate::io::origin::Origin;
use crate::io::workers;
use crate::terminal::report::{self, Usage};
use crate::values::number::Notation;
use crate::wording::{decode, printable, shown};

pub struct Formula {
    pub source: String,
    /// The names that the text reads without giving them a value.
    pub free: Vec<FreeName>,
    /// The values of `-D` and `--table`.
    pub given: Vec<(String, Value)>,
}

fn read_source(path: &Path) -> Result<String> {
    let mut origin = Origin::open(path)?;
    // Enough for the library to find it too long, even in UTF-16.
    let (mut bytes, most) = (Vec::new(), 2 * Limits::default().source_bytes as u64 + 4);
    origin.reader(false)?.take(most).read_to_end(&mut bytes).context(origin.label)?;
    Ok(match utf16(&bytes) {
        Some(encoding) => encoding.decode(&bytes).0.into(),
        None => decode(&bytes).into(),
    })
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
        Ok(Self { free: numlift::scan(&source)?, source, given: Vec::new() })
    }

    pub fn load(source: String, options: &FormulaOptions, read: &ReadOptions) -> Result<Self> {
        let mut formula = Self::new(source)?;
        if let Some(threads) = options.threads {
            workers::limit_threads(threads as usize);
        }
        let numbers = options.define.iter().map(|(name, text)| {
            let value =
                args::number(text, options.typed).map_err(|error| Usage(format!("-D {name}: {error}")))?;
            let is_read = formula.free.iter().any(|free| free.name() == name);
            if let Value::Scalar(float) = value
                && is_read
                && Notation::default().has_rounded(text.as_bytes(), float)
            {
                report::warn_of_rounding(format_args!("the value of {}", shown(name)));
            }
            Ok((name, value))
        });
        let arrays = options.table.iter().map(|(name, path)| {
            data::load_array(name, path, read, options.typed).map(|table| (name, Value::Array(table)))
        });
        for (name, value) in numbers.chain(arrays).collect::<Result<Vec<_>>>()? {
            if formula.value(name).is_some() {
                bail!(Usage(format!("{} is given twice", shown(name))));
            }
            formula.given.push((name.clone(), value));
        }
        Ok(formula)
    }

    pub fn value(&self, name: &str) -> Option<&Value> {
        self.given.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    /// The free names that have no value yet.
    pub fn open_names(&self) -> impl Iterator<Item = &FreeName> {
        self.free.iter().filter(|free| self.value(free.name()).is_none())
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
        self.given.iter().fold(builder, |builder, (name, value)| match value.ty() {
            ty @ (Type::Bool | Type::Int64 | Type::Scalar | Type::Complex) if options.typed => {
                builder.weak_parameter(name, ty)
            }
            ty => builder.parameter(name, ty),
        })
    }
}

/// Compiles, and shows the warnings. `advise` gives more lines for the error that one of the `missing`
/// names has no value.
pub fn build(
    builder: ProgramBuilder,
    missing: &[&FreeName],
    advise: impl FnOnce(&str) -> String,
) -> Result<Program> {
    let program = builder.build().map_err(|error| {
        let is_named = |free: &&&FreeName| error.message().contains(&format!("`{}`", free.name()));
        let Some(free) = missing.iter().find(is_named).filter(|_| error.kind() == ErrorKind::Name) else {
            return error.into();
        };
        let name = printable(free.name(), 60);
        let advice = if free.is_array() {
            format!("help: give the array with --table {name}=FILE")
        } else {
            advise(&name)
        };
        anyhow!("{}\n{advice}", error.to_string().trim_end())
    })?;
    program.warnings().iter().for_each(report::warn);
    Ok(program)
}

/// An error of a run, with the `place` in a file of the row that failed.
pub fn failure(error: numlift::Error, place: Option<String>) -> anyhow::Error {
    let mut lines = vec![error.to_string().trim_end().to_owned()];
    lines.extend(place.map(|place| format!("note: that row is at {place}")));
    if error.kind() == ErrorKind::Limit && error.message().contains("loop") {
        lines.push("help: --max-steps sets that limit".into());
    }
    anyhow!(lines.join("\n"))
}
