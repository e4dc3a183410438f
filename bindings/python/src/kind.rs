//! As much of an argument as a program is compiled for.

use numlift::{ElementType, Type};
use pyo3::prelude::*;

use crate::errors::WrongTypeError;
use crate::name::Name;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The caller does not supply the name, which may be that of a constant.
    Absent,
    /// One of Python's own numbers.
    Weak,
    /// A number or an array, for all rows.
    Parameter,
    /// A number or an array for each row.
    Column,
}

/// How the caller holds data that the program reads as `float64` or `complex128`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stored {
    AsRead,
    Bool,
    Integer,
    Single,
}

impl Stored {
    #[inline]
    pub fn of(element: ElementType) -> Self {
        match element {
            ElementType::Float64 | ElementType::Complex128 | ElementType::Float16 => Self::AsRead,
            ElementType::Float32 | ElementType::Complex64 => Self::Single,
            ElementType::Bool => Self::Bool,
            _ => Self::Integer,
        }
    }

    /// A type like the one that the caller holds, if that is not the one that is read.
    pub fn element(self, is_complex: bool) -> Option<ElementType> {
        match self {
            Self::AsRead => None,
            Self::Bool => Some(ElementType::Bool),
            Self::Integer => Some(ElementType::Int64),
            Self::Single => Some(if is_complex { ElementType::Complex64 } else { ElementType::Float32 }),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Kind {
    pub role: Role,
    /// That of an array for a table or an accumulator. A row array has that of its elements.
    pub ty: Type,
    pub stored: Stored,
}

impl Kind {
    pub const ABSENT: Self = Self::new(Role::Absent, Type::Scalar);
    pub const REAL: Self = Self::new(Role::Parameter, Type::Scalar);
    pub const TABLE: Self = Self::new(Role::Parameter, Type::Array);

    #[inline]
    pub const fn new(role: Role, ty: Type) -> Self {
        Self { role, ty, stored: Stored::AsRead }
    }

    /// That of a table or an accumulator with such elements.
    #[inline]
    pub fn as_whole_array(self) -> Self {
        Self { role: Role::Parameter, ty: self.ty.array().unwrap_or(self.ty), ..self }
    }

    /// The kind itself if a name can have it, or else the usual one.
    pub fn for_name(self, name: &Name) -> Self {
        match name.is_whole_array() {
            true => Self::TABLE,
            false if self.ty.is_array() && !name.is_number() => Self::REAL,
            false => self,
        }
    }

    pub fn stored_element(self) -> Option<ElementType> {
        self.stored.element(matches!(self.ty, Type::Complex | Type::ComplexArray))
    }

    /// The kind that the same data has in a typed program, near enough.
    pub fn as_typed(self) -> Self {
        let own = self.stored_element().and_then(|element| Type::for_data(element).ok());
        let own = if self.ty.is_array() { own.and_then(Type::array) } else { own };
        Self::new(self.role, own.unwrap_or(self.ty))
    }

    /// How a program reads such data. `name` is for errors.
    #[inline(always)]
    pub fn of_data(role: Role, element: ElementType, is_typed: bool, name: &str) -> PyResult<Self> {
        if !is_typed {
            let ty = if element.is_complex() { Type::Complex } else { Type::Scalar };
            return Ok(Self { role, ty, stored: Stored::of(element) });
        }
        Type::for_data(element).map(|ty| Self::new(role, ty)).map_err(|_| cannot_hold(name, element))
    }
}

#[cold]
fn cannot_hold(name: &str, element: ElementType) -> PyErr {
    WrongTypeError::new_err(format!(
        "`{name}` has elements of type `{element}`, which a typed program cannot hold: \
         pass its `.astype(numpy.int64)` or its `.astype(float)`"
    ))
}
