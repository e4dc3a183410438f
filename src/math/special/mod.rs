//! The special functions, as graph operations.
//!
//! Each file holds one family: its routines with their derivatives first, and then the expansions.

#[rustfmt::skip]
mod coefficients;
mod control;
mod logistic;
mod quotients;
mod steps;
mod waves;

pub(super) use logistic::{expit, logaddexp, logit, xlogy};
pub(super) use steps::{floordiv, heaviside};
pub(super) use waves::sinc;
