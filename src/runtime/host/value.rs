//! The values that pass between a program and its caller.

use std::sync::Arc;

use num_complex::Complex64;

use super::Handle;
use crate::interface::Type;

/// A value of any type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A scalar. It can stand for a complex.
    Scalar(f64),
    /// A complex.
    Complex(Complex64),
    /// An array of scalars or of complex values.
    Array(Table),
    /// A handle.
    Handle(Handle),
}

impl Value {
    /// Its type.
    pub fn ty(&self) -> Type {
        match self {
            Value::Scalar(_) => Type::Scalar,
            Value::Complex(_) => Type::Complex,
            Value::Array(table) if table.is_complex() => Type::ComplexArray,
            Value::Array(_) => Type::Array,
            Value::Handle(_) => Type::Handle,
        }
    }

    /// The number, if it is a scalar.
    pub fn as_scalar(&self) -> Option<f64> {
        if let Value::Scalar(scalar) = *self { Some(scalar) } else { None }
    }

    /// The number, if it is a complex or a scalar.
    pub fn as_complex(&self) -> Option<Complex64> {
        if let Value::Complex(complex) = *self {
            Some(complex)
        } else {
            self.as_scalar().map(Complex64::from)
        }
    }

    pub(crate) fn fits(&self, ty: Type) -> bool {
        self.ty() == ty || (self.ty(), ty) == (Type::Scalar, Type::Complex)
    }

    /// What a kernel finds at `Words::input`. A table's address is valid while the table lives.
    pub(crate) fn words(&self) -> [u64; 3] {
        match self {
            Value::Scalar(scalar) => [scalar.to_bits(), 0, 0],
            Value::Complex(complex) => [complex.re.to_bits(), complex.im.to_bits(), 0],
            Value::Array(table) => {
                let address = table.parts().as_ptr().expose_provenance();
                [address as u64, (table.parts().len() as f64).to_bits(), table.0.is_sorted.into()]
            }
            Value::Handle(_) => [0; 3],
        }
    }

    pub(crate) fn table_len(&self) -> usize {
        if let Value::Array(table) = self { table.parts().len() } else { 0 }
    }
}

macro_rules! value_from {
    ($($variant:ident($ty:ty)),*) => {$(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Self {
                Value::$variant(value)
            }
        }
    )*};
}

value_from!(Scalar(f64), Complex(Complex64), Array(Table), Handle(Handle));

/// A read-only array, which all rows share. Clones share the elements.
#[derive(Clone, Debug, PartialEq)]
pub struct Table(Arc<Elements>);

#[derive(Debug, PartialEq)]
struct Elements {
    parts: Vec<f64>,
    is_complex: bool,
    /// Found once, so that `interp` need not look at the whole table on each call.
    is_sorted: bool,
}

impl Table {
    /// A table of scalars.
    pub fn new(values: impl Into<Vec<f64>>) -> Self {
        Self::from_parts(values.into(), false)
    }

    /// A table of complex values.
    pub fn complex(values: impl AsRef<[Complex64]>) -> Self {
        Self::from_parts(values.as_ref().iter().flat_map(|value| [value.re, value.im]).collect(), true)
    }

    pub(crate) fn from_parts(parts: Vec<f64>, is_complex: bool) -> Self {
        let is_sorted = parts.is_sorted() && !parts.first().is_some_and(|first| first.is_nan());
        Self(Arc::new(Elements { parts, is_complex, is_sorted }))
    }

    /// Whether its elements are complex.
    pub fn is_complex(&self) -> bool {
        self.0.is_complex
    }

    /// The count of elements.
    pub fn len(&self) -> usize {
        self.parts().len() >> u8::from(self.is_complex())
    }

    /// Whether it has no elements.
    pub fn is_empty(&self) -> bool {
        self.parts().is_empty()
    }

    /// The elements. A complex one is its real part and then its imaginary part.
    pub fn parts(&self) -> &[f64] {
        &self.0.parts
    }
}
