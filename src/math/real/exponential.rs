//! `exp`, `exp2` and `expm1`, as e^x = 2^(k/16) * e^r with a table of 16 powers.

use std::f64::consts::{LN_2, LOG2_E};

use super::coefficients::{
    EXP, EXP_POWERS, EXP_TAILS, EXP2, EXPM1, FAST_EXP2, FAST_EXP2_POWERS, LOG_STEP, LOG2_E_REST,
};
use super::tools::{ROUNDER, at_least, clamp, polynomial, power_of_two, repair};
use crate::graph::LookupTable;
use crate::graph::ir::expr::{Bits, Real};

/// The bias that `Steps::finish` needs: it cancels that of a float's exponent.
pub(super) const RANGE_BIAS: i32 = 1023;
/// Past these, e^x is zero or infinite.
pub(super) const RANGE: [f64; 2] = [-746.0, 711.0];
/// With an exponent in this unit, the fast power is 2^59 times the result, and so is still a normal
/// number when the result is not. That serves results from 2^-1077 to 2^960.
pub(super) const FAST_UNIT: f64 = power_of_two(-12);

/// The whole number of steps of 2^(1/16) nearest to an exponent.
#[derive(Clone, Copy)]
pub(super) struct Steps<'g> {
    /// The exponent that the steps stand for: their count, or in base 2 a sixteenth of it in the unit.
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

    /// For 2^x and `finish`.
    fn binary(x: Real<'g>) -> Self {
        let rounder = ROUNDER / 16.0 + f64::from(RANGE_BIAS);
        Self::from_sum(x + rounder, rounder)
    }

    /// For 2^(x/unit) and `finish_fast`, given how to add a constant to x. `unit` is a power of two.
    /// The series comes out times its sixth power, which the bias makes up for.
    pub fn fast(unit: f64, add: impl FnOnce(f64) -> Real<'g>) -> Self {
        let rounder = (ROUNDER / 16.0 - 6.0 * f64::from(libm::ilogb(unit))) * unit;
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

    /// The result with its bias, which must be a normal number.
    pub fn finish_normal(self, rest: Real<'g>) -> Real<'g> {
        let power = self.power(&EXP_POWERS);
        power.fma(self.growth(rest, &EXP), power)
    }

    /// The result, for an exponent within `RANGE`, given anything with that exponent's sign. The power
    /// is split into two normal factors, so that the last product overflows, or underflows gradually.
    pub fn finish(self, sign: Real<'g>, rest: Real<'g>, series: &[f64]) -> Real<'g> {
        // 2^512, or 2^-512 if the sign bit is set.
        let scale = ((sign.bits() >> 1) & (1 << 62)) ^ power_of_two(512).to_bits();
        let power = (self.power(&EXP_POWERS).bits() - scale).real();
        power.fma(self.growth(rest, series), power) * scale.real()
    }

    /// The result to 2 ULP. The table holds a factor of the series, which leaves
    /// 1 as its highest coefficient and so turns a multiplication into an addition.
    pub fn finish_fast(self, unit: f64, rest: Real<'g>) -> Real<'g> {
        let [lower @ .., highest] = FAST_EXP2;
        let mut scale = unit;
        let series = lower.iter().rev().fold(rest + highest * scale, |sum, coefficient| {
            scale *= unit;
            sum.fma(rest, coefficient * scale)
        });
        self.power(&FAST_EXP2_POWERS) * series
    }
}

/// 2^bias * e^x, which must be a normal number.
pub(super) fn biased_exp(x: Real<'_>, bias: i32) -> Real<'_> {
    let steps = Steps::natural(x, bias);
    steps.finish_normal(steps.rest(x))
}

/// e^(high + low), with the sum never rounded. `low` is small, and the result a normal number.
pub(crate) fn exp_of_sum<'g>(high: Real<'g>, low: Real<'g>) -> Real<'g> {
    biased_exp_of_sum(high, low, 0)
}

/// The same times 2^bias, which must be a normal number.
pub(crate) fn biased_exp_of_sum<'g>(high: Real<'g>, low: Real<'g>, bias: i32) -> Real<'g> {
    let steps = Steps::natural(high + low, bias);
    steps.finish_normal(steps.rest(high) + low)
}

pub(super) fn exp(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, RANGE);
    let steps = Steps::natural(x, RANGE_BIAS);
    steps.finish(x, steps.rest(x), &EXP)
}

pub(super) fn fast_exp(x: Real<'_>) -> Real<'_> {
    let x = at_least(x, RANGE[0]);
    repair!(x.gt(660.0), fast_exp_in(x, FAST_UNIT), libm::exp, x)
}

/// The range depends on the unit: |x| up to 707 with a unit of 1/4, and -746 to 660 with `FAST_UNIT`.
pub(super) fn fast_exp_in(x: Real<'_>, unit: f64) -> Real<'_> {
    let steps = Steps::fast(unit, |rounder| x.fma(LOG2_E * unit, rounder));
    steps.finish_fast(unit, x.fma(LOG2_E_REST * unit, x.fma(LOG2_E * unit, -steps.taken)))
}

pub(super) fn exp2(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, RANGE.map(|end| end * LOG2_E));
    let steps = Steps::binary(x);
    steps.finish(x, x - steps.taken, &EXP2)
}

pub(super) fn expm1(x: Real<'_>) -> Real<'_> {
    let [power, exact, small] = split_exp(at_least(x, -40.0));
    let start = power - 1.0;
    let high = power.fma(exact, start);
    let result = high + power.fma(small, power.fma(exact, start - high));
    // From 709.76 on the power is infinite, a little before the result is.
    repair!(x.gt(709.7), result.copysign(x), libm::expm1, x)
}

/// e^x - 1 for |x| up to 709, and the error of its last rounding.
pub(super) fn expm1_parts(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let (power, growth) = power_and_growth(x);
    let start = power - 1.0;
    let result = power.fma(growth, start);
    (result, power.fma(growth, start - result))
}

/// e^x, which must be a normal number, as `power*(1 + growth)`.
pub(super) fn power_and_growth(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let [power, exact, small] = split_exp(x);
    (power, exact + small)
}

/// e^x as `power*(1 + exact + small)`, where `exact` has no rounding error.
fn split_exp(x: Real<'_>) -> [Real<'_>; 3] {
    let steps = Steps::natural(x, 0);
    let exact = steps.taken.fma(-LOG_STEP[0], x);
    let tails = steps.taken.fma(-LOG_STEP[1], steps.bits.lookup(&EXP_TAILS));
    let rest = exact + tails;
    let small = (rest * rest).fma(polynomial(rest, &EXPM1), tails);
    [steps.power(&EXP_POWERS), exact, small]
}
