//! The hyperbolic functions from `expm1`, and their inverses from the logarithm.

use super::exponential::{biased_exp, expm1_parts, power_and_growth};
use super::logarithm::corrected_log;
use super::tools::{SIGN, at_least, at_most, ordered_sum, repair};
use crate::graph::ir::expr::Real;

/// Above this, a square could overflow.
const HIGHEST_ROOT: f64 = 1e150;
/// Where 2|x| has reached this, tanh(x) is 1 or -1.
const SATURATED: f64 = 40.0;
/// Down to this exponent, no step of the exponential is subnormal.
const DECAYED: f64 = -690.0;

/// `t/(t + offset)` and its error, where `t = high + low` is -1 or more and `offset` is 1 or 2.
/// Past 2^53 the error is itself out by a few ULP.
fn saturation<'g>((high, low): (Real<'g>, Real<'g>), offset: f64) -> (Real<'g>, Real<'g>) {
    let sum = high + offset;
    let sum_error = (high - (sum - offset)) + low;
    let quotient = high / sum;
    let residual = (-quotient).fma(sum_error, (-quotient).fma(sum, high) + low);
    // 1/sum = (1 - quotient)/offset, which saves a division.
    (quotient, residual * quotient.fma(-1.0 / offset, 1.0 / offset))
}

/// (t + q)/2 and (t + 2 - q)/2, with t = e^|x| - 1 and q = t/(t + 1), for |x| up to 709.
pub(crate) fn sinh_cosh(x: Real<'_>) -> [Real<'_>; 2] {
    let (high, low) = expm1_parts(x.abs());
    let (quotient, error) = saturation((high, low), 1.0);
    [
        (0.5 * (high + (quotient + (error + low)))).copysign(x),
        0.5 * (high + ((2.0 - quotient) + (low - error))),
    ]
}

pub(super) fn sinh(x: Real<'_>) -> Real<'_> {
    repair_sinh(x, sinh_cosh(x)[0])
}

pub(super) fn fast_sinh(x: Real<'_>) -> Real<'_> {
    let (growth, _) = expm1_parts(x.abs());
    repair_sinh(x, (0.5 * (growth + growth / (growth + 1.0))).copysign(x))
}

fn repair_sinh<'g>(x: Real<'g>, result: Real<'g>) -> Real<'g> {
    repair!(x.abs().gt(709.0), result, huge_sinh, x)
}

/// e^|x|/2 with the sign of `x`, also where e^|x| itself overflows.
fn huge_sinh(x: f64) -> f64 {
    // This number is exact to subtract, and its exponential is all but exactly a float.
    const SHIFT: f64 = 2.0;
    (libm::exp(x.abs() - SHIFT) * (0.5 * libm::exp(SHIFT))).copysign(x)
}

pub(super) fn cosh(x: Real<'_>) -> Real<'_> {
    // An eighth of e^|x| is still finite where the result overflows.
    let eighth = biased_exp(at_most(x.abs(), 711.0), -3);
    eighth.fma(4.0, 0.0625 / eighth)
}

/// -t/(t + 2), with t = e^(-2|x|) - 1.
pub(super) fn tanh(x: Real<'_>) -> Real<'_> {
    let (quotient, error) = saturation(expm1_parts(decay_exponent(x)), 2.0);
    (quotient + error).copysign(x)
}

/// e^(-2|x|), or 0 where that is under 1e-299. All but its last steps are those of `tanh`.
pub(super) fn decay(x: Real<'_>) -> Real<'_> {
    let exponent = decay_exponent(x);
    let (power, growth) = power_and_growth(exponent);
    exponent.le(DECAYED).select(0.0, power.fma(growth, power))
}

fn decay_exponent(x: Real<'_>) -> Real<'_> {
    let negative = (x.bits() | SIGN).real();
    at_least(negative + negative, DECAYED)
}

/// t/(t + 2), with t = e^(2|x|) - 1.
pub(super) fn fast_tanh(x: Real<'_>) -> Real<'_> {
    let (growth, _) = expm1_parts(at_most(x.abs() + x.abs(), SATURATED));
    (growth / (growth + 2.0)).copysign(x)
}

/// log(sum), where `sum` has `root` as a term, and `root^2` falls short of its aim by `residual`.
fn log_with_root<'g>((sum, error): (Real<'g>, Real<'g>), root: Real<'g>, residual: Real<'g>) -> Real<'g> {
    corrected_log(sum, error.fma(root, 0.5 * residual) / root.fma(sum, f64::MIN_POSITIVE))
}

/// log(|x| + sqrt(x^2 + 1))
pub(super) fn asinh(x: Real<'_>) -> Real<'_> {
    let root = x.fma(x, 1.0).sqrt();
    let result = log_with_root(ordered_sum(root, x.abs()), root, x.fma(x, (-root).fma(root, 1.0)));
    repair!(x.abs().gt(HIGHEST_ROOT), result.copysign(x), libm::asinh, x)
}

/// log(x + sqrt(x^2 - 1))
pub(super) fn acosh(x: Real<'_>) -> Real<'_> {
    let positive = at_least(x, 0.0);
    let square = positive.fma(positive, -1.0);
    let root = square.sqrt();
    let result = log_with_root(ordered_sum(positive, root), root, (-root).fma(root, square));
    repair!(x.gt(HIGHEST_ROOT), result, libm::acosh, x)
}

/// log((1 + |x|)/(1 - |x|))/2
pub(super) fn atanh(x: Real<'_>) -> Real<'_> {
    let size = x.abs();
    let ratio = (1.0 + size) / (1.0 - size);
    let residual = ratio.fma(size, 1.0 - ratio) + size;
    let result = 0.5 * corrected_log(ratio, residual / (1.0 + size));
    // Nearer to 1, `1 - ratio` would not be exact.
    repair!(size.gt(1.0 - 1e-15), result.copysign(x), libm::atanh, x)
}
