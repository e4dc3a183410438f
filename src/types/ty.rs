//! The types of expressions, and the caller's names for them.

use super::dtype::Dtype;
use super::shape::ShapeId;
use crate::interface::Type;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Ty {
    Number(Dtype),
    /// With the type of its elements, which a variable's never have weak.
    Array(Dtype, ShapeId),
    /// With the type of its items.
    Handle(Dtype),
    /// A declaration, or a call that gives no value.
    #[default]
    Nothing,
}

/// Each type of number, with the caller's names for one and for an array.
const PUBLIC: [(Dtype, Type, Type); 7] = [
    (Dtype::Float64, Type::Scalar, Type::Array),
    (Dtype::Complex128, Type::Complex, Type::ComplexArray),
    (Dtype::Bool, Type::Bool, Type::BoolArray),
    (Dtype::Int32, Type::Int32, Type::Int32Array),
    (Dtype::Int64, Type::Int64, Type::Int64Array),
    (Dtype::Float32, Type::Float32, Type::Float32Array),
    (Dtype::Complex64, Type::Complex64, Type::Complex64Array),
];

impl Ty {
    pub fn is_number(self) -> bool {
        matches!(self, Ty::Number(_))
    }

    pub fn is_array(self) -> bool {
        matches!(self, Ty::Array(..))
    }

    pub fn is_handle(self) -> bool {
        matches!(self, Ty::Handle(_))
    }

    /// The type of a number, of an array's elements or of a handle's items.
    pub fn dtype(self) -> Dtype {
        match self {
            Ty::Number(dtype) | Ty::Array(dtype, _) | Ty::Handle(dtype) => dtype,
            Ty::Nothing => Dtype::Float64,
        }
    }

    pub fn is_weak(self) -> bool {
        self.dtype().is_weak()
    }

    /// A number, or an array of numbers, of another type. Anything else stays as it is.
    pub(super) fn map_number(self, map: impl FnOnce(Dtype) -> Dtype) -> Ty {
        match self {
            Ty::Number(dtype) => Ty::Number(map(dtype)),
            Ty::Array(dtype, shape) => Ty::Array(map(dtype), shape),
            _ => self,
        }
    }

    /// The type that can hold both, if there is one and they need no shapes to tell.
    pub(super) fn join(self, other: Ty) -> Option<Ty> {
        match (self, other) {
            _ if self == other => Some(self),
            (Ty::Number(a), Ty::Number(b)) => Some(Ty::Number(a.promote(b))),
            // An item is not converted as it is read, but a real one has an imaginary part of 0.
            (Ty::Handle(a), Ty::Handle(b)) if a.real() == b.real() => Some(Ty::Handle(a.promote(b))),
            _ => None,
        }
    }

    pub(super) fn described(self) -> String {
        match self {
            Ty::Number(Dtype::Float64) => "a scalar".into(),
            Ty::Number(Dtype::Complex128) => "a complex value".into(),
            Ty::Number(dtype) => with_article(dtype),
            Ty::Array(Dtype::Float64, _) => "an array".into(),
            Ty::Array(Dtype::Complex128, _) => "a complex array".into(),
            Ty::Array(dtype, _) => format!("an array of {}", dtype.strong()),
            Ty::Handle(Dtype::Float64) => "a handle".into(),
            Ty::Handle(Dtype::Complex128) => "a handle to complex values".into(),
            Ty::Handle(dtype) => format!("a handle to {dtype} values"),
            Ty::Nothing => "no value".into(),
        }
    }

    /// The caller's name for it.
    pub fn public(self) -> Option<Type> {
        let &(_, number, array) = PUBLIC.iter().find(|row| row.0 == self.dtype().strong())?;
        match self {
            Ty::Number(_) => Some(number),
            Ty::Array(..) => Some(array),
            Ty::Handle(_) => Some(Type::Handle),
            Ty::Nothing => None,
        }
    }
}

pub(super) fn with_article(dtype: Dtype) -> String {
    let name = dtype.to_string();
    format!("{} {name}", if name.starts_with('i') { "an" } else { "a" })
}

impl Ty {
    /// A number or a handle of this type, or an element of such an array.
    pub fn of_one(ty: Type) -> Ty {
        let row = PUBLIC.iter().find(|row| row.1 == ty.number());
        row.map_or(Ty::Handle(Dtype::Float64), |&(dtype, ..)| Ty::Number(dtype))
    }
}
