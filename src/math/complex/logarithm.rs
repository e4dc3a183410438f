//! The logarithms: `log|z| + i*ang(z)`.
//!
//! `|z|^2` is kept to twice the precision, so the real part is accurate near the unit circle.

use std::f64::consts::{LN_2, LOG2_E, LOG10_E};

use super::roots::moderate;
use super::{Complex, Pair, is_extreme, repair};
use crate::graph::ir::expr::Real;
use crate::math::real::tools::{ordered_sum, two_product, two_sum};
use crate::math::real::{self, ordinary};

/// `|z|^2` rounded, and its error.
pub(crate) fn wide_norm(z: Complex<'_>) -> (Real<'_>, Real<'_>) {
    let ((first, first_error), (second, second_error)) = (two_product(z.re, z.re), two_product(z.im, z.im));
    // A NaN in either square reaches the sum through one of the two orders.
    let (norm, error) = ordered_sum(first.greater(second), second.lesser(first));
    (norm, error + (first_error + second_error))
}

/// The logarithm to the base of `real_log`, which is `scale` times the natural one.
fn from_norm<'g>(
    z: Complex<'g>,
    (norm, error): (Real<'g>, Real<'g>),
    real_log: fn(Real<'g>) -> Real<'g>,
    scale: f64,
) -> Complex<'g> {
    Complex { re: 0.5 * (real_log(norm) + error / norm * scale), im: ordinary::atan2(z.im, z.re) * scale }
}

fn natural<'g>(z: Complex<'g>, (norm, error): (Real<'g>, Real<'g>)) -> Complex<'g> {
    Complex { re: 0.5 * ordinary::corrected_log(norm, error / norm), im: ordinary::atan2(z.im, z.re) }
}

pub(super) fn log(z: Complex<'_>) -> Complex<'_> {
    let norm = wide_norm(z);
    repair!(is_extreme(norm.0), natural(z, norm), slow_log, z)
}

pub(super) fn log2(z: Complex<'_>) -> Complex<'_> {
    let norm = wide_norm(z);
    repair!(is_extreme(norm.0), from_norm(z, norm, real::log2, LOG2_E), slow_log2, z)
}

pub(super) fn log10(z: Complex<'_>) -> Complex<'_> {
    let norm = wide_norm(z);
    repair!(is_extreme(norm.0), from_norm(z, norm, real::log10, LOG10_E), slow_log10, z)
}

pub(super) fn log1p(z: Complex<'_>) -> Complex<'_> {
    let (re, lost) = two_sum(z.re.lift(1.0), z.re);
    let shifted = Complex { re, im: z.im };
    let (norm, error) = wide_norm(shifted);
    let error = lost.fma(re.fma(2.0, lost), error);
    repair!(is_extreme(norm), natural(shifted, (norm, error)), slow_log1p, z)
}

fn slow_to_base(z: Pair, real_log: fn(f64) -> f64, scale: f64) -> Pair {
    let size = libm::hypot(z[0], z[1]);
    let re = if size.is_normal() {
        real_log(size)
    } else {
        let ([x, y], exponent) = moderate(z);
        libm::fma(f64::from(exponent), LN_2 * scale, real_log(libm::hypot(x, y)))
    };
    [re, libm::atan2(z[1], z[0]) * scale]
}

pub(crate) fn slow_log(z: Pair) -> Pair {
    slow_to_base(z, libm::log, 1.0)
}

pub(crate) fn slow_log2(z: Pair) -> Pair {
    slow_to_base(z, libm::log2, LOG2_E)
}

pub(crate) fn slow_log10(z: Pair) -> Pair {
    slow_to_base(z, libm::log10, LOG10_E)
}

pub(crate) fn slow_log1p([x, y]: Pair) -> Pair {
    slow_log([x + 1.0, y])
}
