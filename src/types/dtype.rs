//! The types of numbers, and how two of them meet. An untyped program has only `Float64` and
//! `Complex128`.

use std::fmt;

use crate::graph::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Dtype {
    Bool,
    Int32,
    Int64,
    Float32,
    Float64,
    Complex64,
    Complex128,
    /// A weak number is computed in 64 bits, but takes the type of the number that it meets.
    WeakBool,
    /// With its value, if that is a constant.
    WeakInteger(Option<i64>),
    WeakFloat,
    WeakComplex,
}

/// What NumPy calls a type's kind. Each holds the numbers of those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Class {
    Bool,
    Integer,
    Float,
    Complex,
}

use Dtype::*;

impl Dtype {
    pub fn class(self) -> Class {
        match self {
            Bool | WeakBool => Class::Bool,
            Int32 | Int64 | WeakInteger(_) => Class::Integer,
            Float32 | Float64 | WeakFloat => Class::Float,
            Complex64 | Complex128 | WeakComplex => Class::Complex,
        }
    }

    pub fn is_weak(self) -> bool {
        matches!(self, WeakBool | WeakInteger(_) | WeakFloat | WeakComplex)
    }

    pub fn is_complex(self) -> bool {
        self.class() == Class::Complex
    }

    /// Whether it is an integer or a truth value.
    pub fn is_exact(self) -> bool {
        self.class() <= Class::Integer
    }

    /// The kind of each of its parts in the graph.
    pub fn kind(self) -> Kind {
        match self.strong() {
            Bool => Kind::Mask,
            Int32 => Kind::Int32,
            Int64 => Kind::Int,
            Float32 | Complex64 => Kind::Float32,
            _ => Kind::Float,
        }
    }

    /// The type that a weak number has where it meets no other.
    pub fn strong(self) -> Dtype {
        match self {
            WeakBool => Bool,
            WeakInteger(_) => Int64,
            WeakFloat => Float64,
            WeakComplex => Complex128,
            strong => strong,
        }
    }

    /// The weak type of its class.
    pub fn weak(self) -> Dtype {
        match self.class() {
            Class::Bool => WeakBool,
            Class::Integer => WeakInteger(None),
            Class::Float => WeakFloat,
            Class::Complex => WeakComplex,
        }
    }

    /// The type that stands for it in an untyped program.
    pub fn untyped(self) -> Dtype {
        if self.is_complex() { Complex128 } else { Float64 }
    }

    /// The type that `+`, `-` and `*` work in.
    pub fn arithmetic(self) -> Dtype {
        match self {
            Bool => Int64,
            WeakBool => WeakInteger(None),
            other => other,
        }
    }

    /// The type that `/` and most functions work in.
    pub fn inexact(self) -> Dtype {
        match self {
            Bool | Int32 | Int64 => Float64,
            WeakBool | WeakInteger(_) => WeakFloat,
            other => other,
        }
    }

    /// The type of one part.
    pub fn real(self) -> Dtype {
        match self {
            Complex64 => Float32,
            Complex128 => Float64,
            WeakComplex => WeakFloat,
            other => other,
        }
    }

    /// The type of a test of it.
    pub fn truth(self) -> Dtype {
        if self.is_weak() { WeakBool } else { Bool }
    }

    /// The type in which two numbers meet, by NumPy 2's rules:
    ///
    /// | | `bool` | `int32` | `float32` | weak integer | weak float | weak complex |
    /// | --- | --- | --- | --- | --- | --- | --- |
    /// | `bool` | `bool` | `int32` | `float32` | `int64` | `float64` | `complex128` |
    /// | `int32` | `int32` | `int32` | `float64` | `int32` | `float64` | `complex128` |
    /// | `float32` | `float32` | `float64` | `float32` | `float32` | `float32` | `complex64` |
    pub fn promote(self, other: Dtype) -> Dtype {
        if self == other {
            return self;
        }
        let (low, high) = if self.class() <= other.class() { (self, other) } else { (other, self) };
        match (low, high) {
            _ if low.is_weak() && high.is_weak() => high.weak(),
            _ if low.is_weak() => high,
            _ if high.is_weak() && low.class() == high.class() => low,
            (Float32, WeakComplex | Complex64) => Complex64,
            (Bool, _) => high.strong(),
            _ => high.weak().strong(),
        }
    }

    /// The type in which several meet. The weak ones come last, so that the order does not matter.
    pub fn common(all: &[Dtype]) -> Dtype {
        let with_weakness = |is_weak| all.iter().copied().filter(move |dtype| dtype.is_weak() == is_weak);
        with_weakness(false).chain(with_weakness(true)).reduce(Dtype::promote).unwrap_or(Float64)
    }

    /// Whether a number of the other type can be stored in one of this type.
    pub fn holds(self, other: Dtype) -> bool {
        self.promote(other) == self
    }
}

impl fmt::Display for Dtype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Bool | WeakBool => "bool",
            Int32 => "int32",
            Int64 => "int64",
            Float32 => "float32",
            Float64 => "float64",
            Complex64 => "complex64",
            Complex128 => "complex128",
            WeakInteger(_) => "integer",
            WeakFloat => "float",
            WeakComplex => "complex value",
        })
    }
}
