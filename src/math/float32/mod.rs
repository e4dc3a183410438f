//! The forms of the elementary functions for `float32`. They use no value of 64 bits, so a kernel
//! keeps its doubled lanes. A function that has none here is computed in `f64`, and rounded.
//!
//! Slow paths work in `f64`, which has room for every product of two `f32`.

mod algebraic;
mod arc;
#[rustfmt::skip]
mod coefficients;
mod complex;
mod exponential;
mod forms;
mod hyperbolic;
mod logarithm;
mod power;
mod trigonometric;

pub(crate) use forms::expand_float32_calls;
