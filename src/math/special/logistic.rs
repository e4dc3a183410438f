//! The logistic function and its inverse, and the two guarded logarithms of likelihoods.

use smallvec::smallvec;

use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::piecewise::is_infinite;
use crate::math::real::ordinary::extended_log;
use crate::math::real::tools::{is_tiny, repair};
use crate::math::real::{exp, log, log1p, routines};

routines! {
    // `y*(1 - y)` would cancel for a large `x`.
    EXPIT: expit(x) = logistic(x), |y| [y * expit(-x)];
    LOGIT: logit(p) = log_odds(p), |_| [1.0 / p.fma(-p, p)];
    XLOGY: xlogy(x, y) = guarded_product(x, y),
        |_| [log(y), x / (x.eq(0.0) & y.eq(0.0)).select(1.0, y)];
    LOGADDEXP: logaddexp(x, y) = x.greater(y) + log1p(exp(-gap(x, y).abs())),
        |_| [expit(gap(x, y)), expit(-gap(x, y))];
}

/// The exponent is never positive, so nothing overflows and the lower tail is kept to the last.
fn logistic(x: Real<'_>) -> Real<'_> {
    let odds = exp(-x.abs());
    x.lt(0.0).select(odds, 1.0) / (1.0 + odds)
}

/// With the lesser of `p` and `1 - p`, which is exact, the size is log(1 + (1 - 2*lesser)/lesser).
fn log_odds(p: Real<'_>) -> Real<'_> {
    // Adding 0 turns -0 into +0.
    let lesser = (1.0 - p).lesser(p + 0.0);
    let size = log1p(lesser.fma(-2.0, 1.0) / lesser);
    repair!(is_tiny(p.abs(), 1e-300), size.copysign(p - 0.5), libm::log, p)
}

fn guarded_product<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let is_zero = x.eq(0.0) & y.eq(y);
    // The argument is guarded too, for a host that traps on 0*inf.
    is_zero.select(0.0, x * log(is_zero.select(1.0, y)))
}

/// `x - y`, but 0 between equal infinities.
fn gap<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    (x.eq(y) & is_infinite(x)).select(0.0, x - y)
}

/// log(1 + x) as a sum whose second part is small, for `x` above -1 and up to 1e300.
pub(super) fn extended_log1p(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let sum = x + 1.0;
    let (high, low) = extended_log(sum);
    (high, low + (x - (sum - 1.0)) / sum)
}
