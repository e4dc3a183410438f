//! Powers: `z^w = |z|^u*e^(-v*ang z)` at the angle `u*ang z + v*log|z|`, for `w = u + iv`.
//!
//! `log|z|` and all products are kept to twice the precision. What is left is the rounding of the
//! base's angle from the nearest axis, times the exponent, so a base on an axis has no such error.

use super::angle::{ANGLE_LIMIT, Wide, direction, wide_angle};
use super::exponential::{EXP_LIMIT, slow_exp};
use super::logarithm::{slow_log, wide_norm};
use super::roots::{moderate, sqrt};
use super::{Complex, Pair, is_extreme, over, repair};
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::ordinary;
use crate::math::real::tools::ordered_sum;

/// `log(|z|^2)`, and whether `z` is too extreme for it.
fn log_norm(z: Complex<'_>) -> (Wide<'_>, Mask<'_>) {
    let (norm, error) = wide_norm(z);
    let (high, low) = ordinary::extended_log(norm);
    let (high, low) = ordered_sum(high, low + error / norm);
    (Wide { high, low }, is_extreme(norm))
}

/// `e^growth` at an angle, and whether either is too large for that.
fn from_log<'g>(growth: Wide<'g>, angle: Wide<'g>) -> (Complex<'g>, Mask<'g>) {
    let size = ordinary::exp_of_sum(growth.high, growth.low);
    (direction(angle).scale(size), !growth.high.abs().lt(EXP_LIMIT))
}

/// Whether the low parts of the products could be too large to take to first order.
fn is_huge(size: Real<'_>) -> Mask<'_> {
    !size.lt(ANGLE_LIMIT)
}

pub(super) fn scalar_power<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let (log, is_extreme) = log_norm(z);
    let angle = wide_angle(z).times(w.re);
    let (power, overflows) = from_log(log.times(0.5 * w.re), angle);
    // Nothing but the root is left of a constant 0.5. Any exponent is tested, so that the bits are the same.
    let is_root = w.re.eq(0.5);
    let rare = (is_extreme | overflows | is_huge(angle.high.abs())) & !is_root;
    let (power, root) = (repair!(rare, power, slow_pow, z, w), sqrt(z));
    Complex { re: is_root.select(root.re, power.re), im: is_root.select(root.im, power.im) }
}

/// Whether fast mode builds a power from the square root.
pub(crate) fn is_small_half(exponent: f64) -> bool {
    exponent.abs() < 5.0 && exponent.abs().fract() == 0.5
}

/// For a constant exponent that is a small half. A derivative can lower it past that.
pub(super) fn half_power<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let Some(half) = w.re.constant().filter(|&exponent| is_small_half(exponent)) else {
        return scalar_power(z, w);
    };
    let power = (0..half.abs() as u32).fold(sqrt(z), |power, _| power * z);
    if half < 0.0 { over(1.0, power) } else { power }
}

pub(super) fn pow<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let ((log, is_extreme), angle, half) = (log_norm(z), wide_angle(z), w.scale(0.5));
    let (damping, turning) = (angle.times(-w.im), log.times(half.im));
    let turned = angle.times(w.re);
    let (power, overflows) = from_log(log.times(half.re).plus(damping), turned.plus(turning));
    let terms = damping.high.abs() + turning.high.abs() + turned.high.abs();
    repair!(is_extreme | overflows | is_huge(terms), power, slow_pow, z, w)
}

pub(crate) fn slow_pow(z: Pair, [u, v]: Pair) -> Pair {
    if u == 0.0 && v == 0.0 {
        return [1.0, 0.0];
    }
    if z == [0.0; 2] && u > 0.0 {
        return [0.0; 2];
    }
    let [rough_log, angle] = slow_log(z);
    let (larger, smaller) = (z[0].abs().max(z[1].abs()), z[0].abs().min(z[1].abs()));
    // Near the unit circle, the rounding of |z| would be all that a huge exponent sees.
    let is_near_circle = rough_log.abs() < 0.25;
    let log_size = if is_near_circle {
        0.5 * libm::log1p(libm::fma(smaller, smaller, libm::fma(larger, larger, -1.0)))
    } else {
        rough_log
    };
    // A part that is zero adds nothing, even beside an infinity.
    let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
    let (damping, turned) = (-times(v, angle), times(u, angle) + times(v, log_size));
    // The real `pow` keeps the error from growing with the size. Its two factors pull the same way.
    let ([x, y], exponent) = if libm::hypot(z[0], z[1]).is_normal() { (z, 0) } else { moderate(z) };
    let stretch = libm::pow(libm::hypot(x, y), u) * libm::pow(libm::scalbn(1.0, exponent), u);
    let is_in_range = stretch.is_normal() || (stretch.is_subnormal() && damping <= 0.0);
    if !is_near_circle && is_in_range && damping.abs() < EXP_LIMIT {
        return slow_exp([damping, turned]).map(|part| part * stretch);
    }
    slow_exp([times(u, log_size) + damping, turned])
}
