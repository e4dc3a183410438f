//! The codes for types. They are plain integers, since C may pass any value for an enum.

use crate::error::{Failure, Result};

/// The type of an input or an output. It is 0 after a failure.
pub type Type = i32;

/// A double.
pub const NUMLIFT_SCALAR: Type = 1;
/// Two doubles: the real part and then the imaginary part.
pub const NUMLIFT_COMPLEX: Type = 2;
/// A read-only array of scalars, which all rows share.
pub const NUMLIFT_TABLE: Type = 3;
/// A read-only array of complex values, which all rows share.
pub const NUMLIFT_COMPLEX_TABLE: Type = 4;
/// A bool. Only a typed program has this type and the ones that follow.
pub const NUMLIFT_BOOL: Type = 5;
/// An int32_t.
pub const NUMLIFT_INT32: Type = 6;
/// An int64_t.
pub const NUMLIFT_INT64: Type = 7;
/// A float.
pub const NUMLIFT_FLOAT32: Type = 8;
/// Two floats: the real part and then the imaginary part.
pub const NUMLIFT_COMPLEX64: Type = 9;
/// A table of bool.
pub const NUMLIFT_BOOL_TABLE: Type = 10;
/// A table of int32_t.
pub const NUMLIFT_INT32_TABLE: Type = 11;
/// A table of int64_t.
pub const NUMLIFT_INT64_TABLE: Type = 12;
/// A table of float.
pub const NUMLIFT_FLOAT32_TABLE: Type = 13;
/// A table of pairs of floats.
pub const NUMLIFT_COMPLEX64_TABLE: Type = 14;

const TYPES: [(Type, numlift::Type); 14] = [
    (NUMLIFT_SCALAR, numlift::Type::Scalar),
    (NUMLIFT_COMPLEX, numlift::Type::Complex),
    (NUMLIFT_TABLE, numlift::Type::Array),
    (NUMLIFT_COMPLEX_TABLE, numlift::Type::ComplexArray),
    (NUMLIFT_BOOL, numlift::Type::Bool),
    (NUMLIFT_INT32, numlift::Type::Int32),
    (NUMLIFT_INT64, numlift::Type::Int64),
    (NUMLIFT_FLOAT32, numlift::Type::Float32),
    (NUMLIFT_COMPLEX64, numlift::Type::Complex64),
    (NUMLIFT_BOOL_TABLE, numlift::Type::BoolArray),
    (NUMLIFT_INT32_TABLE, numlift::Type::Int32Array),
    (NUMLIFT_INT64_TABLE, numlift::Type::Int64Array),
    (NUMLIFT_FLOAT32_TABLE, numlift::Type::Float32Array),
    (NUMLIFT_COMPLEX64_TABLE, numlift::Type::Complex64Array),
];

pub fn decode(code: Type) -> Result<numlift::Type> {
    let found = TYPES.iter().find(|pair| pair.0 == code);
    found.map(|pair| pair.1).ok_or_else(|| Failure::argument(format!("there is no type {code}")))
}

pub fn encode(ty: numlift::Type) -> Result<Type> {
    let found = TYPES.iter().find(|pair| pair.1 == ty);
    found.map(|pair| pair.0).ok_or_else(|| Failure::argument(format!("C has no type for a {ty}")))
}
