//! A Python value as the data of one input.

use numlift::{Complex32, Complex64, ElementType, Type, Value};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyComplex, PyFloat, PyInt};
use smallvec::SmallVec;

use crate::arrays::{Array, is_rounded, writable};
use crate::errors::ArgumentError;
use crate::formula::Formula;
use crate::kind::{Kind, Role, Stored};
use crate::labels::Labelled;
use crate::loss::{Loss, origin_of};
use crate::name::{Name, Usage};
use crate::shared::imported;
use crate::table::Table;

pub type Arguments<'py> = SmallVec<[Argument<'py>; 8]>;

#[derive(Clone)]
pub struct Argument<'py> {
    pub kind: Kind,
    pub loss: Loss,
    pub data: Data<'py>,
}

#[derive(Clone)]
pub enum Data<'py> {
    Absent,
    Value(Value),
    /// The elements of a `numlift.Table`, and their shape.
    Table(numlift::Table, Vec<usize>),
    Column(Array<'py>),
    /// A row array or a table.
    Shaped(Array<'py>),
    /// It was found writable.
    Accumulator(Array<'py>),
}

impl<'py> Argument<'py> {
    pub const ABSENT: Self = Self { kind: Kind::ABSENT, loss: Loss::NONE, data: Data::Absent };

    /// One of Python's own numbers.
    #[inline]
    pub fn weak(value: Value, is_typed: bool) -> Self {
        let as_float = |number: f64, stored, is_rounded| Self {
            kind: Kind { role: Role::Weak, ty: Type::Scalar, stored },
            loss: Loss { is_rounded, ..Loss::NONE },
            data: Data::Value(number.into()),
        };
        match value {
            Value::Bool(truth) if !is_typed => as_float(truth.into(), Stored::Bool, false),
            Value::Int64(integer) if !is_typed => {
                as_float(integer as f64, Stored::Integer, is_rounded(integer))
            }
            _ => Self { kind: Kind::new(Role::Weak, value.ty()), loss: Loss::NONE, data: Data::Value(value) },
        }
    }

    /// An absent argument has nothing to drop.
    #[inline(always)]
    fn fill(&mut self, argument: Self) {
        debug_assert!(matches!(self.data, Data::Absent));
        std::mem::forget(std::mem::replace(self, argument));
    }

    /// Its array, if that has rows.
    #[inline]
    pub fn rows(&self) -> Option<&Array<'py>> {
        match &self.data {
            Data::Column(array) => Some(array),
            Data::Shaped(array) if self.kind.role == Role::Column => Some(array),
            _ => None,
        }
    }

    /// The shape of a row array, a table or an accumulator.
    #[inline]
    pub fn data_shape(&self) -> Option<&[usize]> {
        match &self.data {
            Data::Shaped(array) | Data::Accumulator(array) => Some(array.shape()),
            Data::Table(_, shape) => Some(shape),
            _ => None,
        }
    }
}

/// Reads the arguments of one call.
pub struct Reader<'py> {
    is_typed: bool,
    labelled: Labelled<'py>,
}

impl<'py> Reader<'py> {
    #[inline]
    pub fn new(formula: &Formula) -> Self {
        Self { is_typed: formula.options.typed, labelled: Labelled::default() }
    }

    /// Puts an argument in the place of an absent one. Given back, it would be copied on its way there.
    #[inline(always)]
    pub fn read(
        &mut self,
        value: &Bound<'py, PyAny>,
        name: &Name,
        place: &mut Argument<'py>,
    ) -> PyResult<()> {
        if name.is_number() {
            return self.read_numbers(value, name, place);
        }
        *place = self.shaped(value, name)?;
        Ok(())
    }

    /// As `read`, but it takes the value for a number or a column, whatever the name stands for.
    #[inline(always)]
    pub fn read_numbers(
        &mut self,
        value: &Bound<'py, PyAny>,
        name: &Name,
        place: &mut Argument<'py>,
    ) -> PyResult<()> {
        let array = match Array::exactly(value).and_then(Array::new) {
            Some(array) => array,
            None => match self.other(value, name, place)? {
                Some(array) => array,
                None => return Ok(()),
            },
        };
        let (kind, loss) = self.describe(&array, name)?;
        if array.shape().is_empty() {
            *place = self.parameter(&array, kind, loss)?;
        } else {
            place.fill(Argument { kind, loss, data: Data::Column(array) });
        }
        Ok(())
    }

    /// Reads a number or a `numlift.Table`, or else makes an array of the value.
    fn other(
        &mut self,
        value: &Bound<'py, PyAny>,
        name: &Name,
        place: &mut Argument<'py>,
    ) -> PyResult<Option<Array<'py>>> {
        if let Ok(float) = value.cast_exact::<PyFloat>() {
            place.fill(Argument::weak(float.value().into(), self.is_typed));
        } else if let Some(argument) = self.not_an_array(value, name)? {
            *place = argument;
        } else {
            return self.with_rows(value, name).map(Some);
        }
        Ok(None)
    }

    fn with_rows(&mut self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Array<'py>> {
        if Array::exactly(value).is_none() && !Array::is_numpy_scalar(value) {
            self.labelled.add(name, value);
        }
        Array::from_any(value, &name.text)
    }

    /// Fails if the arguments' labels differ.
    #[inline(always)]
    pub fn finish(self, py: Python<'py>) -> PyResult<()> {
        self.labelled.compare(py)
    }

    #[inline(always)]
    fn describe(&self, array: &Array<'py>, name: &Name) -> PyResult<(Kind, Loss)> {
        let kind = Kind::of_data(Role::Column, array.element(), self.is_typed, &name.text)?;
        let (stored, loss) = origin_of(array)?;
        Ok((Kind { stored: stored.unwrap_or(kind.stored), ..kind }, loss))
    }

    /// The one element is copied, so the engine cannot see whether that has rounded an integer.
    fn parameter(&self, array: &Array<'py>, kind: Kind, mut loss: Loss) -> PyResult<Argument<'py>> {
        loss.is_rounded |= !self.is_typed && array.is_rounded_as_float()?;
        let data = Data::Value(only_element(array, kind.ty)?);
        Ok(Argument { kind: Kind { role: Role::Parameter, ..kind }, loss, data })
    }

    fn not_an_array(&self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Option<Argument<'py>>> {
        let number: Value = if value.is_instance_of::<PyInt>() {
            return self.integer(value, name).map(Some);
        } else if let Ok(table) = value.cast_exact::<Table>() {
            return self.copied_table(table).map(Some);
        } else if let Ok(float) = value.cast::<PyFloat>() {
            float.value().into()
        } else if let Ok(complex) = value.cast::<PyComplex>() {
            Complex64::new(complex.real(), complex.imag()).into()
        } else {
            return Ok(None);
        };
        let mut argument = Argument::weak(number, self.is_typed);
        // NumPy's `float64` and `complex128` are Python's numbers too, but are not weak.
        if Array::is_numpy_scalar(value) {
            argument.kind.role = Role::Parameter;
        }
        Ok(Some(argument))
    }

    fn integer(&self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Argument<'py>> {
        if let Ok(integer) = value.extract::<i64>() {
            let number =
                if value.is_instance_of::<PyBool>() { (integer != 0).into() } else { integer.into() };
            return Ok(Argument::weak(number, self.is_typed));
        }
        let too_large =
            |_| ArgumentError::new_err(format!("`{}` is an integer too large for a float", name.text));
        let float: f64 = value.extract().map_err(too_large)?;
        let mut argument = Argument::weak(float.into(), self.is_typed);
        // In a typed program it is a float, as a literal that outgrows `int64` is.
        if !self.is_typed {
            argument.kind.stored = Stored::Integer;
            argument.loss.is_rounded = value.ne(float)?;
        }
        Ok(argument)
    }

    /// A row array, a table or an accumulator.
    fn shaped(&mut self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Argument<'py>> {
        let has_axes = || imported!(value.py(), "numlift._inputs", "has_axes").call1((value,))?.is_truthy();
        match (&name.usage, value.cast_exact::<Table>()) {
            (Usage::Accumulator, _) => self.accumulator(value, name),
            (Usage::RowArray(_), Ok(table)) => self.shaped(&table.get().to_numpy(value.py())?, name),
            (Usage::RowArray(shape), _) => {
                let array = self.with_rows(value, name)?;
                let (kind, loss) = self.describe(&array, name)?;
                let role = if array.shape().len() > shape.len() { Role::Column } else { Role::Parameter };
                Ok(Argument { kind: Kind { role, ..kind }, loss, data: Data::Shaped(array) })
            }
            (_, Ok(table)) => self.copied_table(table),
            // The source may declare this array itself, so a variable of the caller's counts only if it is one too.
            _ if !name.is_required && !has_axes()? => Ok(Argument::ABSENT),
            _ => {
                let array = Array::from_any(value, &name.text)?;
                let (kind, loss) = self.describe(&array, name)?;
                Ok(Argument { kind: kind.as_whole_array(), loss, data: Data::Shaped(array) })
            }
        }
    }

    fn copied_table(&self, table: &Bound<'py, Table>) -> PyResult<Argument<'py>> {
        let (table, stored, loss) = table.get().for_program(table.py(), self.is_typed)?;
        let kind = Kind { role: Role::Parameter, ty: table.ty(), stored };
        Ok(Argument { kind, loss, data: Data::Table(table.clone(), table.shape()) })
    }

    fn accumulator(&self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Argument<'py>> {
        let array = writable(value, format_args!("the accumulator `{}`", name.text))?;
        // The program never reads it, so no type needs to hold its values.
        let element = match array.element() {
            ElementType::UInt64 => ElementType::Int64,
            element => element,
        };
        let ty = Kind::of_data(Role::Parameter, element, self.is_typed, &name.text)?.ty;
        let kind = Kind::new(Role::Parameter, ty).as_whole_array();
        Ok(Argument { kind, loss: Loss::NONE, data: Data::Accumulator(array) })
    }
}

fn only_element(array: &Array<'_>, ty: Type) -> PyResult<Value> {
    fn first<T: Copy + Into<Value>>(all: &[T]) -> Value {
        all[0].into()
    }
    match ty {
        Type::Bool => array.read(|all: &[u8]| (all[0] != 0).into()),
        Type::Int32 => array.read(first::<i32>),
        Type::Int64 => array.read(first::<i64>),
        Type::Float32 => array.read(first::<f32>),
        Type::Complex64 => array.read(first::<Complex32>),
        Type::Complex => array.read(first::<Complex64>),
        _ => array.read(first::<f64>),
    }
}

/// The arguments of a call that gives just the kernel's inputs, in order.
pub fn by_position<'py>(
    py: Python<'py>,
    formula: &Formula,
    values: &[Bound<'py, PyAny>],
) -> PyResult<Arguments<'py>> {
    if values.len() != formula.inputs().len() {
        let problem = format!("got {} inputs, but takes {}", values.len(), formula.inputs().len());
        return Err(formula.misuse(py, &problem));
    }
    let (mut reader, mut arguments) = (Reader::new(formula), Arguments::new());
    arguments.resize_with(formula.names.len(), || Argument::ABSENT);
    for ((value, name), place) in values.iter().zip(&formula.names).zip(&mut arguments) {
        reader.read(value, name, place)?;
    }
    reader.finish(py).map(|()| arguments)
}
