//! The inverse circular and hyperbolic functions.
//!
//! The inverse sine and cosine follow Hull, Fairgrieve and Tang (1997). `z` lies on an ellipse with
//! the foci ±1. With `a` half its major axis, `asin z = asin(x/a) + i*acosh(a)`.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, LN_2};

use super::logarithm::slow_log;
use super::{Complex, Pair, is_extreme, repair};
use crate::math::{piecewise, real};

pub(super) fn asin(z: Complex<'_>) -> Complex<'_> {
    let Complex { re: leg, im } = ellipse(z);
    Complex { re: real::atan2(z.re, leg), im }
}

pub(super) fn acos(z: Complex<'_>) -> Complex<'_> {
    let Complex { re: leg, im } = ellipse(z);
    Complex { re: real::atan2(leg, z.re), im: -im }
}

pub(super) fn acosh(z: Complex<'_>) -> Complex<'_> {
    let Complex { re: angle, im } = acos(z);
    Complex { re: im.abs(), im: piecewise::copysign(angle, z.im) }
}

/// Below this, the square of a part is no use; above its inverse, 1 is nothing beside it.
const TINY: f64 = 1e-100;

/// `sqrt(a^2 - x^2)` as the real part, and `acosh(a)` with the sign of `y` as the imaginary part.
fn ellipse(z: Complex<'_>) -> Complex<'_> {
    let (x, y_squared) = (z.re.abs(), z.im * z.im);
    // For each focus, the distance to it plus the distance along the real axis. Their difference,
    // which would cancel, is y^2 over that sum.
    let [far_sum, near_sum] = [x + 1.0, (x - 1.0).abs()].map(|run| run.fma(run, y_squared).sqrt() + run);
    let (far_gap, near_gap) = (y_squared / far_sum, y_squared / near_sum.greater(TINY));
    let is_inside = x.lt(1.0);
    let a_less_one = 0.5 * (far_gap + is_inside.select(near_gap, near_sum));
    let a_less_x = 0.5 * (far_gap + is_inside.select(near_sum, near_gap));
    let result = Complex {
        re: (a_less_x * x.fma(2.0, a_less_x)).sqrt(),
        im: real::log1p(a_less_one + a_less_one.fma(a_less_one, 2.0 * a_less_one).sqrt()).copysign(z.im),
    };
    let is_ordinary = far_sum.lt(1.0 / TINY) & (z.im.abs().gt(TINY) | z.im.eq(0.0));
    repair!(!is_ordinary, result, slow_ellipse, z)
}

pub(crate) fn slow_ellipse(z: Pair) -> Pair {
    let [x, y] = z.map(f64::abs);
    let [leg, height] = if x == 0.0 && y.is_nan() {
        [1.0, y]
    } else if x.is_nan() || y.is_nan() || x + y > 0.25 / TINY {
        [y, slow_log(z)[0] + LN_2]
    } else if x == 1.0 {
        [y.sqrt(); 2]
    } else {
        let root = libm::fma(x, x, -1.0).abs().sqrt();
        if x < 1.0 { [root, y / root] } else { [y * (x / root), libm::log1p(x - 1.0 + root)] }
    };
    [leg, height.copysign(z[1])]
}

pub(super) fn atanh(z: Complex<'_>) -> Complex<'_> {
    // log((1 + z)/(1 - z))/2, where |1 + z|^2 = |1 - z|^2 + 4x.
    let x = z.re.abs();
    let distance = Complex { re: 1.0 - x, im: z.im }.norm();
    let result = Complex {
        re: (0.25 * real::log1p(4.0 * x / distance)).copysign(z.re),
        im: 0.5 * real::atan2(2.0 * z.im, z.im.fma(-z.im, x.fma(-x, 1.0))),
    };
    repair!(is_extreme(distance), result, slow_atanh, z)
}

pub(crate) fn slow_atanh([x, y]: Pair) -> Pair {
    let half = libm::hypot(0.5 * x, 0.5 * y);
    let [re, im] = if half.is_nan() {
        [if x == 0.0 { x } else { half }, half]
    } else if half < 1.0 {
        // Beside the poles at ±1.
        [0.5 * (LN_2 - libm::log(y.abs())), if y == 0.0 { y } else { FRAC_PI_4 }]
    } else if half.is_infinite() {
        [0.0, if y.is_nan() { y } else { FRAC_PI_2 }]
    } else {
        [0.25 * x / half / half, FRAC_PI_2]
    };
    [re.copysign(x), im.copysign(y)]
}
