//! The arguments of a packed call, joined into one row of inputs.

use numlift::{Complex64, ElementType, Type, Value};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyTuple};
use smallvec::SmallVec;

use crate::argument::{Argument, Arguments, Data, Reader};
use crate::arrays::{Array, Shape, common_element, dense_floats};
use crate::errors::{ArgumentError, listed, tuple_text};
use crate::formula::Formula;
use crate::kind::{Kind, Role, Stored};
use crate::loss::Loss;
use crate::name::Name;
use crate::table::{Table, copy_elements};

/// Neighbouring cells of one kind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stretch {
    kind: Kind,
    len: usize,
}

#[derive(Default)]
pub struct Row<'py> {
    /// The real and complex cells, as `Program::eval_into` takes them.
    pub numbers: SmallVec<[f64; 256]>,
    /// The cells with other numbers.
    others: Vec<Value>,
    /// The inputs that take an argument of their own, with their positions.
    wholes: Vec<(usize, Argument<'py>)>,
    /// How many of those are a `numlift.Table` in the place of a number.
    tables_for_numbers: usize,
    pub stretches: SmallVec<[Stretch; 4]>,
    /// The count of its cells.
    len: usize,
    /// With the position of each input that has one.
    pub losses: Vec<(usize, Loss)>,
}

impl<'py> Row<'py> {
    /// An array of `float64` costs one copy of its memory, which also lets `out` be that array.
    #[inline]
    pub fn join(&mut self, formula: &Formula, values: &Bound<'py, PyTuple>) -> PyResult<()> {
        let cells = &formula.cells;
        for value in values.iter_borrowed() {
            if cells.whole_inputs > 0 && self.add_whole(formula, &value)? {
                continue;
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
        if self.len == cells.count() && self.wholes.len() == cells.whole_inputs + self.tables_for_numbers {
            Ok(())
        } else {
            Err(self.misfit(values.py(), formula))
        }
    }

    /// Says whether the next input takes an argument of its own, and so has taken this one.
    fn add_whole(&mut self, formula: &Formula, value: &Bound<'py, PyAny>) -> PyResult<bool> {
        let input = formula.cells.input_at(self.len);
        let Some(name) = formula.inputs().get(input).filter(|name| name.fixed_len().is_none()) else {
            return Ok(false);
        };
        let mut argument = Argument::ABSENT;
        Reader::new(formula).read(value, name, &mut argument)?;
        if let Some(array) = argument.rows() {
            return Err(not_one_row(name, array));
        }
        self.count(argument.kind, 1);
        self.wholes.push((input, argument));
        Ok(true)
    }

    fn add_any(&mut self, formula: &Formula, value: &Bound<'py, PyAny>) -> PyResult<()> {
        let input = formula.cells.input_at(self.len);
        let Some(name) = formula.inputs().get(input) else {
            let is_empty = !value.is_instance_of::<Table>() && value.len().is_ok_and(|len| len == 0);
            return if is_empty { Ok(()) } else { Err(wrong_count(value.py(), formula, "more")) };
        };
        let mut argument = Argument::ABSENT;
        match value.cast_exact::<Table>() {
            Ok(table) if !name.is_number() => {
                return self.add_any(formula, &table.get().to_numpy(value.py())?);
            }
            _ => Reader::new(formula).read_numbers(value, name, &mut argument)?,
        }
        let Argument { kind, loss, data } = argument;
        match data {
            Data::Column(array) => return self.add_array(formula, input, &array, kind, loss),
            Data::Value(value) => self.push(value),
            table => {
                self.tables_for_numbers += 1;
                self.wholes.push((input, Argument { kind, loss, data: table }));
            }
        }
        self.losses.extend((loss != Loss::NONE).then_some((input, loss)));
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

    /// `input` is the first that it fills.
    fn add_array(
        &mut self,
        formula: &Formula,
        input: usize,
        array: &Array<'_>,
        kind: Kind,
        loss: Loss,
    ) -> PyResult<()> {
        let (name, cells) = (&formula.inputs()[input], &formula.cells);
        let is_one_input = self.len == cells.of_input(input).start
            && array.shape().iter().map(|&len| Some(len)).eq(name.row_shape().iter().copied());
        if array.shape().len() > 1 && !is_one_input {
            return Err(not_one_row(name, array));
        }
        let len = array.shape().iter().product();
        if len > cells.count() - self.len {
            return Err(wrong_count(array.object.py(), formula, "more"));
        }
        let (ty, first) = (kind.ty, self.numbers.len());
        match ty {
            Type::Scalar => array.read(|all: &[f64]| self.numbers.extend_from_slice(all))?,
            Type::Complex => array
                .read(|all: &[Complex64]| self.numbers.extend(all.iter().flat_map(|it| [it.re, it.im])))?,
            _ => {
                let values = copy_elements(array, ty)?;
                self.others.extend((0..len).filter_map(|index| values.get(index)));
            }
        }
        let is_rounded = loss.is_rounded || !formula.options.typed && array.is_rounded_as_float()?;
        if is_rounded || loss.has_nulls {
            // Each element may be an input of its own, and only a large one can have been rounded.
            let own = |number: f64| Loss {
                is_rounded: is_rounded && number.abs() >= (1_u64 << f64::MANTISSA_DIGITS) as f64,
                has_nulls: loss.has_nulls && number.is_nan(),
            };
            let inputs = (self.len..).map(|cell| cells.input_at(cell));
            self.losses.extend(inputs.zip(self.numbers[first..].iter().copied().map(own)));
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

    /// The shape of an input that has an argument of its own.
    pub fn data_shape(&self, input: usize) -> Option<&[usize]> {
        self.wholes.iter().find(|(own, _)| *own == input)?.1.data_shape()
    }

    /// The row as an ordinary call has it.
    pub fn arguments(&self, py: Python<'py>, formula: &Formula) -> PyResult<Arguments<'py>> {
        let mut kinds =
            self.stretches.iter().flat_map(|stretch| std::iter::repeat_n(stretch.kind, stretch.len));
        let (mut numbers, mut others) = (self.numbers.iter().copied(), self.others.iter().cloned());
        let mut number = || numbers.next().expect("each stretch has its numbers");
        let mut with_value = |kind: Kind| match kind.ty {
            Type::Scalar => (kind, Value::from(number())),
            Type::Complex => (kind, Complex64::new(number(), number()).into()),
            _ => (kind, others.next().expect("each stretch has its values")),
        };
        let (mut wholes, mut arguments) = (self.wholes.iter().peekable(), Arguments::new());
        for (input, name) in formula.inputs().iter().enumerate() {
            let cells = kinds.by_ref().take(formula.cells.of_input(input).len());
            if let Some((_, whole)) = wholes.next_if(|(own, _)| *own == input) {
                arguments.extend(cells.map(|_| whole.clone()));
            } else if name.is_number() {
                let argument = |(kind, value)| Argument { kind, loss: Loss::NONE, data: Data::Value(value) };
                arguments.extend(cells.map(&mut with_value).map(argument));
            } else {
                arguments.push(row_array(py, name, &cells.map(&mut with_value).collect::<Vec<_>>())?);
            }
        }
        arguments.resize_with(formula.names.len(), || Argument::ABSENT);
        Ok(arguments)
    }

    /// Whether the program for `float64` inputs serves. Solvers pass `0`, `0.0` and `numpy.float64(0)` by turns,
    /// which differ only beside a `float32` or a rounded integer.
    #[inline]
    pub fn is_all_real(&self, is_typed: bool) -> bool {
        let is_alike = |kind: Kind| !is_typed && kind.ty == Type::Scalar && kind.stored != Stored::Single;
        self.losses.is_empty()
            && self.wholes.is_empty()
            && self.stretches.iter().all(|it| it.kind == Kind::REAL || is_alike(it.kind))
    }

    #[cold]
    fn misfit(&self, py: Python<'_>, formula: &Formula) -> PyErr {
        let is_passed_over = |&(input, name): &(usize, &Name)| {
            name.fixed_len().is_none()
                && formula.cells.of_input(input).start < self.len
                && self.data_shape(input).is_none()
        };
        match formula.inputs().iter().enumerate().find(is_passed_over) {
            Some((_, name)) => ArgumentError::new_err(format!(
                "`{}` has no fixed size, so it takes an argument of its own, but the one before reaches over it",
                name.text
            )),
            None => wrong_count(py, formula, &self.len.to_string()),
        }
    }
}

/// Its type holds those of all its cells, as if NumPy had joined them.
fn row_array<'py>(py: Python<'py>, name: &Name, cells: &[(Kind, Value)]) -> PyResult<Argument<'py>> {
    let elements = cells.iter().filter_map(|(kind, _)| kind.ty.element());
    let element = elements.reduce(|a, b| common_element(py, a, b)).unwrap_or(ElementType::Float64);
    let stored =
        cells.iter().map(|(kind, _)| kind.stored).reduce(|a, b| if a == b { a } else { Stored::AsRead });
    let kind = Kind {
        stored: stored.unwrap_or(Stored::AsRead),
        ..Kind::of_data(Role::Parameter, element, true, &name.text)?
    };
    let shape: Shape = name.row_shape().iter().flatten().copied().collect();
    let array = Array::of_values(py, element, &shape, cells.iter().map(|(_, value)| value.clone()))?;
    Ok(Argument { kind, loss: Loss::NONE, data: Data::Shaped(array) })
}

#[cold]
fn not_one_row(name: &Name, array: &Array<'_>) -> PyErr {
    ArgumentError::new_err(format!(
        "a packed argument has at most one dimension, or the shape of one row's array, but that for `{}` has the \
         shape {}",
        name.text,
        tuple_text(array.shape())
    ))
}

#[cold]
fn wrong_count(py: Python<'_>, formula: &Formula, given: &str) -> PyErr {
    if let Err(error) = formula.check_text(py) {
        return error;
    }
    let (count, names) = (formula.inputs().len(), listed(formula.inputs().iter().map(|name| &*name.text)));
    let plural = if count == 1 { "" } else { "s" };
    let numbers = match formula.cells.count() {
        cells if cells == count => String::new(),
        cells => format!(" of {cells} values in all"),
    };
    ArgumentError::new_err(format!(
        "the kernel has {count} input{plural} ({names}){numbers}, but the arguments hold {given}"
    ))
}
