//! Generated polynomials and tables, a file to a function.

#![expect(clippy::approx_constant, reason = "some entries happen to be well-known numbers")]

pub(super) mod debye;
pub(super) mod digamma;
pub(super) mod faddeeva;
pub(super) mod gamma;
pub(super) mod hankel;
pub(super) mod i0;
pub(super) mod i1;
pub(super) mod j0;
pub(super) mod j1;
pub(super) mod k0;
pub(super) mod k1;
pub(super) mod lambert;
pub(super) mod log_gamma;
pub(super) mod normal_tails;
pub(super) mod quantiles;
pub(super) mod waves;
pub(super) mod y0;
pub(super) mod y1;
