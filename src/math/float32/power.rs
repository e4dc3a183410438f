//! `pow`, as the exponential of a product that is never rounded.

use std::f64::consts::LOG2_E;

use super::coefficients::LN_2;
use super::exponential::{RANGE, SIGN, Twos, precise_exp};
use super::logarithm::{extended_half_log, is_huge};
use crate::graph::ir::expr::Real;
use crate::math::real::tools::{clamp, repair, two_product};

/// Squares and square roots get their own operations, and nothing else is left when the exponent is
/// constant. Every `y` is tested, so that a variable gives the same bits.
pub(super) fn pow<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let (is_square, is_root) = (y.eq(2.0), y.eq(0.5));
    let result = is_square.select(x * x, is_root.select(x.sqrt() + 0.0, any_power(x, y)));
    let is_rare = is_huge(x.abs()) | !y.abs().lt(1e30) | (y.le(0.0) & !x.abs().gt(0.0));
    repair!(is_rare & !is_square, result, libm::pow, x, y)
}

fn any_power<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let is_whole = |value: Real<'g>| value.nearest().eq(value);
    let base = is_whole(y).select(x.abs(), x);
    let (high, low) = extended_half_log(base);
    let (product, error) = two_product(high, y + y);
    let size = exp_of_sum(product, low.fma(y + y, error));
    let size = base.gt(0.0).select(size, base.eq(0.0).select(0.0, f64::NAN));
    let sign = (is_whole(y) & !is_whole(y * 0.5)).select_bits(x.bits() & SIGN, 0);
    (size.bits() | sign).real()
}

/// `e^(high + low)`, where `low` is at most a thousandth of `high`.
pub(super) fn exp_of_sum<'g>(high: Real<'g>, low: Real<'g>) -> Real<'g> {
    // `low` is large only where `high` is clamped.
    let (high, low) = (clamp(high, [RANGE[0] - 1.0, RANGE[1] + 1.0]), clamp(low, [-0.25, 0.25]));
    let twos = Twos::for_scaling(high + low, LOG2_E);
    precise_exp(twos, twos.count.fma(-LN_2[0], high), low)
}
