//! The functions that are a real function of `x` times the sine or cosine of `y`.

use crate::graph::ir::expr::{Mask, Real};
use crate::math::complex::shared::{slow_cosh, slow_exp, slow_expm1, slow_sinh, slow_tanh};
use crate::math::complex::{Complex, repair};
use crate::math::float32::exponential::{exp as real_exp, ordinary_exp, ordinary_expm1, signed};
use crate::math::float32::hyperbolic::sinh_cosh;
use crate::math::float32::trigonometric::{ANGLE_LIMIT, sin_cos};

/// Up to here, `e^x` and `e^-x` are normal numbers.
pub(super) const EXP_LIMIT: f64 = 87.0;

/// Whether `size` reaches `limit`, or the angle is too large for vector code, or either is NaN.
fn is_beyond<'g>(size: Real<'g>, limit: f64, angle: Real<'g>) -> Mask<'g> {
    !(size.lt(limit) & angle.abs().lt(ANGLE_LIMIT))
}

pub(crate) fn exp(z: Complex<'_>) -> Complex<'_> {
    let [sin, cos] = sin_cos(z.im);
    repair!(is_beyond(z.re, EXP_LIMIT, z.im), Complex { re: cos, im: sin }.scale(real_exp(z.re)), slow_exp, z)
}

pub(crate) fn expm1(z: Complex<'_>) -> Complex<'_> {
    let (size, [sin, cos]) = (ordinary_exp(z.re, 0), sin_cos(z.im));
    // Near the zeros, e^x*cos y - 1 = expm1(x)*cos y - sin(y)^2/(1 + cos y), which does not cancel.
    let is_near_zero = z.re.abs().lt(1.0) & cos.gt(0.5);
    let near_zero = signed(ordinary_expm1(z.re), z.re).fma(cos, -(sin * sin / (1.0 + cos)));
    let result = Complex { re: is_near_zero.select(near_zero, size.fma(cos, -1.0)), im: size * sin };
    repair!(is_beyond(z.re.abs(), EXP_LIMIT, z.im), result, slow_expm1, z)
}

pub(crate) fn sinh(z: Complex<'_>) -> Complex<'_> {
    let ([sinh, cosh], [sin, cos]) = (sinh_cosh(z.re), sin_cos(z.im));
    repair!(is_beyond(z.re.abs(), EXP_LIMIT, z.im), Complex { re: sinh * cos, im: cosh * sin }, slow_sinh, z)
}

pub(crate) fn cosh(z: Complex<'_>) -> Complex<'_> {
    let ([sinh, cosh], [sin, cos]) = (sinh_cosh(z.re), sin_cos(z.im));
    repair!(is_beyond(z.re.abs(), EXP_LIMIT, z.im), Complex { re: cosh * cos, im: sinh * sin }, slow_cosh, z)
}

pub(crate) fn tanh(z: Complex<'_>) -> Complex<'_> {
    // (sinh x*cosh x + i sin y*cos y)/(sinh(x)^2 + cos(y)^2), in which nothing cancels.
    let ([sinh, cosh], [sin, cos]) = (sinh_cosh(z.re), sin_cos(z.im));
    let denominator = Complex { re: sinh, im: cos }.norm();
    let result = Complex { re: sinh * cosh, im: sin * cos }.map(|part| part / denominator);
    repair!(is_beyond(z.re.abs(), EXP_LIMIT / 2.0, z.im), result, slow_tanh, z)
}
