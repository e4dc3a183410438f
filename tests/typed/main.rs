//! Typed programs: their types, their values and their errors, on every back end.

mod calls;
mod cases;
mod float32;
mod lanes;
mod mixtures;
mod random;
mod support;
