//! `sinh`, `cosh` and `tanh`. The circular functions are these, a quarter turn away.

use super::exponential::{EXP_LIMIT, times_exp};
use super::{Complex, Pair, repair};
use crate::graph::expr::{Mask, Real};
use crate::math::real;

/// `sinh x`, `cosh x`, `sin y` and `cos y`.
fn factors(z: Complex<'_>) -> [Real<'_>; 4] {
    [real::sinh(z.re), real::cosh(z.re), real::sin(z.im), real::cos(z.im)]
}

/// Whether `|x|` reaches `limit`, or either part is not finite.
fn is_beyond(z: Complex<'_>, limit: f64) -> Mask<'_> {
    !z.im.fma(0.0, z.re.abs()).lt(limit)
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

/// `e^|x|/2*(cos y + i sin y)`: both functions where `x` is large and positive.
fn half_exp(x: f64, y: f64) -> Pair {
    let (sin, cos) = libm::sincos(y);
    [
        if x.is_infinite() && cos.is_nan() { f64::INFINITY } else { times_exp(cos, x.abs(), -1) },
        if y == 0.0 { y } else { times_exp(sin, x.abs(), -1) },
    ]
}

fn slow_sinh([x, y]: Pair) -> Pair {
    let [re, im] = half_exp(x, y);
    [if x == 0.0 { x } else { re * 1f64.copysign(x) }, im]
}

fn slow_cosh([x, y]: Pair) -> Pair {
    let [re, im] = half_exp(x, y);
    [re, if x == 0.0 { 0.0 } else { im * 1f64.copysign(x) }]
}

fn slow_tanh([x, y]: Pair) -> Pair {
    if x.is_nan() {
        [x, if y == 0.0 { y } else { x }]
    } else if y.is_finite() {
        let (sin, cos) = libm::sincos(y);
        [x.signum(), times_exp(sin * cos, -2.0 * x.abs(), 2)]
    } else if x.is_infinite() {
        [x.signum(), 0f64.copysign(y)]
    } else {
        [if x == 0.0 { x } else { f64::NAN }, f64::NAN]
    }
}
