//! `cbrt`, `hypot` and the exact remainders.

use super::coefficients::CBRT;
use super::tools::{is_tiny, polynomial, power_of_two, repair};
use crate::graph::ir::expr::Real;

/// Finds the root's reciprocal first, which takes no division.
pub(super) fn cbrt(x: Real<'_>) -> Real<'_> {
    // Taking a third of a float's bits from these gives its power of -1/3, to 3.5%.
    const GUESS: u64 = 0x553e_f0ff_0000_0000;
    // Scaled by the cube of 2^36, neither the argument nor the last residual is subnormal.
    let cube = x.abs() * power_of_two(108);
    let guess = (GUESS - (cube.bits() >> 32).mul_low(0x5555_5555)).real();
    let inverse = guess * polynomial((-(cube * guess)).fma(guess * guess, 1.0), &CBRT);
    let inverse_square = inverse * inverse;
    let root = cube * inverse_square;
    // One step of Newton's method, which also makes the root of a whole cube exact.
    let root = (-(root * root)).fma(root, cube).fma(inverse_square * (1.0 / 3.0), root);
    repair!(x.abs().gt(power_of_two(900)), (root * power_of_two(-36)).copysign(x), libm::cbrt, x)
}

pub(super) fn hypot<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    // Only the smaller square is rounded. A NaN ends up in one or the other.
    let (large, small) = (x.abs().greater(y.abs()), y.abs().lesser(x.abs()));
    repair_hypot(x, y, large.fma(large, small * small).sqrt())
}

pub(super) fn fast_hypot<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    repair_hypot(x, y, x.fma(x, y * y).sqrt())
}

fn repair_hypot<'g>(x: Real<'g>, y: Real<'g>, length: Real<'g>) -> Real<'g> {
    // Each is tested alone, because an infinity outranks a NaN beside it.
    let overflows = x.abs().gt(1e150) | y.abs().gt(1e150);
    let underflows = is_tiny(x.abs() + y.abs(), 1e-140);
    repair!(overflows | underflows, length, libm::hypot, x, y)
}

/// Below 2^53 the whole quotient is right or one too large, and either leaves an exact remainder.
pub(super) fn fmod<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let divisor = y.abs();
    let quotient = (x.abs() / divisor).trunc();
    let rest = (-quotient).fma(divisor, x.abs());
    let result = rest.lt(0.0).select(rest + divisor, rest).copysign(x);
    repair!(quotient.ge(power_of_two(53)) | divisor.eq(f64::INFINITY), result, libm::fmod, x, y)
}

pub(super) fn modulo<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let rest = fmod(x, y);
    let is_opposite = (rest * x.lift(1.0).copysign(y)).lt(0.0);
    is_opposite.select(rest + y, rest).copysign(y)
}
