//! The main branch of Lambert's W, from a table over log(1 + x).

use smallvec::smallvec;

use super::coefficients::lambert::{BRANCH_POINT, INVERSE_E, LAMBERT};
use super::control::branch;
use super::logistic::extended_log1p;
use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::real::tools::{polynomial, repair};
use crate::math::real::{exp, routines};

routines! {
    LAMBERTW: lambertw(x) = main_branch(x), |w| [slope(x, w)];
}

fn main_branch(x: Real<'_>) -> Real<'_> {
    let tabulated = || {
        let (high, low) = extended_log1p(x);
        repair!(x.gt(1e300), LAMBERT.at_sum(high, low).copysign(x), of_huge, x)
    };
    branch(x.lt(-1.0 / 3.0), || near_branch_point(x), tabulated)
}

/// W is smooth in the root of the distance from -1/e.
fn near_branch_point(x: Real<'_>) -> Real<'_> {
    let distance = x + INVERSE_E[0];
    // The float nearest to -1/e lies just outside the domain, but is meant as its end.
    let root = distance.eq(0.0).select(0.0, distance + INVERSE_E[1]).sqrt();
    root.fma(polynomial(root, &BRANCH_POINT), -1.0)
}

/// Each pass of w = log(x) - log(w) gains nine bits.
fn of_huge(x: f64) -> f64 {
    let log = libm::log(x);
    if x.is_finite() { (0..7).fold(log, |w, _| log - libm::log(w)) } else { x }
}

/// e^-w/(1 + w). The exponential would magnify the error of a large w, and w/x is 0/0 at zero.
fn slope<'g>(x: Real<'g>, w: Real<'g>) -> Real<'g> {
    let is_large = x.gt(1.0) & x.lt(f64::INFINITY);
    is_large.select(w / is_large.select(x, 1.0), exp(-w)) / (1.0 + w)
}
