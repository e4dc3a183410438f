//! The hyperbolic functions and their inverses.

use std::f64::consts::LOG2_E;

use super::coefficients::{SINH, TANH};
use super::exponential::{ordinary_exp, rough_exp2, signed};
use super::logarithm::ordinary_log1p;
use crate::graph::ir::expr::Real;
use crate::math::real::tools::{at_least, at_most, odd_series, ordered_sum, power_of_two, repair};

/// Past this, a square could overflow.
const HUGE: f64 = power_of_two(60);

/// A quarter of `e^|x|` is still finite where half of it overflows.
pub(super) fn sinh_cosh(x: Real<'_>) -> [Real<'_>; 2] {
    let size = x.abs();
    let quarter = ordinary_exp(at_most(size, 89.6), -2);
    let falling = 0.125 / quarter;
    let sinh = size.lt(1.25).select(odd_series(size, &SINH), quarter.fma(2.0, -falling));
    [signed(sinh, x), quarter.fma(2.0, falling)]
}

pub(super) fn sinh(x: Real<'_>) -> Real<'_> {
    sinh_cosh(x)[0]
}

pub(super) fn cosh(x: Real<'_>) -> Real<'_> {
    sinh_cosh(x)[1]
}

/// Away from zero it is `1 - 1/(e^2x/2 + 1/2)`, which damps the error of the exponential.
pub(super) fn tanh(x: Real<'_>) -> Real<'_> {
    let size = at_most(x.abs(), 10.0);
    let [fraction, half_power] = rough_exp2(size, 2.0 * LOG2_E, -1);
    let far = 1.0 - 1.0 / fraction.fma(half_power, 0.5);
    signed(size.lt(0.625).select(odd_series(size, &TANH), far), x)
}

/// `log1p(x + x^2/(1 + sqrt(1 + x^2)))`
pub(super) fn asinh(x: Real<'_>) -> Real<'_> {
    let (sum, low) = ordered_sum(x.abs(), x * x / (1.0 + x.fma(x, 1.0).sqrt()));
    repair!(x.abs().gt(HUGE), signed(ordinary_log1p(sum, Some(low)), x), libm::asinh, x)
}

/// `log1p(x - 1 + sqrt(x^2 - 1))`
pub(super) fn acosh(x: Real<'_>) -> Real<'_> {
    let square = x.fma(x, -1.0);
    let root = square.sqrt();
    let root_low = (-root).fma(root, square) / at_least(root + root, 1e-30);
    let (sum, low) = ordered_sum(root, x - 1.0);
    let result = x.ge(1.0).select(ordinary_log1p(sum, Some(low + root_low)), f64::NAN);
    repair!(x.gt(HUGE), result, libm::acosh, x)
}

/// `log1p(2x/(1 - x))/2`
pub(super) fn atanh(x: Real<'_>) -> Real<'_> {
    let size = x.abs();
    let (divisor, divisor_low) = ordered_sum(x.lift(1.0), -size);
    let inverse = 1.0 / divisor;
    let ratio = (size + size) * inverse;
    let low = (-ratio).fma(divisor_low, (-ratio).fma(divisor, size + size)) * inverse;
    let outside = size.eq(1.0).select(f64::INFINITY, f64::NAN);
    signed(size.lt(1.0).select(0.5 * ordinary_log1p(ratio, Some(low)), outside), x)
}
