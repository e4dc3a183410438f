//! Functions that are constant between jumps.

use smallvec::smallvec;

use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::real::routines;
use crate::math::real::tools::{power_of_two, repair};

routines! {
    FLOORDIV: floordiv(x, y) = floor_quotient(x, y), |_| [x.lift(0.0), x.lift(0.0)];
}

pub(crate) fn heaviside<'g>(x: Real<'g>, at_zero: Real<'g>) -> Real<'g> {
    // `trunc` passes NaN on, and has no slope.
    x.eq(0.0).select(at_zero, x.lt(0.0).select(0.0, x.gt(0.0).select(1.0, x.trunc())))
}

/// The floor of the exact quotient. 1/0.1 rounds up to 10, but the remainder 1 - 10*0.1 is negative,
/// so the result is 9.
fn floor_quotient<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let estimate = (x / y).floor();
    // An infinite divisor would turn the remainder into NaN.
    let rest = estimate.eq(0.0).select(x, (-estimate).fma(y, x));
    let is_too_high = (rest * x.lift(1.0).copysign(y)).lt(0.0);
    let result = is_too_high.select(estimate - 1.0, estimate);
    repair!(estimate.abs().gt(power_of_two(50)), result, huge_floor_quotient, x, y)
}

/// NumPy's rule, for a quotient so large that taking the remainder away rounds.
fn huge_floor_quotient(x: f64, y: f64) -> f64 {
    if y == 0.0 {
        return x / y;
    }
    let rest = libm::fmod(x, y);
    let is_opposite = rest != 0.0 && (rest < 0.0) != (y < 0.0);
    let quotient = (x - rest) / y - f64::from(is_opposite);
    quotient.floor() + f64::from(quotient - quotient.floor() > 0.5)
}
