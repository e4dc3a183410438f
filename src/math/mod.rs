//! The function library: each function written once, as graph operations, and one table of them.

pub(crate) mod complex;
mod number;
pub(crate) mod random;
pub(crate) mod real;
pub(crate) mod table;

pub(crate) use number::{Complex, Number};
