//! The arguments of a packed call, joined into one row of inputs.

use std::sync::{Arc, Mutex, OnceLock};

use numlift::{Complex64, Type, Value};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use smallvec::SmallVec;

use crate::argument::{Argument, Arguments, Reader};
use crate::arrays::{Array, dense_floats};
use crate::errors::{ArgumentError, listed, tuple_text};
use crate::formula::{Formula, lock};
use crate::kind::Kind;
use crate::name::Name;
use crate::table::{Table, copy_table};

const REAL: Kind = Kind::Parameter(Type::Scalar);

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
            } else if let Ok(float) = value.cast::<PyFloat>()
                && !formula.options.typed
            {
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
        let argument = Reader::new(formula).read(value, name)?;
        let kind = argument.kind();
        match argument {
            Argument::Column(array, ty) => return self.add_array(formula, name, &array, ty),
            Argument::Weak(value) | Argument::Parameter(value) => self.push(value),
            Argument::Absent => return Ok(()),
        }
        self.count(kind, 1);
        Ok(())
    }

    fn push(&mut self, value: Value) {
        match value {
            Value::Scalar(number) => self.numbers.push(number),
            Value::Complex(number) => self.numbers.extend([number.re, number.im]),
            other => self.others.push(other),
        }
    }

    /// `name` is that of the first input that it fills.
    fn add_array(&mut self, formula: &Formula, name: &Name, array: &Array<'_>, ty: Type) -> PyResult<()> {
        let &[len] = array.shape() else {
            let shape = tuple_text(array.shape());
            let message =
                format!("a packed argument has at most one dimension, but one has the shape {shape}");
            return Err(ArgumentError::new_err(message));
        };
        if len > formula.inputs().len() - self.len {
            return Err(wrong_count(formula, "more"));
        }
        if !formula.options.typed && array.is_rounded_as_float()? {
            formula.warn_of_rounding(array.object.py(), &name.text)?;
        }
        match ty {
            Type::Scalar => array.read(|all: &[f64]| self.numbers.extend_from_slice(all))?,
            Type::Complex => array
                .read(|all: &[Complex64]| self.numbers.extend(all.iter().flat_map(|it| [it.re, it.im])))?,
            _ => {
                let values = copy_table(array, ty, &name.text)?;
                self.others.extend((0..len).filter_map(|index| values.get(index)));
            }
        }
        self.count(Kind::Parameter(ty), len);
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

    fn input_kinds(&self) -> impl Iterator<Item = Kind> {
        self.stretches.iter().flat_map(|stretch| std::iter::repeat_n(stretch.kind, stretch.len))
    }

    /// The row as an ordinary call has it.
    pub fn arguments<'py>(&self, formula: &Formula) -> Arguments<'py> {
        let (mut numbers, mut others) = (self.numbers.iter().copied(), self.others.iter().cloned());
        let mut number = || numbers.next().expect("each stretch has its numbers");
        let mut value = |ty| match ty {
            Type::Scalar => number().into(),
            Type::Complex => Complex64::new(number(), number()).into(),
            _ => others.next().expect("each stretch has its values"),
        };
        let given = self.input_kinds().map(|kind| match kind {
            Kind::Weak(ty) => Argument::Weak(value(ty)),
            Kind::Parameter(ty) | Kind::Column(ty) => Argument::Parameter(value(ty)),
            Kind::Absent => Argument::Absent,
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

type Signature = Box<[Stretch]>;

/// What has been compiled for each set of a row's types.
pub struct BySignature<T> {
    /// For the usual row, which takes no lock.
    all_real: OnceLock<T>,
    others: Mutex<Vec<(Signature, Arc<T>)>>,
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
        compile: impl FnOnce(Vec<Kind>) -> PyResult<T>,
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
