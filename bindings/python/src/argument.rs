//! A Python value as the data of one input.

use numlift::{Complex64, Type, Value};
use numpy::PyUntypedArray;
use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyFloat, PyInt};
use smallvec::SmallVec;

use crate::arrays::Array;
use crate::errors::ArgumentError;
use crate::labels::Labelled;
use crate::name::Name;
use crate::table::{Table, copy_table};

pub type Arguments<'py> = SmallVec<[Argument<'py>; 8]>;

pub enum Argument<'py> {
    /// The caller does not supply the name, which may be that of a constant.
    Absent,
    /// A number or a table, for all rows.
    Parameter(Value),
    Column(Array<'py>),
}

/// As much of an argument as a program is compiled for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Absent,
    Parameter(Type),
    Column(Type),
}

impl<'py> Argument<'py> {
    #[inline]
    pub fn new(value: &Bound<'py, PyAny>, name: &Name, labelled: &mut Labelled<'py>) -> PyResult<Self> {
        if name.is_table || !value.is_exact_instance_of::<PyUntypedArray>() {
            if let Some(parameter) = parameter(value, &name.text, name.is_table)? {
                return Ok(Self::Parameter(parameter));
            }
            labelled.add(name, value);
        }
        let array = Array::from_any(value, &name.text)?;
        Ok(if array.ndim() == 0 { Self::Parameter(only_element(&array)) } else { Self::Column(array) })
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        match self {
            Self::Absent => Kind::Absent,
            Self::Parameter(value) => Kind::Parameter(value.ty()),
            Self::Column(array) => {
                Kind::Column(if array.format.is_complex { Type::Complex } else { Type::Scalar })
            }
        }
    }

    #[inline]
    pub fn array(&self) -> Option<&Array<'py>> {
        if let Self::Column(array) = self { Some(array) } else { None }
    }
}

fn parameter(value: &Bound<'_, PyAny>, name: &str, is_table: bool) -> PyResult<Option<Value>> {
    Ok(Some(if let Ok(table) = value.cast_exact::<Table>() {
        table.get().0.clone().into()
    } else if is_table {
        copy_table(value, name)?.into()
    } else if let Ok(float) = value.cast::<PyFloat>() {
        float.value().into()
    } else if value.is_instance_of::<PyInt>() {
        let too_large = |_| ArgumentError::new_err(format!("`{name}` is an integer too large for a float"));
        value.extract::<f64>().map_err(too_large)?.into()
    } else if let Ok(complex) = value.cast::<PyComplex>() {
        Complex64::new(complex.real(), complex.imag()).into()
    } else {
        return Ok(None);
    }))
}

fn only_element(array: &Array<'_>) -> Value {
    let mut parts = [0.0; 2];
    array.read(&mut parts[..1 + usize::from(array.format.is_complex)]);
    if array.format.is_complex { Complex64::new(parts[0], parts[1]).into() } else { parts[0].into() }
}
