//! `pow`, as the exponential of a product that is never rounded.

use super::coefficients::{EXP, EXP2, FAST_POW, FAST_POW_OFFSETS};
use super::exponential::Steps;
use super::logarithm::{BOOST, COUNT_UNIT, Split, boosted, extended_log};
use super::tools::{at_least, polynomial, power_of_two, repair};
use crate::graph::expr::Real;

/// The error before the last rounding is under half an ULP, so an exact power comes out exact.
/// Whatever depends on one operand alone folds away, or leaves the loop, when that one is fixed.
pub(super) fn pow<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let is_whole = |value: Real<'g>| value.nearest().eq(value);
    // A base that stays negative has a NaN for its logarithm.
    let base = is_whole(y).select(x.abs(), x);
    let (high, low) = extended_log(base);
    let exponent = y * (high + low);
    let steps = Steps::natural(exponent, 0);
    let size = steps.finish(y.fma(low, steps.rest_of_product(y, high)), &EXP);
    let size = base.eq(0.0).select(0.0, size);
    let is_odd = is_whole(y) & !is_whole(y * 0.5);
    let result = is_odd.select(size.copysign(x), size);

    let is_ordinary = exponent.abs().lt(708.0) & base.ge(f64::MIN_POSITIVE);
    let is_zero_or_nan = y.gt(0.0) & !(base.gt(0.0) | base.eq(f64::NEG_INFINITY));
    repair!(!(is_ordinary | is_zero_or_nan), result, libm::pow, x, y)
}

pub(super) fn fast_pow<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    match y.constant() {
        Some(0.5) => x.eq(f64::NEG_INFINITY).select(f64::INFINITY, x.sqrt() + 0.0),
        Some(small) if small.fract() != 0.0 && (1e-9..=4.5).contains(&small.abs()) => small_power(x, small),
        _ => pow(x, y),
    }
}

/// A small exponent hardly magnifies the logarithm's error, so two plain parts are enough.
fn small_power(x: Real<'_>, exponent: f64) -> Real<'_> {
    // The logarithm is in base 2, and in the units of the count.
    const UNIT: f64 = COUNT_UNIT / 16.0;
    // Past this exponent, a base that is zero or subnormal gives zero by underflow.
    let underflows = exponent > 1.1;
    let split = if underflows { Split::truncated(x + 0.0, 0) } else { Split::truncated(boosted(x), BOOST) };
    let mut coarse = split.count + split.index.lookup(&FAST_POW_OFFSETS);
    if underflows {
        coarse = at_least(coarse, -1077.0 / exponent / UNIT);
    }
    let fine = split.rest * polynomial(split.rest, &FAST_POW.map(|term| term / UNIT));
    let factor = exponent * UNIT;
    let steps = Steps::binary(|rounder| (coarse + fine).fma(factor, rounder));
    let mut result = steps.finish_fast(fine.fma(factor, coarse.fma(factor, -steps.taken)), EXP2);

    let highest = power_of_two((960.0 / exponent.abs().max(1.0)) as i32);
    let mut rare = x.abs().gt(highest);
    if exponent < 0.0 {
        rare = rare | x.abs().lt(highest.recip());
    } else if !underflows {
        result = x.eq(0.0).select(0.0, result);
    }
    let y = x.lift(exponent);
    repair!(rare, result, libm::pow, x, y)
}
