//! The arguments of a packed call, joined into one row of inputs.

use std::sync::Arc;

use numlift::{Complex64, Type, Value};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use smallvec::SmallVec;

use crate::argument::{Argument, Arguments, Data, Reader};
use crate::arrays::{Array, dense_floats};
use crate::errors::{ArgumentError, listed, tuple_text};
use crate::formula::Formula;
use crate::kind::{Kind, Role, Stored};
use crate::loss::Loss;
use crate::name::Name;
use crate::shared::{Lazy, UnderGil};
use crate::table::{Table, copy_table};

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
    /// With the position of each input that has one.
    pub losses: Vec<(usize, Loss)>,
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
                self.count(Kind::REAL, floats.len());
            } else if let Ok(float) = value.cast::<PyFloat>()
                && !formula.options.typed
            {
                self.numbers.push(float.value());
                let role = if value.is_exact_instance_of::<PyFloat>() { Role::Weak } else { Role::Parameter };
                self.count(Kind::new(role, Type::Scalar), 1);
            } else {
                self.add_any(formula, &value)?;
            }
        }
        if self.len == inputs.len() {
            Ok(())
        } else {
            Err(wrong_count(values.py(), formula, &self.len.to_string()))
        }
    }

    fn add_any(&mut self, formula: &Formula, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let Some(name) = formula.inputs().get(self.len) else {
            let is_empty = !value.is_instance_of::<Table>() && value.len().is_ok_and(|len| len == 0);
            return if is_empty { Ok(()) } else { Err(wrong_count(value.py(), formula, "more")) };
        };
        let mut argument = Argument::ABSENT;
        Reader::new(formula).read(value, name, &mut argument)?;
        let Argument { kind, loss, data } = argument;
        match data {
            Data::Column(array) => return self.add_array(formula, name, &array, kind, loss),
            Data::Value(value) => self.push(value),
            Data::Absent => return Ok(()),
        }
        self.losses.extend((loss != Loss::NONE).then_some((self.len, loss)));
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
    fn add_array(
        &mut self,
        formula: &Formula,
        name: &Name,
        array: &Array<'_>,
        kind: Kind,
        loss: Loss,
    ) -> PyResult<()> {
        let &[len] = array.shape() else {
            let shape = tuple_text(array.shape());
            let message =
                format!("a packed argument has at most one dimension, but one has the shape {shape}");
            return Err(ArgumentError::new_err(message));
        };
        if len > formula.inputs().len() - self.len {
            return Err(wrong_count(array.object.py(), formula, "more"));
        }
        let (ty, first) = (kind.ty, self.numbers.len());
        match ty {
            Type::Scalar => array.read(|all: &[f64]| self.numbers.extend_from_slice(all))?,
            Type::Complex => array
                .read(|all: &[Complex64]| self.numbers.extend(all.iter().flat_map(|it| [it.re, it.im])))?,
            _ => {
                let values = copy_table(array, ty, &name.text)?;
                self.others.extend((0..len).filter_map(|index| values.get(index)));
            }
        }
        let is_rounded = loss.is_rounded || !formula.options.typed && array.is_rounded_as_float()?;
        if is_rounded || loss.has_nulls {
            // Each element is an input of its own, and only a large one can have been rounded.
            let own = |number: f64| Loss {
                is_rounded: is_rounded && number.abs() >= (1_u64 << f64::MANTISSA_DIGITS) as f64,
                has_nulls: loss.has_nulls && number.is_nan(),
            };
            self.losses.extend((self.len..).zip(self.numbers[first..].iter().copied().map(own)));
        }
        self.count(Kind { role: Role::Parameter, ..kind }, len);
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
        let given = self.input_kinds().map(|kind| Argument {
            kind,
            loss: Loss::NONE,
            data: Data::Value(value(kind.ty)),
        });
        given.chain(std::iter::repeat_with(|| Argument::ABSENT)).take(formula.names.len()).collect()
    }

    /// Whether the program for `float64` inputs serves. Solvers pass `0`, `0.0` and `numpy.float64(0)` by turns,
    /// which differ only beside a `float32` or a rounded integer.
    #[inline]
    fn is_all_real(&self, is_typed: bool) -> bool {
        let is_alike = |kind: Kind| !is_typed && kind.ty == Type::Scalar && kind.stored != Stored::Single;
        self.losses.is_empty() && self.stretches.iter().all(|it| it.kind == Kind::REAL || is_alike(it.kind))
    }
}

#[cold]
fn wrong_count(py: Python<'_>, formula: &Formula, given: &str) -> PyErr {
    if let Err(error) = formula.check_text(py) {
        return error;
    }
    let (count, names) = (formula.inputs().len(), listed(formula.inputs().iter().map(|name| &*name.text)));
    let plural = if count == 1 { "" } else { "s" };
    ArgumentError::new_err(format!(
        "the kernel has {count} input{plural} ({names}), but the arguments hold {given}"
    ))
}

type Signature = Box<[Stretch]>;

/// What has been compiled for each set of a row's types.
pub struct BySignature<T> {
    all_real: Lazy<T>,
    others: UnderGil<Vec<(Signature, Arc<T>)>>,
}

impl<T> Default for BySignature<T> {
    fn default() -> Self {
        Self { all_real: Lazy::new(), others: UnderGil::default() }
    }
}

impl<T> BySignature<T> {
    /// `compile` is given a kind for each of the formula's names.
    #[inline]
    pub fn with<R>(
        &self,
        py: Python<'_>,
        formula: &Formula,
        row: &Row,
        compile: impl FnOnce(Vec<Kind>) -> PyResult<T>,
        work: impl FnOnce(&T) -> PyResult<R>,
    ) -> PyResult<R> {
        if row.is_all_real(formula.options.typed) {
            return work(self.for_reals(py, formula, compile)?);
        }
        let kinds = row.input_kinds().chain(std::iter::repeat(Kind::ABSENT)).take(formula.names.len());
        work(&*self.other(py, &row.stretches, || compile(kinds.collect()))?)
    }

    #[inline]
    pub fn for_reals(
        &self,
        py: Python<'_>,
        formula: &Formula,
        compile: impl FnOnce(Vec<Kind>) -> PyResult<T>,
    ) -> PyResult<&T> {
        let kind = |name: &Name| if name.is_required { Kind::REAL } else { Kind::ABSENT };
        self.all_real.get_or_make(py, || compile(formula.names.iter().map(kind).collect()))
    }

    fn other(
        &self,
        py: Python<'_>,
        stretches: &[Stretch],
        compile: impl FnOnce() -> PyResult<T>,
    ) -> PyResult<Arc<T>> {
        if let Some((_, known)) = self.others.borrow(py).iter().find(|(key, _)| **key == *stretches) {
            return Ok(known.clone());
        }
        let made = Arc::new(compile()?);
        let mut others = self.others.borrow(py);
        let oldest = (others.len() == MOST_SIGNATURES).then(|| others.remove(0));
        others.push((stretches.into(), made.clone()));
        // Freeing it may run Python code, so the borrow ends first.
        drop((others, oldest));
        Ok(made)
    }
}
