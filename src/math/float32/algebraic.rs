//! `cbrt`, `hypot`, and the exact remainders and quotient.

use super::coefficients::CBRT;
use super::exponential::signed;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::tools::{is_tiny, polynomial, power_of_two, repair};

/// Finds the root's reciprocal first, which takes no division.
pub(super) fn cbrt(x: Real<'_>) -> Real<'_> {
    // Taking a third of a float's bits from these gives its power of -1/3, to 4%.
    const GUESS: u64 = 0x54a2_1d2a;
    // A small argument is scaled by the cube of 2^20, so that no residual is subnormal.
    let is_small = x.abs().lt(1.0);
    let cube = x.abs() * is_small.select(power_of_two(60), 1.0);
    let guess = (GUESS - (cube.bits() >> 16) * 0x5555).real();
    let inverse = guess * polynomial((-(cube * guess)).fma(guess * guess, 1.0), &CBRT);
    let inverse_square = inverse * inverse;
    let root = cube * inverse_square;
    // One step of Newton's method, which also makes the root of a whole cube exact.
    let root = (-(root * root)).fma(root, cube).fma(inverse_square * (1.0 / 3.0), root);
    let result = signed(root * is_small.select(power_of_two(-20), 1.0), x);
    repair!(x.abs().gt(f32::MAX as f64), result, libm::cbrt, x)
}

pub(super) fn hypot<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    // Each is tested alone, because an infinity outranks a NaN beside it.
    let overflows = x.abs().gt(1e19) | y.abs().gt(1e19);
    let underflows = is_tiny(x.abs() + y.abs(), 1e-17);
    repair!(overflows | underflows, x.fma(x, y * y).sqrt(), libm::hypot, x, y)
}

/// Whether a whole quotient may be wrong by more than 1.
fn is_huge(quotient: Real<'_>) -> Mask<'_> {
    quotient.abs().ge(power_of_two(24))
}

/// The whole quotient is right or one too large, and either leaves an exact remainder.
pub(super) fn fmod<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let divisor = y.abs();
    let quotient = (x.abs() / divisor).trunc();
    let rest = (-quotient).fma(divisor, x.abs());
    let result = rest.lt(0.0).select(rest + divisor, rest).copysign(x);
    repair!(is_huge(quotient) | divisor.eq(f64::INFINITY), result, libm::fmod, x, y)
}

fn have_opposite_signs<'g>(rest: Real<'g>, divisor: Real<'g>) -> Mask<'g> {
    (rest * rest.lift(1.0).copysign(divisor)).lt(0.0)
}

pub(super) fn modulo<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let rest = fmod(x, y);
    have_opposite_signs(rest, y).select(rest + y, rest).copysign(y)
}

/// The floor of the exact quotient.
pub(super) fn floordiv<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let estimate = (x / y).floor();
    // An infinite divisor would turn the remainder into NaN.
    let rest = estimate.eq(0.0).select(x, (-estimate).fma(y, x));
    let result = have_opposite_signs(rest, y).select(estimate - 1.0, estimate);
    repair!(is_huge(estimate), result, huge_floor_quotient, x, y)
}

/// As in NumPy, an infinity has no whole quotient, except by zero.
fn huge_floor_quotient(x: f64, y: f64) -> f64 {
    if x.is_infinite() && y != 0.0 { f64::NAN } else { (x / y).floor() }
}
