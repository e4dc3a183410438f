//! Read-only arrays that all rows share.

use numlift::{Complex32, Complex64, ElementType, Type, Value};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::{Array, dtype_of, is_rounded};
use crate::errors::{ArgumentError, tuple_text};
use crate::kind::Stored;
use crate::loss::{Loss, origin_of};
use crate::shared::{Lazy, imported};

/// A read-only copy of a one-dimensional array, which all rows share.
///
/// A plain array serves where the source indexes it or passes it to `interp` or `len`, but is copied
/// in each call. A `Table` is copied once, and is a table however the source uses it.
#[pyclass(frozen, module = "numlift")]
pub struct Table {
    typed: Reading,
    untyped: Lazy<Reading>,
}

/// A table as one kind of program reads it.
type Reading = (numlift::Table, Stored, Loss);

#[pymethods]
impl Table {
    #[new]
    fn new(values: &Bound<'_, PyAny>) -> PyResult<Self> {
        let array = Array::from_any(values, "values")?;
        let (mut stored, mut loss) = origin_of(&array)?;
        let ty = Type::for_data(array.element()).unwrap_or(Type::Scalar);
        if array.element() == ElementType::UInt64 {
            (stored, loss.is_rounded) = (Some(Stored::Integer), array.is_rounded_as_float()?);
        }
        let typed = (copy_table(&array, ty, "values")?, stored.unwrap_or(Stored::AsRead), loss);
        Ok(Self { typed, untyped: Lazy::new() })
    }

    fn __len__(&self) -> usize {
        self.typed.0.len()
    }

    fn __repr__(&self) -> String {
        format!("<numlift.Table of {} {} values>", self.typed.0.len(), self.element())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, (Bound<'py, PyAny>,))> {
        let values = values(&self.typed.0);
        let wide = match self.element() {
            ElementType::Int64 => {
                PyArray1::from_iter(py, values.filter_map(|value| value.as_integer())).into_any()
            }
            element if element.is_complex() => PyArray1::from_iter(py, values.map(widened)).into_any(),
            _ => PyArray1::from_iter(py, values.map(|value| widened(value).re)).into_any(),
        };
        let (mut dtype, (_, stored, loss)) = (dtype_of(py, self.element()).into_any(), &self.typed);
        if (*stored, *loss) != (Stored::AsRead, Loss::NONE) {
            let origin = stored.element(false).map(|element| dtype_of(py, element));
            dtype = imported!(py, "numlift._nulls", "noted").call1((
                dtype,
                origin,
                loss.is_rounded,
                loss.has_nulls,
            ))?;
        }
        Ok((py.get_type::<Self>(), (wide.call_method1("astype", (dtype,))?,)))
    }
}

impl Table {
    fn element(&self) -> ElementType {
        self.typed.0.ty().element().expect("a table holds numbers")
    }

    pub fn for_program(&self, py: Python<'_>, is_typed: bool) -> PyResult<Reading> {
        let (own, _, loss) = &self.typed;
        if is_typed || matches!(own.ty(), Type::Array | Type::ComplexArray) {
            return Ok(self.typed.clone());
        }
        let widen = || {
            let is_rounded = values(own).filter_map(|value| value.as_integer()).any(is_rounded);
            let table = match own.is_complex() {
                true => numlift::Table::complex(values(own).map(widened).collect::<Vec<_>>()),
                false => numlift::Table::new(values(own).map(|value| widened(value).re).collect::<Vec<_>>()),
            };
            Ok((table, Stored::of(self.element()), Loss { is_rounded, ..*loss }))
        };
        self.untyped.get_or_make(py, widen).cloned()
    }
}

fn values(table: &numlift::Table) -> impl Iterator<Item = Value> {
    (0..table.len()).filter_map(|index| table.get(index))
}

fn widened(value: Value) -> Complex64 {
    value.as_complex().expect("a table holds numbers")
}

/// `ty` is that of its elements.
pub fn copy_table(array: &Array<'_>, ty: Type, name: &str) -> PyResult<numlift::Table> {
    if array.shape().len() != 1 {
        let shape = tuple_text(array.shape());
        return Err(ArgumentError::new_err(format!(
            "a table has one dimension, but `{name}` has the shape {shape}"
        )));
    }
    match ty {
        Type::Bool => {
            array.read(|all: &[u8]| all.iter().map(|&byte| byte != 0).collect::<Vec<_>>()[..].into())
        }
        Type::Int32 => array.read(|all: &[i32]| all.into()),
        Type::Int64 => array.read(|all: &[i64]| all.into()),
        Type::Float32 => array.read(|all: &[f32]| all.into()),
        Type::Complex64 => array.read(|all: &[Complex32]| all.into()),
        Type::Complex => array.read(|all: &[Complex64]| numlift::Table::complex(all)),
        _ => array.read(|all: &[f64]| numlift::Table::new(all)),
    }
}
