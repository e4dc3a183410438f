//! Generated polynomials and tables, a file to a function.

pub(super) mod waves;
