//! The complex functions for `float32`. For infinities and NaN they share the slow paths of `f64`.

mod algebraic;
mod exponential;
mod inverse;
mod logarithm;
mod power;

pub(super) use algebraic::{divide, sqrt};
pub(super) use exponential::{cosh, exp, expm1, sinh, tanh};
pub(super) use inverse::{acos, acosh, asin, atanh};
pub(super) use logarithm::{log, log1p, log2, log10};
pub(super) use power::{cbrt, exp2, pow, scalar_power};
