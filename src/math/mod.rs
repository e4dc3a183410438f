//! The function library: each function written once, as graph operations, and one table of them.

mod complex;
pub(crate) mod float32;
mod number;
pub(crate) mod piecewise;
pub(crate) mod random;
pub(crate) mod real;
mod special;
pub(crate) mod table;

pub(crate) use complex::Complex;
pub(crate) use number::Number;
