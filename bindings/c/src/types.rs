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

const TYPES: [(Type, numlift::Type); 4] = [
    (NUMLIFT_SCALAR, numlift::Type::Scalar),
    (NUMLIFT_COMPLEX, numlift::Type::Complex),
    (NUMLIFT_TABLE, numlift::Type::Array),
    (NUMLIFT_COMPLEX_TABLE, numlift::Type::ComplexArray),
];

pub fn decode(code: Type) -> Result<numlift::Type> {
    let found = TYPES.iter().find(|pair| pair.0 == code);
    found.map(|pair| pair.1).ok_or_else(|| Failure::argument(format!("there is no type {code}")))
}

pub fn encode(ty: numlift::Type) -> Result<Type> {
    let found = TYPES.iter().find(|pair| pair.1 == ty);
    found.map(|pair| pair.0).ok_or_else(|| Failure::argument(format!("C has no type for a {ty}")))
}
