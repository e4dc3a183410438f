//! `sin`, `cos` and `tan`. Whole quarter or half turns are taken out with pi in three parts.

use std::f64::consts::{FRAC_1_PI, FRAC_2_PI};

use super::coefficients::{COS, HALF_PI, SIN, SIN_WIDE, TAN};
use super::exponential::{ROUNDER, SIGN};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::math::real::tools::{odd_series, ordered_sum, polynomial, power_of_two, repair, two_product};

/// Past this, three parts are too few.
pub(super) const ANGLE_LIMIT: f64 = power_of_two(17);

fn is_huge(x: Real<'_>) -> Mask<'_> {
    x.abs().gt(ANGLE_LIMIT)
}

/// `x - count*quarters*pi/2`. The parts are positive, so a zero keeps its sign.
fn reduced<'g>(x: Real<'g>, count: Real<'g>, quarters: f64) -> Real<'g> {
    HALF_PI.iter().fold(x, |rest, part| count.fma(-quarters * part, rest))
}

fn flipped<'g>(value: Real<'g>, sign: Bits<'g>) -> Real<'g> {
    (value.bits() ^ sign).real()
}

pub(super) fn sin(x: Real<'_>) -> Real<'_> {
    let sum = x.fma(FRAC_1_PI, ROUNDER);
    let near = odd_series(reduced(x, sum - ROUNDER, 2.0), &SIN_WIDE);
    repair!(is_huge(x), flipped(near, sum.bits() << 31), libm::sin, x)
}

/// The sine of the distance from the nearest zero, which is at `n - 1/2` half turns.
pub(super) fn cos(x: Real<'_>) -> Real<'_> {
    let sum = x.abs().fma(FRAC_1_PI, 0.5) + ROUNDER;
    let near = odd_series(reduced(x.abs(), sum - ROUNDER - 0.5, 2.0), &SIN_WIDE);
    repair!(is_huge(x), flipped(near, sum.bits() << 31), libm::cos, x)
}

/// For an angle within the limit.
pub(super) fn sin_cos(x: Real<'_>) -> [Real<'_>; 2] {
    let sum = x.fma(FRAC_2_PI, ROUNDER);
    let (r, quarters) = (reduced(x, sum - ROUNDER, 1.0), sum.bits());
    let (sin, cos) = (odd_series(r, &SIN), polynomial(r * r, &COS).fma(r * r, 1.0));
    let is_even = (quarters & 1).eq(0);
    let [sin_sign, cos_sign] = [quarters, quarters + 1].map(|quarters| (quarters << 30) & SIGN);
    [flipped(is_even.select(sin, cos), sin_sign), flipped(is_even.select(cos, sin), cos_sign)]
}

/// A reciprocal would double the errors, so the rest and its tangent each keep a low part.
pub(super) fn tan(x: Real<'_>) -> Real<'_> {
    let sum = x.abs().fma(FRAC_2_PI, ROUNDER);
    let count = sum - ROUNDER;
    let exact = count.fma(-HALF_PI[0], x.abs());
    let (middle, middle_low) = two_product(count, -HALF_PI[1]);
    // This is exact in either order of size, since `exact` has no bit below those of `middle`.
    let (r, lost) = ordered_sum(exact, middle);
    let r_low = count.fma(-HALF_PI[2], middle_low) + lost;
    let square = r * r;
    let (tan, tan_low) = ordered_sum(r, (r * square).fma(polynomial(square, &TAN), r_low.fma(square, r_low)));

    let inverse = -1.0 / tan;
    let refined = inverse.fma(tan_low, inverse.fma(tan, 1.0)).fma(inverse, inverse);
    let result = (sum.bits() & 1).eq(0).select(tan, refined);
    repair!(is_huge(x), flipped(result, x.bits() & SIGN), libm::tan, x)
}
