//! Functions of scalars, as graph operations.
//!
//! `routines` is what the rest of the compiler calls: it keeps each function whole until
//! derivatives are taken. The other modules hold the expansions, one family to a file.

mod bessel;
mod digamma;
pub(crate) mod fast;

mod routines;
pub(crate) mod tools;

pub(crate) use routines::*;
