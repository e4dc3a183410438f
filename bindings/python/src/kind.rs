//! As much of an argument as a program is compiled for.

use numlift::{ElementType, Type};
use pyo3::prelude::*;

use crate::errors::WrongTypeError;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The caller does not supply the name, which may be that of a constant.
    Absent,
    /// One of Python's own numbers, in a typed program.
    Weak(Type),
    /// A number or a table, for all rows.
    Parameter(Type),
    Column(Type),
}

/// The type that a program reads such data as. `name` is for errors.
#[inline]
pub fn type_for(element: ElementType, is_typed: bool, name: &str) -> PyResult<Type> {
    if !is_typed {
        return Ok(if element.is_complex() { Type::Complex } else { Type::Scalar });
    }
    Type::for_data(element).map_err(|_| {
        WrongTypeError::new_err(format!(
            "`{name}` has elements of type `{element}`, which a typed program cannot hold: \
             pass its `.astype(numpy.int64)` or its `.astype(float)`"
        ))
    })
}
