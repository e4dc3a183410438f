//! The logarithms. `|z|^2` is kept to twice the precision, for the real part near the unit circle.

use std::f64::consts::{LOG2_E, LOG10_E};

use super::algebraic::is_extreme;
use crate::graph::ir::expr::Real;
use crate::math::complex::shared::{slow_log, slow_log1p, slow_log2, slow_log10, wide_norm};
use crate::math::complex::{Complex, repair};
use crate::math::float32::arc::ordinary_atan2;
use crate::math::float32::logarithm::{ordinary_log, ordinary_log2, ordinary_log10};
use crate::math::real::tools::two_sum;

/// The logarithm to the base of `real_log`, which is `scale` times the natural one.
fn from_norm<'g>(
    z: Complex<'g>,
    (norm, error): (Real<'g>, Real<'g>),
    real_log: fn(Real<'g>) -> Real<'g>,
    scale: f64,
) -> Complex<'g> {
    Complex { re: 0.5 * (error / norm).fma(scale, real_log(norm)), im: ordinary_atan2(z.im, z.re) * scale }
}

pub(crate) fn log(z: Complex<'_>) -> Complex<'_> {
    let norm = wide_norm(z);
    repair!(is_extreme(norm.0), from_norm(z, norm, ordinary_log, 1.0), slow_log, z)
}

pub(crate) fn log2(z: Complex<'_>) -> Complex<'_> {
    let norm = wide_norm(z);
    repair!(is_extreme(norm.0), from_norm(z, norm, ordinary_log2, LOG2_E), slow_log2, z)
}

pub(crate) fn log10(z: Complex<'_>) -> Complex<'_> {
    let norm = wide_norm(z);
    repair!(is_extreme(norm.0), from_norm(z, norm, ordinary_log10, LOG10_E), slow_log10, z)
}

pub(crate) fn log1p(z: Complex<'_>) -> Complex<'_> {
    let (re, lost) = two_sum(z.re.lift(1.0), z.re);
    let shifted = Complex { re, im: z.im };
    let (norm, error) = wide_norm(shifted);
    let error = lost.fma(re.fma(2.0, lost), error);
    repair!(is_extreme(norm), from_norm(shifted, (norm, error), ordinary_log, 1.0), slow_log1p, z)
}
