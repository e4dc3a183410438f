//! Read-only arrays that all rows share.

use numlift::{Complex32, Complex64, ElementType, Type, Value};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arrays::{Array, dtype_of, is_rounded};
use crate::errors::{ArgumentError, exception, tuple_text};
use crate::kind::Stored;
use crate::loss::{Loss, origin_of};
use crate::shared::{Lazy, imported};

const MOST_AXES: usize = 4;

/// A read-only copy of an array of one to four dimensions, which all rows share.
///
/// A plain array serves where the source indexes it or passes it to `interp` or `len`, but `interp` must check it
/// in each call. A `Table` is checked once, and is a table however the source uses it.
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
        if !(1..=MOST_AXES).contains(&array.shape().len()) {
            let shape = tuple_text(array.shape());
            let message =
                format!("a table has one to {MOST_AXES} dimensions, but `values` has the shape {shape}");
            return Err(ArgumentError::new_err(message));
        }
        let (mut stored, mut loss) = origin_of(&array)?;
        let ty = Type::for_data(array.element()).unwrap_or(Type::Scalar);
        if array.element() == ElementType::UInt64 {
            (stored, loss.is_rounded) = (Some(Stored::Integer), array.is_rounded_as_float()?);
        }
        let typed = (
            shaped(values.py(), copy_elements(&array, ty)?, array.shape())?,
            stored.unwrap_or(Stored::AsRead),
            loss,
        );
        Ok(Self { typed, untyped: Lazy::new() })
    }

    fn __len__(&self) -> usize {
        self.typed.0.shape()[0]
    }

    fn __repr__(&self) -> String {
        let lengths: Vec<String> = self.typed.0.shape().iter().map(usize::to_string).collect();
        format!("<numlift.Table of {} {} values>", lengths.join(" x "), self.element())
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyType>, (Bound<'py, PyAny>,))> {
        Ok((py.get_type::<Self>(), (self.to_numpy(py)?,)))
    }
}

impl Table {
    /// An array that would make this table again.
    pub fn to_numpy<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let array = Array::of_values(py, self.element(), &self.typed.0.shape(), values(&self.typed.0))?;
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
        array.object.call_method1("view", (dtype,))
    }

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
            Ok((shaped(py, table, &own.shape())?, Stored::of(self.element()), Loss { is_rounded, ..*loss }))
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

fn shaped(py: Python<'_>, elements: numlift::Table, shape: &[usize]) -> PyResult<numlift::Table> {
    elements.with_shape(shape).map_err(|error| exception(py, &error))
}

/// The array's elements in C order. `ty` is the type of one.
pub fn copy_elements(array: &Array<'_>, ty: Type) -> PyResult<numlift::Table> {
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
