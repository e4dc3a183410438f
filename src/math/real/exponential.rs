//! `exp`, `exp2` and `expm1`, as e^x = 2^(k/16) * e^r with a table of 16 powers.

use std::f64::consts::LN_2;

use super::coefficients::{EXP, EXP_POWERS, EXP_TAILS, EXP2, EXPM1, LOG_STEP};
use super::tools::{ROUNDER, at_least, polynomial, power_of_two, repair};
use crate::graph::expr::{Bits, Real};

/// Built 2^56 too large and scaled down last, a result underflows gradually with no slow path.
pub(super) const HEADROOM: i32 = 56;
/// Below this every result is zero.
const LOWEST: f64 = -746.0;
/// Above this the headroom would overflow.
const HIGHEST: f64 = 670.0;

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

    /// For 2^x, given how to add a constant to x.
    pub fn binary(add: impl FnOnce(f64) -> Real<'g>) -> Self {
        let rounder = ROUNDER / 16.0 + f64::from(HEADROOM);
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
    pub fn power(self) -> Real<'g> {
        (self.bits.lookup(&EXP_POWERS).bits() + (self.bits << 48)).real()
    }

    /// The result is `power*(1 + growth)`, where `1 + rest*series(rest)` is the rest's exponential.
    pub fn growth(self, rest: Real<'g>, series: &[f64]) -> Real<'g> {
        rest.fma(polynomial(rest, series), self.bits.lookup(&EXP_TAILS))
    }

    /// The result, with its bias.
    pub fn finish(self, rest: Real<'g>, series: &[f64]) -> Real<'g> {
        self.power().fma(self.growth(rest, series), self.power())
    }

    /// The result to 2 ULP. The coefficients take the headroom out, at no cost.
    pub fn finish_fast(self, rest: Real<'g>, series: [f64; 6]) -> Real<'g> {
        let scale = power_of_two(-HEADROOM);
        self.power() * rest.fma(polynomial(rest, &series.map(|term| term * scale)), scale)
    }
}

/// 2^bias * e^x, which must be a normal number.
pub(super) fn biased_exp(x: Real<'_>, bias: i32) -> Real<'_> {
    let steps = Steps::natural(x, bias);
    steps.finish(steps.rest(x), &EXP)
}

pub(super) fn exp(x: Real<'_>) -> Real<'_> {
    let result = biased_exp(at_least(x, LOWEST), HEADROOM) * power_of_two(-HEADROOM);
    repair!(x.gt(HIGHEST), result, libm::exp, x)
}

pub(super) fn fast_exp(x: Real<'_>) -> Real<'_> {
    let bounded = at_least(x, LOWEST);
    let steps = Steps::natural(bounded, HEADROOM);
    repair!(x.gt(HIGHEST), steps.finish_fast(steps.rest(bounded), EXP), libm::exp, x)
}

pub(super) fn exp2(x: Real<'_>) -> Real<'_> {
    let bounded = at_least(x, LOWEST / LN_2);
    let steps = Steps::binary(|rounder| bounded + rounder);
    let result = steps.finish(bounded - steps.taken, &EXP2) * power_of_two(-HEADROOM);
    repair!(x.gt(HIGHEST / LN_2), result, libm::exp2, x)
}

pub(super) fn expm1(x: Real<'_>) -> Real<'_> {
    let (result, _) = expm1_parts(at_least(x, -40.0));
    repair!(x.gt(709.0), result.copysign(x), libm::expm1, x)
}

/// e^x - 1 for |x| up to 709, and for a positive `x` the error of its last rounding.
pub(super) fn expm1_parts(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let steps = Steps::natural(x, 0);
    let exact = steps.taken.fma(-LOG_STEP[0], x);
    let small = steps.taken.fma(-LOG_STEP[1], steps.bits.lookup(&EXP_TAILS));
    let rest = exact + small;
    let growth = exact + (rest * rest).fma(polynomial(rest, &EXPM1), small);
    let (power, start) = (steps.power(), steps.power() - 1.0);
    let result = power.fma(growth, start);
    (result, power.fma(growth, start - result))
}
