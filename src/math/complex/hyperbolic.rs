//! `sinh`, `cosh` and `tanh`. The circular functions are these, a quarter turn away.

use super::exponential::{EXP_LIMIT, is_beyond, times_exp};
use super::{Complex, Pair, repair};
use crate::graph::ir::expr::Real;
use crate::math::real::ordinary;

/// `sinh x`, `cosh x`, `sin y` and `cos y`.
fn factors(z: Complex<'_>) -> [Real<'_>; 4] {
    let ([sinh, cosh], [sin, cos]) = (ordinary::sinh_cosh(z.re), ordinary::sin_cos(z.im));
    [sinh, cosh, sin, cos]
}

pub(super) fn sinh(z: Complex<'_>) -> Complex<'_> {
    let [sinh, cosh, sin, cos] = factors(z);
    repair!(is_beyond(z, EXP_LIMIT), Complex { re: sinh * cos, im: cosh * sin }, slow_sinh, z)
}

pub(super) fn cosh(z: Complex<'_>) -> Complex<'_> {
    let [sinh, cosh, sin, cos] = factors(z);
    repair!(is_beyond(z, EXP_LIMIT), Complex { re: cosh * cos, im: sinh * sin }, slow_cosh, z)
}

pub(super) fn tanh(z: Complex<'_>) -> Complex<'_> {
    // (sinh x*cosh x + i sin y*cos y)/(sinh(x)^2 + cos(y)^2), in which nothing cancels.
    let [sinh, cosh, sin, cos] = factors(z);
    let denominator = Complex { re: sinh, im: cos }.norm();
    let result = Complex { re: sinh * cosh, im: sin * cos }.map(|part| part / denominator);
    repair!(is_beyond(z, EXP_LIMIT / 2.0), result, slow_tanh, z)
}

/// `cosh x*factor`, and `|sinh x|*factor`, with no overflow on the way.
fn times_cosh_sinh(factor: f64, x: f64) -> Pair {
    if x.abs() < EXP_LIMIT {
        [libm::cosh(x) * factor, libm::sinh(x.abs()) * factor]
    } else {
        [times_exp(factor, x.abs(), -1); 2]
    }
}

/// `cosh` and `sinh` of `|x| + iy`.
fn slow_both(x: f64, y: f64) -> [Pair; 2] {
    let (sin, cos) = libm::sincos(y);
    let re = if x.is_infinite() && cos.is_nan() { [f64::INFINITY; 2] } else { times_cosh_sinh(cos, x) };
    let im = if y == 0.0 { [y; 2] } else { times_cosh_sinh(sin, x) };
    [[re[0], im[1]], [re[1], im[0]]]
}

pub(crate) fn slow_sinh([x, y]: Pair) -> Pair {
    let [_, [re, im]] = slow_both(x, y);
    [if x == 0.0 && re.is_nan() { x } else { re * 1f64.copysign(x) }, im]
}

pub(crate) fn slow_cosh([x, y]: Pair) -> Pair {
    let [[re, im], _] = slow_both(x, y);
    [re, if x == 0.0 && im.is_nan() { 0.0 } else { im * 1f64.copysign(x) }]
}

pub(crate) fn slow_tanh([x, y]: Pair) -> Pair {
    if x.is_nan() {
        [x, if y == 0.0 { y } else { x }]
    } else if y.is_finite() {
        let (sin, cos) = libm::sincos(y);
        if x.abs() >= EXP_LIMIT / 2.0 {
            return [x.signum(), times_exp(sin * cos, -2.0 * x.abs(), 2)];
        }
        let sinh = libm::sinh(x);
        [sinh * libm::cosh(x), sin * cos].map(|part| part / libm::fma(sinh, sinh, cos * cos))
    } else if x.is_infinite() {
        [x.signum(), 0f64.copysign(y)]
    } else {
        [if x == 0.0 { x } else { f64::NAN }, f64::NAN]
    }
}
