//! The logarithms, as those of `2^k*(1 + r)` with `1 + r` between the roots of 1/2 and of 2.

use std::f64::consts::LOG10_E;

use super::coefficients::{ATANH, LN_2, LOG, LOG2, LOG10, LOG10_2};
use super::exponential::{FRACTION_BITS, signed};
use crate::graph::Kind;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::tools::{ordered_sum, polynomial, power_of_two, repair, two_product};

const LOWEST: u64 = std::f32::consts::FRAC_1_SQRT_2.to_bits() as u64;
const FRACTION: u64 = (1 << FRACTION_BITS) - 1;
/// This many factors of 2 make any subnormal number normal.
const BOOST: u8 = 23;

/// Whether `x` would overflow with the boost.
pub(super) fn is_huge(x: Real<'_>) -> Mask<'_> {
    x.gt(power_of_two(104))
}

/// `k` and `1 + r`, for a positive `x` that is not huge.
fn split(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let boosted = x * power_of_two(BOOST.into());
    let distance = boosted.bits() - (LOWEST + (u64::from(BOOST) << FRACTION_BITS));
    (distance.sar(FRACTION_BITS).to_real(Kind::Float32), ((distance & FRACTION) + LOWEST).real())
}

/// `log` where `x` is positive, and otherwise what every logarithm gives.
fn if_positive<'g>(x: Real<'g>, log: Real<'g>) -> Real<'g> {
    x.gt(0.0).select(log, x.eq(0.0).select(f64::NEG_INFINITY, f64::NAN))
}

pub(super) fn log(x: Real<'_>) -> Real<'_> {
    repair!(is_huge(x), if_positive(x, ordinary_log(x)), libm::log, x)
}

/// For a positive `x` that is not huge.
pub(super) fn ordinary_log(x: Real<'_>) -> Real<'_> {
    let (k, mantissa) = split(x);
    let r = mantissa - 1.0;
    k.fma(LN_2[0], (r * r).fma(polynomial(r, &LOG), r))
}

pub(super) fn log2(x: Real<'_>) -> Real<'_> {
    repair!(is_huge(x), if_positive(x, ordinary_log2(x)), libm::log2, x)
}

pub(super) fn ordinary_log2(x: Real<'_>) -> Real<'_> {
    let (k, mantissa) = split(x);
    let r = mantissa - 1.0;
    polynomial(r, &LOG2).fma(r, k)
}

pub(super) fn log10(x: Real<'_>) -> Real<'_> {
    repair!(is_huge(x), if_positive(x, ordinary_log10(x)), libm::log10, x)
}

/// The small terms go first, so that a power of ten gives a whole number.
pub(super) fn ordinary_log10(x: Real<'_>) -> Real<'_> {
    let (k, mantissa) = split(x);
    let r = mantissa - 1.0;
    let small = polynomial(r, &LOG10).fma(r, k * LOG10_2[1]);
    k.fma(LOG10_2[0], r.fma(LOG10_E, small))
}

pub(super) fn log1p(x: Real<'_>) -> Real<'_> {
    repair!(is_huge(x), if_positive(x + 1.0, signed(ordinary_log1p(x, None), x)), libm::log1p, x)
}

/// `log(1 + x + low)` for an `x` above -1 that is not huge, and a `low` below its last bit.
pub(super) fn ordinary_log1p<'g>(x: Real<'g>, low: Option<Real<'g>>) -> Real<'g> {
    let distance = (x + 1.0).bits() - LOWEST;
    let k = distance.sar(FRACTION_BITS).to_real(Kind::Float32);
    // 2^-k. The sum above has rounded, so `r` is made from `x` itself.
    let scale = (x.lift(1.0).bits() - (distance & !FRACTION)).real();
    let r = x.fma(scale, scale - 1.0);
    let (square, series) = (r * r, polynomial(r, &LOG));
    let log = match low.map(|low| low * scale) {
        None => square.fma(series, r),
        Some(low) => r + square.fma(series, low.fma(-r, low)),
    };
    k.fma(LN_2[0], log)
}

/// Half the logarithm of a positive `x` that is not huge, as a sum of two floats, to about 32 bits.
///
/// With `s = r/(2 + r)` it is `k*log(2)/2 + s + s^3/3 + …`, and those three terms keep their errors.
pub(super) fn extended_half_log(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    const THIRD: f64 = 1.0 / 3.0;
    let (k, mantissa) = split(x);
    let (divisor, divisor_low) = ordered_sum(x.lift(1.0), mantissa);
    let (r, inverse) = (mantissa - 1.0, 1.0 / divisor);
    let s = r * inverse;
    let s_low = (-s).fma(divisor_low, (-s).fma(divisor, r)) * inverse;

    let (square, square_low) = two_product(s, s);
    let (cube, cube_low) = two_product(square, s);
    let cube_low = square_low.fma(s, cube_low);
    let leading = cube.fma(THIRD, s);
    let leading_low = cube.fma(THIRD, s - leading);
    let errors = cube_low.fma(THIRD, s_low.fma(square, s_low)) + leading_low;
    let small = cube.fma(polynomial(square, &ATANH), errors);

    let high = k.fma(0.5 * LN_2[0], leading);
    let high_low = k.fma(0.5 * LN_2[0], -high) + leading;
    (high, k.fma(0.5 * LN_2[1], high_low) + small)
}
