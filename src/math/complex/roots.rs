//! The principal square and cube roots.

use super::angle::{Wide, direction, wide_angle};
use super::{Complex, Pair, is_extreme, repair};
use crate::math::real;

pub(super) fn sqrt(z: Complex<'_>) -> Complex<'_> {
    // The larger part is sqrt((|z| + |x|)/2), and the product of the parts is y/2.
    let larger = (0.5 * (z.norm().sqrt() + z.re.abs())).sqrt();
    // The addend is lost beside all but a zero, which it saves from 0/0.
    let smaller = z.im.abs() / larger.fma(2.0, f64::MIN_POSITIVE);
    let is_left = z.re.lt(0.0);
    let root =
        Complex { re: is_left.select(smaller, larger), im: is_left.select(larger, smaller).copysign(z.im) };
    repair!(is_extreme(z.norm()) & !z.is_zero(), root, slow_sqrt, z)
}

pub(crate) fn slow_sqrt([x, y]: Pair) -> Pair {
    if y.is_infinite() {
        return [f64::INFINITY, y];
    }
    if x == 0.0 && y == 0.0 {
        return [0.0, y];
    }
    let ([scaled_x, scaled_y], exponent) = moderate([x, y]);
    let larger =
        libm::scalbn((0.5 * (libm::hypot(scaled_x, scaled_y) + scaled_x.abs())).sqrt(), exponent / 2);
    let smaller = y.abs() / (2.0 * larger);
    if x < 0.0 { [smaller, larger.copysign(y)] } else { [larger, smaller.copysign(y)] }
}

pub(super) fn cbrt(z: Complex<'_>) -> Complex<'_> {
    let angle = wide_angle(z);
    let high = angle.high * (1.0 / 3.0);
    let third = Wide { high, low: (high.fma(-3.0, angle.high) + angle.low) * (1.0 / 3.0) };
    let root = direction(third).scale(real::cbrt(z.norm().sqrt()));
    repair!(is_extreme(z.norm()), root, slow_cbrt, z)
}

pub(crate) fn slow_cbrt([x, y]: Pair) -> Pair {
    if x == 0.0 && y == 0.0 {
        return [0.0, y];
    }
    let ([scaled_x, scaled_y], exponent) = moderate([x, y]);
    let radius = libm::scalbn(libm::cbrt(libm::hypot(scaled_x, scaled_y)), exponent / 3);
    let (sin, cos) = libm::sincos(libm::atan2(y, x) / 3.0);
    if cos.is_nan() {
        return [radius, f64::NAN];
    }
    [radius * cos, if sin == 0.0 { sin } else { radius * sin }]
}

/// `z` as a pair that is far from overflow and underflow, and a power of two that is a multiple of 6.
pub(super) fn moderate(z: Pair) -> (Pair, i32) {
    let exponent = match z[0].abs().max(z[1].abs()) {
        1e100.. => 600,
        ..1e-100 => -600,
        _ => 0,
    };
    (z.map(|part| libm::scalbn(part, -exponent)), exponent)
}
