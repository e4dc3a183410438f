//! The special functions, as graph operations.
//!
//! Each file holds one family: its routines with their derivatives first, and then the expansions.

mod bessel;
#[rustfmt::skip]
mod coefficients;
mod complex_tools;
mod control;
mod debye;
mod double_double;
mod faddeeva;
mod gamma;
mod lambert;
mod logistic;
mod modified_bessel;
mod normal;
mod pieces;
mod polygamma;
mod quotients;
mod steps;
mod waves;
mod whole_order;

pub(super) use bessel::{j0, j1, y0, y1};
pub(super) use faddeeva::{erf, erfc, wofz};
pub(super) use gamma::{digamma, gamma, lgamma};
pub(super) use lambert::lambertw;
pub(super) use logistic::{expit, logaddexp, logit, xlogy};
pub(super) use modified_bessel::{i0, i1, k0, k1};
pub(super) use normal::{erfcx, erfinv, ndtr, ndtri};
pub(super) use steps::{floordiv, heaviside};
pub(super) use waves::sinc;
pub(super) use whole_order::{jn, yn};
