//! `exp`, `exp2` and `expm1`, as e^x = 2^(k/16) * e^r with a table of 16 powers.

use std::f64::consts::{LN_2, LOG2_E};

use super::coefficients::{
    EXP, EXP_POWERS, EXP_TAILS, EXP2, EXPM1, FAST_EXP2, FAST_EXP2_POWERS, LOG_STEP, LOG2_E_REST,
};
use super::tools::{ROUNDER, clamp, polynomial, power_of_two, repair};
use crate::graph::LookupTable;
use crate::graph::expr::{Bits, Real};

/// The bias that `Steps::across_range` needs: it cancels that of a float's exponent.
pub(super) const RANGE_BIAS: i32 = 1023;
/// Past these, e^x is zero or infinite.
pub(super) const RANGE: [f64; 2] = [-746.0, 711.0];

/// The whole number of steps of 2^(1/16) nearest to an exponent.
#[derive(Clone, Copy)]
pub(super) struct Steps<'g> {
    /// The exponent that the steps stand for: their count, or a sixteenth of it in base 2.
    pub taken: Real<'g>,
    /// The count in the low bits, with the bias added.
    bits: Bits<'g>,
}

impl<'g> Steps<'g> {
    /// For e^x. The power will be 2^bias times too large.
    pub fn natural(x: Real<'g>, bias: i32) -> Self {
        let rounder = ROUNDER + f64::from(16 * bias);
        Self::from_sum(x.fma(16.0 / LN_2, rounder), rounder)
    }

    /// For 2^(x/unit), given how to add a constant to x. `unit` is a power of two.
    pub fn binary(unit: f64, bias: i32, add: impl FnOnce(f64) -> Real<'g>) -> Self {
        let rounder = (ROUNDER / 16.0 + f64::from(bias)) * unit;
        Self::from_sum(add(rounder), rounder)
    }

    fn from_sum(sum: Real<'g>, rounder: f64) -> Self {
        Self { taken: sum - rounder, bits: sum.bits() }
    }

    /// What the steps leave of `x`.
    fn rest(self, x: Real<'g>) -> Real<'g> {
        self.taken.fma(-LOG_STEP[1], self.taken.fma(-LOG_STEP[0], x))
    }

    /// What the steps leave of `a*b`, which is never rounded.
    pub fn rest_of_product(self, a: Real<'g>, b: Real<'g>) -> Real<'g> {
        self.taken.fma(-LOG_STEP[1], a.fma(b, self.taken * -LOG_STEP[0]))
    }

    /// 2^(k/16), rounded. The shift puts k/16 into the exponent's bits.
    pub fn power(self, table: &'static LookupTable) -> Real<'g> {
        (self.bits.lookup(table).bits() + (self.bits << 48)).real()
    }

    /// The result is `power*(1 + growth)`, where `1 + rest*series(rest)` is the rest's exponential.
    pub fn growth(self, rest: Real<'g>, series: &[f64]) -> Real<'g> {
        rest.fma(polynomial(rest, series), self.bits.lookup(&EXP_TAILS))
    }

    /// The power as two normal factors, given anything with the exponent's sign. Applying the
    /// second one last lets a result overflow, or underflow gradually, with no test.
    fn across_range(self, table: &'static LookupTable, sign: Real<'g>) -> (Real<'g>, Real<'g>) {
        // 2^512, or 2^-512 if the sign bit is set.
        let scale = ((sign.bits() >> 1) & (1 << 62)) ^ power_of_two(512).to_bits();
        ((self.power(table).bits() - scale).real(), scale.real())
    }

    /// The result, for an exponent within `RANGE`.
    pub fn finish(self, sign: Real<'g>, rest: Real<'g>, series: &[f64]) -> Real<'g> {
        let (power, scale) = self.across_range(&EXP_POWERS, sign);
        power.fma(self.growth(rest, series), power) * scale
    }
}

/// `unit^6 * 2^(rest/unit)`, times a constant that `FAST_EXP2_POWERS` takes out again. With that
/// constant the highest coefficient is 1, which turns a multiplication into an addition.
pub(super) fn fast_series(rest: Real<'_>, unit: f64) -> Real<'_> {
    let [lower @ .., highest] = FAST_EXP2;
    let mut scale = unit;
    lower.iter().rev().fold(rest + highest * unit, |sum, coefficient| {
        scale *= unit;
        sum.fma(rest, coefficient * scale)
    })
}

/// 2^bias * e^x, which must be a normal number.
pub(super) fn biased_exp(x: Real<'_>, bias: i32) -> Real<'_> {
    let steps = Steps::natural(x, bias);
    let power = steps.power(&EXP_POWERS);
    power.fma(steps.growth(steps.rest(x), &EXP), power)
}

pub(super) fn exp(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, RANGE);
    let steps = Steps::natural(x, RANGE_BIAS);
    steps.finish(x, steps.rest(x), &EXP)
}

pub(super) fn fast_exp(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, RANGE);
    let steps = Steps::binary(1.0, RANGE_BIAS, |rounder| x.fma(LOG2_E, rounder));
    let (power, scale) = steps.across_range(&FAST_EXP2_POWERS, x);
    power * fast_series(x.fma(LOG2_E_REST, x.fma(LOG2_E, -steps.taken)), 1.0) * scale
}

pub(super) fn exp2(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, RANGE.map(|end| end * LOG2_E));
    let steps = Steps::binary(1.0, RANGE_BIAS, |rounder| x + rounder);
    steps.finish(x, x - steps.taken, &EXP2)
}

pub(super) fn expm1(x: Real<'_>) -> Real<'_> {
    // From 709.76 on the power is infinite, a little before the result is.
    let (result, _) = expm1_parts(clamp(x, [-40.0, 709.8]));
    repair!((x - 709.77).abs().lt(0.02), result.copysign(x), libm::expm1, x)
}

/// e^x - 1 for |x| up to 709, and the error of its last rounding.
pub(super) fn expm1_parts(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let steps = Steps::natural(x, 0);
    let exact = steps.taken.fma(-LOG_STEP[0], x);
    let small = steps.taken.fma(-LOG_STEP[1], steps.bits.lookup(&EXP_TAILS));
    let rest = exact + small;
    let growth = exact + (rest * rest).fma(polynomial(rest, &EXPM1), small);
    let power = steps.power(&EXP_POWERS);
    let start = power - 1.0;
    let result = power.fma(growth, start);
    (result, power.fma(growth, start - result))
}
