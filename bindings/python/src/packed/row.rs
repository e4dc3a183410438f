//! The arguments of a packed call, joined into one row of inputs.

use std::sync::{Arc, Mutex, OnceLock};

use numlift::{Complex64, Type, Value};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use smallvec::SmallVec;

use crate::argument::{Argument, Arguments, Kind};
use crate::arrays::{Array, dense_floats};
use crate::errors::{ArgumentError, listed, tuple_text};
use crate::formula::{Formula, lock};
use crate::labels::Labelled;
use crate::table::Table;

const REAL: Kind = Kind::Parameter(Type::Scalar);
const COMPLEX: Kind = Kind::Parameter(Type::Complex);

/// The sets of input types that one function keeps code for. The oldest goes first.
const MOST_SIGNATURES: usize = 16;

/// Neighbouring inputs of one kind.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Stretch {
    kind: Kind,
    len: usize,
}

#[derive(Default)]
pub struct Row {
    /// The real and complex inputs, as `Program::eval_into` takes them.
    pub numbers: SmallVec<[f64; 256]>,
    /// The other inputs.
    others: Vec<Value>,
    stretches: SmallVec<[Stretch; 4]>,
    len: usize,
}

impl Row {
    /// An array of `float64` costs one copy of its memory, which also lets `out` be that array.
    #[inline]
    pub fn join(&mut self, formula: &Formula, values: &Bound<'_, PyTuple>) -> PyResult<()> {
        let inputs = formula.inputs();
        for value in values.iter_borrowed() {
            if formula.has_tables && inputs.get(self.len).is_some_and(|input| input.is_table) {
                self.add_any(formula, &value)?;
            } else if let Some(floats) = dense_floats(&value) {
                // SAFETY: the array is alive, and no Python code runs during the copy.
                self.numbers.extend_from_slice(unsafe { floats.as_ref() });
                self.count(REAL, floats.len());
            } else if let Ok(float) = value.cast::<PyFloat>() {
                self.numbers.push(float.value());
                self.count(REAL, 1);
            } else {
                self.add_any(formula, &value)?;
            }
        }
        if self.len == inputs.len() { Ok(()) } else { Err(wrong_count(formula, &self.len.to_string())) }
    }

    fn add_any(&mut self, formula: &Formula, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let Some(name) = formula.inputs().get(self.len) else {
            let is_empty = !value.is_instance_of::<Table>() && value.len().is_ok_and(|len| len == 0);
            return if is_empty { Ok(()) } else { Err(wrong_count(formula, "more")) };
        };
        match Argument::new(value, name, &mut Labelled::default())? {
            Argument::Column(array) => return self.add_array(formula, &array),
            Argument::Parameter(Value::Scalar(number)) => {
                self.numbers.push(number);
                self.count(REAL, 1);
            }
            Argument::Parameter(Value::Complex(number)) => {
                self.numbers.extend([number.re, number.im]);
                self.count(COMPLEX, 1);
            }
            Argument::Parameter(other) => {
                self.count(Kind::Parameter(other.ty()), 1);
                self.others.push(other);
            }
            Argument::Absent => {}
        }
        Ok(())
    }

    fn add_array(&mut self, formula: &Formula, array: &Array<'_>) -> PyResult<()> {
        let [len] = array.shape()[..] else {
            let shape = tuple_text(&array.shape());
            let message =
                format!("a packed argument has at most one dimension, but one has the shape {shape}");
            return Err(ArgumentError::new_err(message));
        };
        if len > formula.inputs().len() - self.len {
            return Err(wrong_count(formula, "more"));
        }
        let (start, is_complex) = (self.numbers.len(), array.format.is_complex);
        self.numbers.resize(start + (len << u8::from(is_complex)), 0.0);
        array.read(&mut self.numbers[start..]);
        self.count(if is_complex { COMPLEX } else { REAL }, len);
        Ok(())
    }

    #[inline]
    fn count(&mut self, kind: Kind, len: usize) {
        self.len += len;
        match self.stretches.last_mut() {
            Some(last) if last.kind == kind => last.len += len,
            _ if len > 0 => self.stretches.push(Stretch { kind, len }),
            _ => {}
        }
    }

    /// Whether `numbers` holds all the inputs.
    #[inline]
    pub fn is_numbers(&self) -> bool {
        self.others.is_empty()
    }

    fn input_kinds(&self) -> impl Iterator<Item = Kind> {
        self.stretches.iter().flat_map(|stretch| std::iter::repeat_n(stretch.kind, stretch.len))
    }

    /// The row as an ordinary call has it.
    pub fn arguments<'py>(&self, formula: &Formula) -> Arguments<'py> {
        let (mut numbers, mut others) = (self.numbers.iter().copied(), self.others.iter().cloned());
        let mut number = || numbers.next().expect("each stretch has its numbers");
        let given = self.input_kinds().map(|kind| match kind {
            REAL => Argument::Parameter(number().into()),
            COMPLEX => Argument::Parameter(Complex64::new(number(), number()).into()),
            _ => others.next().map_or(Argument::Absent, Argument::Parameter),
        });
        given.chain(std::iter::repeat_with(|| Argument::Absent)).take(formula.names.len()).collect()
    }
}

#[cold]
fn wrong_count(formula: &Formula, given: &str) -> PyErr {
    let (count, names) = (formula.inputs().len(), listed(formula.inputs().iter().map(|name| &*name.text)));
    let plural = if count == 1 { "" } else { "s" };
    ArgumentError::new_err(format!(
        "the kernel has {count} input{plural} ({names}), but the arguments hold {given}"
    ))
}

/// What has been compiled for each set of a row's types.
pub struct BySignature<T> {
    /// For the usual row, which takes no lock.
    all_real: OnceLock<T>,
    others: Mutex<Vec<(Box<[Stretch]>, Arc<T>)>>,
}

impl<T> Default for BySignature<T> {
    fn default() -> Self {
        Self { all_real: OnceLock::new(), others: Mutex::default() }
    }
}

impl<T> BySignature<T> {
    /// `compile` is given a kind for each of the formula's names.
    #[inline]
    pub fn with<R>(
        &self,
        formula: &Formula,
        row: &Row,
        compile: impl FnOnce(Box<[Kind]>) -> PyResult<T>,
        work: impl FnOnce(&T) -> PyResult<R>,
    ) -> PyResult<R> {
        let is_all_real = row.stretches.iter().all(|stretch| stretch.kind == REAL);
        let compile = || {
            let kinds = row.input_kinds().chain(std::iter::repeat(Kind::Absent));
            compile(kinds.take(formula.names.len()).collect())
        };
        let held;
        work(match self.all_real.get() {
            Some(known) if is_all_real => known,
            None if is_all_real => compile().map(|made| self.all_real.get_or_init(|| made))?,
            _ => {
                held = self.other(&row.stretches, compile)?;
                &held
            }
        })
    }

    fn other(&self, stretches: &[Stretch], compile: impl FnOnce() -> PyResult<T>) -> PyResult<Arc<T>> {
        if let Some((_, known)) = lock(&self.others).iter().find(|(key, _)| **key == *stretches) {
            return Ok(known.clone());
        }
        let made = Arc::new(compile()?);
        let mut others = lock(&self.others);
        if others.len() == MOST_SIGNATURES {
            others.remove(0);
        }
        others.push((stretches.into(), made.clone()));
        Ok(made)
    }
}
