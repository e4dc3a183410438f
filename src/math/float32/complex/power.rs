//! The functions that multiply an angle and then take its direction. The angle and all products are
//! sums of two floats, so what is left is the rounding of the base's angle from the nearest axis.

use super::algebraic::{is_extreme, sqrt};
use super::exponential::EXP_LIMIT;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::complex::shared::{Wide, slow_cbrt, slow_exp2, slow_pow, wide_norm};
use crate::math::complex::{Complex, repair};
use crate::math::float32::algebraic::cbrt as real_cbrt;
use crate::math::float32::arc::from_nearest_axis;
use crate::math::float32::coefficients::{HALF_PI, LN_2};
use crate::math::float32::exponential::{SIGN, exp2 as real_exp2};
use crate::math::float32::logarithm::extended_half_log;
use crate::math::float32::power::exp_of_sum;
use crate::math::float32::trigonometric::sin_cos;
use crate::math::real::tools::ordered_sum;

/// Whether the square of an angle's low part could show beside 1, or the angle is NaN.
fn is_huge(angle: Real<'_>) -> Mask<'_> {
    !angle.abs().lt(1000.0)
}

fn wide_angle(z: Complex<'_>) -> Wide<'_> {
    let (quarters, distance) = from_nearest_axis(z.im, z.re);
    let (high, error) = ordered_sum(quarters * HALF_PI[0], distance);
    let sign = z.im.bits() & SIGN;
    let [high, low] = [high, quarters.fma(HALF_PI[1], error)].map(|part| (part.bits() ^ sign).real());
    Wide { high, low }
}

fn direction(angle: Wide<'_>) -> Complex<'_> {
    let [sin, cos] = sin_cos(angle.high);
    // A zero keeps its sign.
    Complex { re: sin.fma(-angle.low, cos), im: angle.low.eq(0.0).select(sin, cos.fma(angle.low, sin)) }
}

/// `log|z|`, and whether `z` is too extreme for it.
fn log_size(z: Complex<'_>) -> (Wide<'_>, Mask<'_>) {
    let (norm, error) = wide_norm(z);
    let (high, low) = extended_half_log(norm);
    let (high, low) = ordered_sum(high, (error / norm).fma(0.5, low));
    (Wide { high, low }, is_extreme(norm))
}

/// `e^growth` at an angle, and whether it may overflow on the way.
fn from_log<'g>(growth: Wide<'g>, angle: Wide<'g>) -> (Complex<'g>, Mask<'g>) {
    (direction(angle).scale(exp_of_sum(growth.high, growth.low)), !growth.high.lt(EXP_LIMIT))
}

pub(crate) fn exp2(z: Complex<'_>) -> Complex<'_> {
    let angle = Wide { high: z.im.lift(LN_2[0]), low: z.im.lift(LN_2[1]) }.times(z.im);
    repair!(!z.re.lt(127.0) | is_huge(z.im), direction(angle).scale(real_exp2(z.re)), slow_exp2, z)
}

pub(crate) fn cbrt(z: Complex<'_>) -> Complex<'_> {
    let angle = wide_angle(z);
    let high = angle.high * (1.0 / 3.0);
    let third = Wide { high, low: (high.fma(-3.0, angle.high) + angle.low) * (1.0 / 3.0) };
    repair!(is_extreme(z.norm()), direction(third).scale(real_cbrt(z.norm().sqrt())), slow_cbrt, z)
}

pub(crate) fn scalar_power<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let ((log, is_extreme), angle) = (log_size(z), wide_angle(z).times(w.re));
    let (power, overflows) = from_log(log.times(w.re), angle);
    // Nothing but the root is left of a constant 0.5. Any exponent is tested, so that the bits are the same.
    let is_root = w.re.eq(0.5);
    let rare = (is_extreme | overflows | is_huge(angle.high) | !w.re.abs().lt(1e30)) & !is_root;
    let (power, root) = (repair!(rare, power, slow_pow, z, w), sqrt(z));
    Complex { re: is_root.select(root.re, power.re), im: is_root.select(root.im, power.im) }
}

pub(crate) fn pow<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let ((log, is_extreme), angle) = (log_size(z), wide_angle(z));
    let (stretch, damping) = (log.times(w.re), angle.times(-w.im));
    let (turned, turning) = (angle.times(w.re), log.times(w.im));
    let (power, overflows) = from_log(stretch.plus(damping), turned.plus(turning));
    let terms = stretch.high.abs() + damping.high.abs() + turning.high.abs() + turned.high.abs();
    repair!(is_extreme | overflows | is_huge(terms), power, slow_pow, z, w)
}
