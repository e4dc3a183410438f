//! Powers: `z^w = |z|^u*e^(-v*ang z)` at the angle `u*ang z + v*log|z|`, for `w = u + iv`.
//!
//! `|z|^u` comes from the real `pow`, so its error does not grow with its size and whole powers of a
//! positive base are exact. The angle is rounded, so the error does grow with that.

use super::exponential::slow_exp;
use super::logarithm::{slow_log, wide_norm};
use super::{Complex, Pair, is_extreme, polar, repair};
use crate::math::real;

pub(super) fn scalar_power<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let ((norm, error), half) = (wide_norm(z), 0.5 * w.re);
    let rough = real::pow(norm, half);
    // The norm's error is taken to first order, which holds for a moderate exponent.
    let size = rough.fma(half * (error / norm), rough);
    let rare = is_extreme(norm) | !(size.lt(f64::INFINITY) & half.abs().lt(1e7));
    repair!(rare, polar(size, w.re * real::atan2(z.im, z.re)), slow_pow, z, w)
}

pub(super) fn pow<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let ((norm, error), half) = (wide_norm(z), 0.5 * w.re);
    let (angle, log_rest) = (real::atan2(z.im, z.re), error / norm);
    let (stretch, damping) = (real::pow(norm, half), half.fma(log_rest, -(w.im * angle)));
    let turned = w.re.fma(angle, 0.5 * w.im * (real::log(norm) + log_rest));
    let rare = is_extreme(norm) | is_extreme(stretch) | !damping.abs().lt(80.0);
    repair!(rare, polar(stretch * real::exp(damping), turned), slow_pow, z, w)
}

fn slow_pow(z: Pair, [u, v]: Pair) -> Pair {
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
        0.5 * libm::log1p(smaller.mul_add(smaller, larger.mul_add(larger, -1.0)))
    } else {
        rough_log
    };
    // A part that is zero adds nothing, even beside an infinity.
    let times = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
    let (damping, turned) = (-times(v, angle), times(u, angle) + times(v, log_size));
    let size = libm::hypot(z[0], z[1]);
    let factors = [libm::pow(size, u), libm::exp(damping)];
    if !is_near_circle && size.is_normal() && factors.iter().all(|factor| factor.is_normal()) {
        return slow_exp([damping, turned]).map(|part| part * factors[0]);
    }
    slow_exp([times(u, log_size) + damping, turned])
}
