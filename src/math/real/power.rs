//! `pow`, as the exponential of a product that is never rounded.

use super::coefficients::{EXP, FAST_POW, FAST_POW_OFFSETS};
use super::exponential::{FAST_UNIT, RANGE, RANGE_BIAS, Steps};
use super::logarithm::{BOOST, COUNT_UNIT, HIGHEST, Split, boosted, extended_log_of_boosted};
use super::tools::{SIGN, at_least, clamp, polynomial, power_of_two, repair};
use crate::graph::ir::expr::{Mask, Real};

/// Squares and square roots are so common that they get their own operations, and nothing else is
/// left when the exponent is constant. Every `y` is tested, so that a variable gives the same bits.
pub(super) fn pow<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let (is_square, is_root) = (y.eq(2.0), y.eq(0.5));
    let result = is_square.select(x * x, is_root.select(x.sqrt() + 0.0, any_power(x, y)));
    repair!(is_rare(x, y) & !is_square, result, libm::pow, x, y)
}

/// What `any_power` does not cover. `libm::pow` can be hundreds of ULP out for a base beside 1 and a
/// large exponent, so a result that is merely near overflow must not count.
fn is_rare<'g>(x: Real<'g>, y: Real<'g>) -> Mask<'g> {
    let is_extreme = x.abs().gt(HIGHEST) | !y.abs().lt(1e300);
    is_extreme | (y.le(0.0) & !x.abs().gt(0.0))
}

/// The error before the last rounding is under half an ULP, so an exact power comes out exact.
/// Whatever depends on one operand alone folds away, or leaves the loop, when that one is fixed.
fn any_power<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let is_whole = |value: Real<'g>| value.nearest().eq(value);
    // A base that stays negative has a NaN for its logarithm.
    let base = boosted(is_whole(y).select(x.abs(), x));
    let (high, low) = extended_log_of_boosted(base, BOOST);
    let rest = |steps: Steps<'g>| y.fma(low, steps.rest_of_product(y, high));
    // A constant exponent can make some steps needless. Leaving them out changes no bit.
    let mut size = if y.constant().is_some_and(|y| y.abs() < 0.9) {
        let steps = Steps::natural(y * (high + low), 0);
        steps.finish_normal(rest(steps))
    } else {
        let exponent = clamp(y * (high + low), RANGE);
        let steps = Steps::natural(exponent, RANGE_BIAS);
        // The rest is large only where the exponent was clamped, and upwards it does no harm.
        steps.finish(exponent, at_least(rest(steps), -0.5), &EXP)
    };
    // The boost makes 2^-1130 of a zero, whose higher powers underflow.
    if !y.constant().is_some_and(|y| y >= 1.0) {
        size = x.eq(0.0).select(0.0, size);
    }
    let sign = (is_whole(y) & !is_whole(y * 0.5)).select_bits(x.bits() & SIGN, 0);
    (size.bits() | sign).real()
}

pub(super) fn fast_pow<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    match y.constant() {
        Some(-2.0) => (1.0 / x) * (1.0 / x),
        Some(-1.0) => 1.0 / x,
        Some(whole @ (1.0 | 2.0 | 3.0 | 4.0)) => (1..whole as u32).fold(x, |product, _| product * x),
        Some(half @ (0.5 | 1.5 | 2.5 | 3.5)) => {
            let product = (0..half as u32).fold(x.sqrt(), |product, _| product * x);
            x.eq(f64::NEG_INFINITY).select(f64::INFINITY, product.abs())
        }
        Some(small) if small.fract() != 0.0 && (1e-6..=4.5).contains(&small.abs()) => small_power(x, small),
        _ => repair!(is_rare(x, y), any_power(x, y), libm::pow, x, y),
    }
}

/// A small exponent hardly magnifies the logarithm's error, so two plain parts are enough.
fn small_power(x: Real<'_>, exponent: f64) -> Real<'_> {
    // The coarse part of the logarithm is in base 2, and in the units of the count.
    const LOG_UNIT: f64 = COUNT_UNIT / 16.0;
    // Past this exponent, a base that is zero or subnormal gives zero by underflow.
    let underflows = exponent > 1.1;
    let split = if underflows { Split::truncated(x + 0.0, 0) } else { Split::truncated(boosted(x), BOOST) };
    let mut coarse = split.count + split.index.lookup(&FAST_POW_OFFSETS);
    if exponent > 1.0 {
        coarse = at_least(coarse, -1077.0 / exponent / LOG_UNIT);
    }
    let fine = split.rest * polynomial(split.rest, &FAST_POW.map(|term| term * exponent * FAST_UNIT));
    let factor = exponent * FAST_UNIT * LOG_UNIT;
    let steps = Steps::fast(FAST_UNIT, |rounder| coarse.fma(factor, fine) + rounder);
    let rest = coarse.fma(factor, -steps.taken) + fine;
    let mut result = steps.finish_fast(FAST_UNIT, rest);

    let highest = power_of_two((900.0 / exponent.abs().max(1.0)) as i32);
    let mut rare = x.abs().gt(highest);
    if exponent < 0.0 {
        rare = rare | x.abs().lt(highest.recip());
    } else if !underflows {
        result = x.eq(0.0).select(0.0, result);
    }
    let y = x.lift(exponent);
    repair!(rare, result, libm::pow, x, y)
}
