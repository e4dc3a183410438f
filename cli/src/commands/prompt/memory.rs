//! What the prompt remembers from one entry to the next. Each entry is compiled as a program of its
//! own, with the functions that it calls above it and the variables that it names as inputs.

use std::collections::BTreeMap;

use anyhow::Result;
use numlift::{CancelToken, ErrorKind, Outline, Program, Table, Value};

use crate::args::FormulaOptions;
use crate::commands::eval::{Evaluation, evaluate};
use crate::job::formula::{self, Formula, Given};
use crate::terminal::interrupt;
use crate::terminal::report;
use crate::wording::shown;

/// The last value that was printed.
const ANSWER: &str = "ans";

/// Which variables an entry is given. In a program a variable keeps its type, but at a prompt an
/// assignment may change it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Supply {
    All,
    /// One that the entry sets before it reads it starts afresh.
    Needed,
    /// For an entry such as `x = x + 1i`.
    AssignedAsComplex,
}

#[derive(Default)]
pub struct Memory {
    pub variables: BTreeMap<String, Value>,
    /// The highest indices of each array that was declared by them, and so has a flat order.
    bounds: BTreeMap<String, Vec<u64>>,
    pub functions: BTreeMap<String, Function>,
}

pub struct Function {
    pub text: String,
    calls: Vec<String>,
}

impl Memory {
    /// Runs an entry, and gives its value. After an error, all is as it was.
    pub fn enter(&mut self, entry: &str) -> Result<Option<Value>> {
        let outline = Outline::new(entry)?;
        let (formula, Evaluation { value, variables }) = interrupt::cancellable(|token| {
            let compile = |supply| self.compile(entry, &outline, supply, token);
            let (formula, program) = compile(Supply::All).or_else(|error| {
                if error.downcast_ref::<numlift::Error>().is_none_or(|error| error.kind() != ErrorKind::Type)
                {
                    return Err(error);
                }
                compile(Supply::Needed).or_else(|_| compile(Supply::AssignedAsComplex)).map_err(|_| error)
            })?;
            evaluate(&program, &formula).map(|evaluation| (formula, evaluation))
        })?;

        for function in outline.functions() {
            let (text, calls) = (entry[function.span()].into(), function.calls().to_vec());
            self.functions.insert(function.name().into(), Function { text, calls });
        }
        for (name, value) in variables.into_iter().filter(|(name, _)| !name.starts_with(' ')) {
            match value {
                Value::Array(_) if formula.value(&saved(&name)).is_none() => {
                    let bounds = outline.variable(&name).map(|variable| variable.bounds().to_vec());
                    self.bounds.insert(name.clone(), bounds.unwrap_or_default());
                }
                Value::Scalar(_) | Value::Complex(_) | Value::Array(_) => {}
                _ => {
                    report::warn(format!("the handle {} lasts only for this entry", shown(&name)));
                    self.variables.remove(&name);
                    continue;
                }
            }
            self.variables.insert(name, value);
        }
        if let Some(value @ (Value::Scalar(_) | Value::Complex(_) | Value::Array(_))) = &value {
            self.bounds.remove(ANSWER);
            self.variables.insert(ANSWER.into(), value.clone());
        }
        Ok(value)
    }

    fn compile(
        &self,
        entry: &str,
        outline: &Outline,
        supply: Supply,
        token: &CancelToken,
    ) -> Result<(Formula, Program)> {
        let (mut source, mut given) = (String::new(), Vec::new());
        let mut placed = outline.functions().iter().map(|function| function.name()).collect();
        self.place_functions(outline.calls(), &mut placed, &mut source);
        for (name, value) in &self.variables {
            let Some(variable) = outline.variable(name) else { continue };
            let is_read = || outline.free_names().iter().any(|free| free.name() == name);
            match value {
                // It is replaced as a whole.
                Value::Array(_) if !is_read() && variable.bounds().is_empty() => {}
                Value::Array(table) => {
                    let is_promoted = supply == Supply::AssignedAsComplex && variable.is_assigned();
                    let table = if is_promoted { as_complex(table)? } else { table.clone() };
                    source += &self.restore_array(name, table.is_complex());
                    given.push((saved(name), table.into()));
                }
                Value::Scalar(re) if supply == Supply::AssignedAsComplex && variable.is_assigned() => {
                    given.push((name.clone(), Value::Complex(re.into())));
                }
                _ => given.push((name.clone(), value.clone())),
            }
        }
        let mut formula = Formula::new(source + entry)?;
        let is_needed = |name| {
            formula.free().iter().any(|free| free.name() == name && (free.is_required() || !free.is_array()))
        };
        given.retain(|(name, _)| supply == Supply::All || is_needed(name.clone()));
        formula.given = given.into_iter().map(|(name, value)| Given::variable(name, value)).collect();
        let builder = formula.builder(&FormulaOptions::default()).all_variables(true).cancel(token);
        let program = formula::build(builder, &[], |_, _| String::new())?;
        Ok((formula, program))
    }

    /// Appends the functions that are called, each after those that it calls itself.
    fn place_functions<'a>(&'a self, calls: &'a [String], placed: &mut Vec<&'a str>, source: &mut String) {
        for name in calls {
            if let Some(function) = self.functions.get(name).filter(|_| !placed.contains(&name.as_str())) {
                placed.push(name);
                self.place_functions(&function.calls, placed, source);
                *source += &function.text;
                source.push('\n');
            }
        }
    }

    /// A line that makes an array a variable again. An input whose elements change would not be given back.
    fn restore_array(&self, name: &str, is_complex: bool) -> String {
        let bounds: Vec<_> = self.bounds.get(name).into_iter().flatten().map(u64::to_string).collect();
        let declaration = match bounds.len() {
            0 | 1 => String::new(),
            _ => format!("`{name}`[{}] = {}; ", bounds.join(", "), if is_complex { "0i" } else { "0" }),
        };
        format!("{declaration}`{name}` = `{}`;\n", saved(name))
    }
}

fn as_complex(table: &Table) -> Result<Table> {
    let elements: Vec<_> = (0..table.len()).filter_map(|at| table.get(at)?.as_complex()).collect();
    Ok(Table::complex(elements).with_shape(&table.shape())?)
}

/// The input that holds an array's earlier values. Names that start with a space are the prompt's own.
fn saved(name: &str) -> String {
    format!(" saved {name}")
}
