//! Matching the arguments of a kernel's call, by position and by name, to its inputs and options.

use pyo3::prelude::*;
use pyo3::types::PyString;
use rustc_hash::FxHashMap;

use crate::argument::{Argument, Arguments, Reader};
use crate::entry::Given;
use crate::errors::listed;
use crate::formula::Formula;
use crate::kind::Role;
use crate::options::{CallOptions, text};

pub struct Parameters {
    /// By the inputs' names, and by those names as Python stores them.
    positions: FxHashMap<String, usize>,
    /// The usual keyword, which is known by its address, and the position of an input of that name.
    out: (Py<PyString>, Option<usize>),
}

impl Parameters {
    pub fn new(py: Python<'_>, formula: &Formula) -> Self {
        let names = || formula.names.iter().zip(0..);
        let aliases =
            names().filter_map(|(name, position)| Some((name.alias.as_ref()?.to_string(), position)));
        let positions: FxHashMap<_, _> =
            aliases.chain(names().map(|(name, position)| (name.text.clone(), position))).collect();
        Self { out: (PyString::intern(py, "out").unbind(), positions.get("out").copied()), positions }
    }

    /// Adds an argument for each of the formula's names to an empty list, sets the options, and gives `out`.
    #[inline(always)]
    pub fn read<'a, 'py>(
        &self,
        formula: &Formula,
        given: Given<'a, 'py>,
        arguments: &mut Arguments<'py>,
        options: &mut CallOptions,
    ) -> PyResult<Option<&'a Bound<'py, PyAny>>> {
        let (py, names) = (given.py, &formula.names);
        let (count, required) = (given.positional.len(), formula.inputs().len());
        if count > required {
            return Err(formula.misuse(py, &format!("got {count} inputs by position, but takes {required}")));
        }
        let mut reader = Reader::new(formula);
        names.iter().for_each(|_| arguments.push(Argument::ABSENT));
        for ((value, name), place) in given.positional.iter().zip(names).zip(&mut *arguments) {
            reader.read(value, name, place)?;
        }

        let mut out = None;
        for (key, value) in given.keywords() {
            // An input takes the keyword of an option, unless it came by position.
            match self.look_up(key)? {
                (Some(position), _) if position >= count => {
                    arguments[position] = Argument::ABSENT;
                    reader.read(value, &names[position], &mut arguments[position])?;
                }
                (_, "out") => out = Some(value).filter(|out| !out.is_none()),
                (_, key @ ("shape" | "seed" | "first_row")) => _ = options.set(key, value)?,
                (Some(_), key) => {
                    return Err(formula.misuse(py, &format!("got `{key}` both by position and by name")));
                }
                (None, key) => return Err(formula.misuse(py, &format!("has no input `{key}`"))),
            }
        }
        let missing = || (count..required).filter(|&position| arguments[position].kind.role == Role::Absent);
        if missing().next().is_some() {
            let missing = listed(missing().map(|position| &*names[position].text));
            return Err(formula.misuse(py, &format!("lacks {missing}")));
        }
        reader.finish(py).map(|()| out)
    }

    /// The position of the input that a keyword names, and its text.
    #[inline]
    fn look_up<'a>(&self, key: &'a Bound<'_, PyAny>) -> PyResult<(Option<usize>, &'a str)> {
        if key.is(&self.out.0) {
            return Ok((self.out.1, "out"));
        }
        text("a keyword", key).map(|key| (self.positions.get(key).copied(), key))
    }
}
