//! A Python value as the data of one input.

use numlift::{Complex32, Complex64, Type, Value};
use numpy::PyUntypedArray;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyComplex, PyFloat, PyInt};
use smallvec::SmallVec;

use crate::arrays::{Array, is_rounded};
use crate::errors::ArgumentError;
use crate::formula::Formula;
use crate::kind::{Kind, type_for};
use crate::labels::Labelled;
use crate::name::Name;
use crate::table::{Table, copy_table};

pub type Arguments<'py> = SmallVec<[Argument<'py>; 8]>;

/// See `Kind`.
#[derive(Clone)]
pub enum Argument<'py> {
    Absent,
    Weak(Value),
    Parameter(Value),
    Column(Array<'py>, Type),
}

impl<'py> Argument<'py> {
    #[inline]
    pub fn kind(&self) -> Kind {
        match self {
            Self::Absent => Kind::Absent,
            Self::Weak(value) => Kind::Weak(value.ty()),
            Self::Parameter(value) => Kind::Parameter(value.ty()),
            Self::Column(_, ty) => Kind::Column(*ty),
        }
    }

    #[inline]
    pub fn array(&self) -> Option<&Array<'py>> {
        if let Self::Column(array, _) = self { Some(array) } else { None }
    }
}

/// Reads the arguments of one call.
pub struct Reader<'a, 'py> {
    formula: &'a Formula,
    is_typed: bool,
    labelled: Labelled<'py>,
}

impl<'a, 'py> Reader<'a, 'py> {
    #[inline]
    pub fn new(formula: &'a Formula) -> Self {
        Self { formula, is_typed: formula.options.typed, labelled: Labelled::default() }
    }

    #[inline]
    pub fn read(&mut self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Argument<'py>> {
        if name.is_table {
            return self.table(value, name);
        }
        if let Ok(float) = value.cast_exact::<PyFloat>() {
            return Ok(self.own_number(float.value().into()));
        }
        if !value.is_exact_instance_of::<PyUntypedArray>() {
            if let Some(argument) = self.not_an_array(value, name)? {
                return Ok(argument);
            }
            if !Array::is_numpy_scalar(value) {
                self.labelled.add(name, value);
            }
        }
        let array = Array::from_any(value, &name.text)?;
        let ty = type_for(array.element(), self.is_typed, &name.text)?;
        if array.shape().is_empty() {
            self.only_element(&array, ty, name)
        } else {
            Ok(Argument::Column(array, ty))
        }
    }

    /// Warns if the arguments' labels differ.
    #[inline]
    pub fn finish(self, py: Python<'py>) -> PyResult<()> {
        self.labelled.compare(py)
    }

    #[inline]
    fn own_number(&self, value: Value) -> Argument<'py> {
        if self.is_typed { Argument::Weak(value) } else { Argument::Parameter(value) }
    }

    fn not_an_array(&self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Option<Argument<'py>>> {
        let number: Value = if value.is_instance_of::<PyInt>() {
            self.integer(value, name)?
        } else if value.is_exact_instance_of::<Table>() {
            return self.table(value, name).map(Some);
        } else if let Ok(float) = value.cast::<PyFloat>() {
            float.value().into()
        } else if let Ok(complex) = value.cast::<PyComplex>() {
            Complex64::new(complex.real(), complex.imag()).into()
        } else {
            return Ok(None);
        };
        // NumPy's `float64` and `complex128` are Python's numbers too, but are not weak.
        let is_strong = !self.is_typed || Array::is_numpy_scalar(value);
        Ok(Some(if is_strong { Argument::Parameter(number) } else { Argument::Weak(number) }))
    }

    /// One that outgrows `int64` is a float in any program, as such a literal is.
    fn integer(&self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Value> {
        let Ok(integer) = value.extract::<i64>() else {
            let too_large =
                |_| ArgumentError::new_err(format!("`{}` is an integer too large for a float", name.text));
            return Ok(value.extract::<f64>().map_err(too_large)?.into());
        };
        if self.is_typed {
            return Ok(if value.is_instance_of::<PyBool>() { (integer != 0).into() } else { integer.into() });
        }
        if is_rounded(integer) {
            self.formula.warn_of_rounding(value.py(), &name.text)?;
        }
        Ok((integer as f64).into())
    }

    fn only_element(&self, array: &Array<'py>, ty: Type, name: &Name) -> PyResult<Argument<'py>> {
        fn first<T: Copy + Into<Value>>(all: &[T]) -> Value {
            all[0].into()
        }
        if !self.is_typed && array.is_rounded_as_float()? {
            self.formula.warn_of_rounding(array.object.py(), &name.text)?;
        }
        Ok(Argument::Parameter(match ty {
            Type::Bool => array.read(|all: &[u8]| (all[0] != 0).into())?,
            Type::Int32 => array.read(first::<i32>)?,
            Type::Int64 => array.read(first::<i64>)?,
            Type::Float32 => array.read(first::<f32>)?,
            Type::Complex64 => array.read(first::<Complex32>)?,
            Type::Complex => array.read(first::<Complex64>)?,
            _ => array.read(first::<f64>)?,
        }))
    }

    fn table(&self, value: &Bound<'py, PyAny>, name: &Name) -> PyResult<Argument<'py>> {
        let (table, is_rounded) = match value.cast_exact::<Table>() {
            Ok(table) => table.get().for_program(self.is_typed),
            Err(_) => {
                let array = Array::from_any(value, &name.text)?;
                let ty = type_for(array.element(), self.is_typed, &name.text)?;
                (copy_table(&array, ty, &name.text)?, !self.is_typed && array.is_rounded_as_float()?)
            }
        };
        if is_rounded {
            self.formula.warn_of_rounding(value.py(), &name.text)?;
        }
        Ok(Argument::Parameter(table.into()))
    }
}

/// The arguments of a call that gives just the kernel's inputs, in order.
pub fn by_position<'py>(
    py: Python<'py>,
    formula: &Formula,
    values: &[Bound<'py, PyAny>],
) -> PyResult<Arguments<'py>> {
    if values.len() != formula.inputs().len() {
        return Err(formula.misuse(&format!(
            "got {} inputs, but takes {}",
            values.len(),
            formula.inputs().len()
        )));
    }
    let mut reader = Reader::new(formula);
    let read = values.iter().zip(&formula.names).map(|(value, name)| reader.read(value, name));
    let mut arguments: Arguments<'py> = read.collect::<PyResult<_>>()?;
    arguments.resize(formula.names.len(), Argument::Absent);
    reader.finish(py).map(|()| arguments)
}
