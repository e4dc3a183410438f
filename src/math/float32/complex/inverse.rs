//! The inverse circular and hyperbolic functions, by the method of `complex/inverse.rs` for `f64`:
//! `z` lies on an ellipse with the foci ±1, and `a` is half its major axis.

use super::algebraic::is_extreme;
use crate::math::complex::shared::{slow_atanh, slow_ellipse};
use crate::math::complex::{Complex, Pair, repair};
use crate::math::float32::arc::atan2;
use crate::math::float32::logarithm::ordinary_log1p;
use crate::math::piecewise;

/// Below this, the square of a part is no use.
const TINY: f64 = 1e-12;

pub(crate) fn asin(z: Complex<'_>) -> Complex<'_> {
    let Complex { re: leg, im } = ellipse(z);
    Complex { re: atan2(z.re, leg), im }
}

pub(crate) fn acos(z: Complex<'_>) -> Complex<'_> {
    let Complex { re: leg, im } = ellipse(z);
    Complex { re: atan2(leg, z.re), im: -im }
}

pub(crate) fn acosh(z: Complex<'_>) -> Complex<'_> {
    let Complex { re: angle, im } = acos(z);
    Complex { re: im.abs(), im: piecewise::copysign(angle, z.im) }
}

/// `sqrt(a^2 - x^2)` as the real part, and `acosh(a)` with the sign of `y` as the imaginary part.
fn ellipse(z: Complex<'_>) -> Complex<'_> {
    let (x, y_squared) = (z.re.abs(), z.im * z.im);
    let [far_sum, near_sum] = [x + 1.0, (x - 1.0).abs()].map(|run| run.fma(run, y_squared).sqrt() + run);
    let (far_gap, near_gap) = (y_squared / far_sum, y_squared / near_sum.greater(TINY));
    let is_inside = x.lt(1.0);
    let a_less_one = 0.5 * (far_gap + is_inside.select(near_gap, near_sum));
    let a_less_x = 0.5 * (far_gap + is_inside.select(near_sum, near_gap));
    let height = ordinary_log1p(a_less_one + a_less_one.fma(a_less_one, 2.0 * a_less_one).sqrt(), None);
    let result = Complex { re: (a_less_x * x.fma(2.0, a_less_x)).sqrt(), im: height.copysign(z.im) };
    let is_ordinary = far_sum.lt(1.0 / TINY) & (z.im.abs().gt(TINY) | z.im.eq(0.0));
    repair!(!is_ordinary, result, wide_ellipse, z)
}

fn wide_ellipse(z: Pair) -> Pair {
    let (x, y_squared) = (z[0].abs(), z[1] * z[1]);
    if !(x + y_squared).is_finite() {
        return slow_ellipse(z);
    }
    let [far_sum, near_sum] = [x + 1.0, (x - 1.0).abs()].map(|run| (run * run + y_squared).sqrt() + run);
    let (far_gap, near_gap) = (y_squared / far_sum, y_squared / near_sum.max(f64::MIN_POSITIVE));
    let [a_less_one, a_less_x] =
        if x < 1.0 { [near_gap, near_sum] } else { [near_sum, near_gap] }.map(|near| 0.5 * (far_gap + near));
    let height = libm::log1p(a_less_one + (a_less_one * (a_less_one + 2.0)).sqrt());
    [(a_less_x * (2.0 * x + a_less_x)).sqrt(), height.copysign(z[1])]
}

pub(crate) fn atanh(z: Complex<'_>) -> Complex<'_> {
    // log((1 + z)/(1 - z))/2, where |1 + z|^2 = |1 - z|^2 + 4x.
    let x = z.re.abs();
    let distance = Complex { re: 1.0 - x, im: z.im }.norm();
    let result = Complex {
        re: (0.25 * ordinary_log1p(4.0 * x / distance, None)).copysign(z.re),
        im: 0.5 * atan2(2.0 * z.im, z.im.fma(-z.im, x.fma(-x, 1.0))),
    };
    repair!(is_extreme(distance), result, slow_atanh, z)
}
