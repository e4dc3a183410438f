//! Functions of scalars, as graph operations.
//!
//! `routines` is what the rest of the compiler calls: it keeps each function whole until
//! derivatives are taken. The other modules hold the expansions, one family to a file.

mod algebraic;
mod arc;
#[rustfmt::skip]
mod coefficients;
mod error_function;
mod exponential;
pub(crate) mod fast;
mod hyperbolic;
mod logarithm;
pub(crate) mod ordinary;
mod power;
mod routines;
pub(crate) mod tools;
mod trigonometric;

pub(crate) use routines::*;
