//! The codes for types. They are plain integers, since C may pass any value for an enum.

use crate::error::{Failure, Result};

/// The type of an input or an output. It is 0 after a failure.
pub type Type = i32;

/// A double.
pub const NUMLIFT_SCALAR: Type = 1;
/// Two doubles: the real part and then the imaginary part.
pub const NUMLIFT_COMPLEX: Type = 2;
/// An array of scalars. As an input it is a table, an accumulator or a row array, as its role says.
pub const NUMLIFT_TABLE: Type = 3;
/// An array of complex values.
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
/// An array of bool.
pub const NUMLIFT_BOOL_TABLE: Type = 10;
/// An array of int32_t.
pub const NUMLIFT_INT32_TABLE: Type = 11;
/// An array of int64_t.
pub const NUMLIFT_INT64_TABLE: Type = 12;
/// An array of float.
pub const NUMLIFT_FLOAT32_TABLE: Type = 13;
/// An array of pairs of floats.
pub const NUMLIFT_COMPLEX64_TABLE: Type = 14;

/// How the rows use an input. It is 0 after a failure.
pub type Role = i32;

/// A number for each row.
pub const NUMLIFT_ROLE_COLUMN: Role = 1;
/// One number for all rows.
pub const NUMLIFT_ROLE_PARAMETER: Role = 2;
/// An array that has a row shape.
pub const NUMLIFT_ROLE_ROW_ARRAY: Role = 3;
/// One array that all rows read.
pub const NUMLIFT_ROLE_TABLE: Role = 4;
/// One array that all rows add to.
pub const NUMLIFT_ROLE_ACCUMULATOR: Role = 5;

pub fn encode_role(role: numlift::Role) -> Role {
    match role {
        numlift::Role::Column => NUMLIFT_ROLE_COLUMN,
        numlift::Role::Parameter => NUMLIFT_ROLE_PARAMETER,
        numlift::Role::RowArray => NUMLIFT_ROLE_ROW_ARRAY,
        numlift::Role::Table => NUMLIFT_ROLE_TABLE,
        numlift::Role::Accumulator => NUMLIFT_ROLE_ACCUMULATOR,
    }
}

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
