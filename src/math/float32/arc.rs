//! The inverse circular functions.

use super::coefficients::{ASIN, ATAN, HALF_PI, HALF_PI_FACTORS};
use super::exponential::{SIGN, signed};
use crate::graph::ir::expr::{Mask, Real};
use crate::math::piecewise::is_negative;
use crate::math::real::tools::{at_least, at_most, odd_series, polynomial, power_of_two, repair};

/// Above 1/2, `asin |x| = pi/2 - 2*asin(s)` with `s^2 = (1 - |x|)/2`. Gives whether that is so, the
/// square of the series' argument, and `2*s`.
fn folded(x: Real<'_>) -> (Mask<'_>, Real<'_>, Real<'_>) {
    let is_far = x.abs().gt(0.5);
    (is_far, is_far.select(x.abs().fma(-0.5, 0.5), x * x), x.abs().fma(-2.0, 2.0).sqrt())
}

/// `quarters*pi/2 + leading*(1 + square*series)`
fn from_series<'g>(quarters: Real<'g>, leading: Real<'g>, square: Real<'g>) -> Real<'g> {
    let tail = (leading * square).fma(polynomial(square, &ASIN), quarters * HALF_PI[1]);
    quarters.fma(HALF_PI[0], leading + tail)
}

pub(super) fn asin(x: Real<'_>) -> Real<'_> {
    let (is_far, square, chord) = folded(x);
    signed(from_series(x.lift(is_far.select(1.0, 0.0)), is_far.select(-chord, x.abs()), square), x)
}

pub(super) fn acos(x: Real<'_>) -> Real<'_> {
    let (is_far, square, chord) = folded(x);
    let quarters = x.lift(is_far.select(x.lt(0.0).select(2.0, 0.0), 1.0));
    from_series(quarters, is_far.select(signed(chord, x), -x), square)
}

pub(super) fn atan(x: Real<'_>) -> Real<'_> {
    let near = odd_series(at_most(x.abs(), 1.0) / at_least(x.abs(), 1.0), &ATAN);
    let far = x.lift(HALF_PI_FACTORS[0]).fma(HALF_PI_FACTORS[1], -near);
    signed(x.abs().gt(1.0).select(far, near), x)
}

pub(super) fn atan2<'g>(y: Real<'g>, x: Real<'g>) -> Real<'g> {
    repair!(x.abs().lesser(y.abs()).gt(f32::MAX as f64), ordinary_atan2(y, x), libm::atan2, y, x)
}

/// For arguments that are not both infinite.
pub(super) fn ordinary_atan2<'g>(y: Real<'g>, x: Real<'g>) -> Real<'g> {
    let (quarters, distance) = from_nearest_axis(y, x);
    signed((quarters * HALF_PI_FACTORS[0]).fma(HALF_PI_FACTORS[1], distance), y)
}

/// The angle of `(x, |y|)`, as a count of quarter turns and what is left.
pub(super) fn from_nearest_axis<'g>(y: Real<'g>, x: Real<'g>) -> (Real<'g>, Real<'g>) {
    let (width, height) = (x.abs(), y.abs());
    let (is_steep, is_left) = (height.gt(width), is_negative(x));
    // The two orders pass on a NaN from either side, and the least float keeps 0/0 away.
    let slope = width.lesser(height) / at_least(height.greater(width), power_of_two(-149));
    let distance = odd_series(slope, &ATAN).bits();
    let distance = (is_steep ^ is_left).select_bits(distance ^ SIGN, distance).real();
    (x.lift(is_steep.select(1.0, is_left.select(2.0, 0.0))), distance)
}
