//! The exponentials, as `2^n*e^r` with `|r|` at most half of log(2), and what is made from them.

use std::f64::consts::LOG2_E;

use super::coefficients::{ERF, ERFC, EXP, EXP2, EXPM1, LN_2, ROUGH_EXP2};
use crate::graph::ir::expr::{Bits, Real};
use crate::math::real::tools::{at_least, at_most, clamp, ordered_sum, polynomial, power_of_two, repair};

pub(super) const SIGN: u64 = 1 << 31;
pub(super) const FRACTION_BITS: u8 = 23;
/// Adding this rounds a number below 2^22 to a whole one, which the sum's low bits then hold.
pub(super) const ROUNDER: f64 = 1.5 * power_of_two(23);
/// Beyond these, `e^x` is 0 or infinite.
pub(super) const RANGE: [f64; 2] = [-104.5, 89.0];
const BIAS: i32 = 127;

/// A whole count of factors of 2.
#[derive(Clone, Copy)]
pub(super) struct Twos<'g> {
    pub count: Real<'g>,
    /// The count plus a bias, where a float has its exponent.
    field: Bits<'g>,
}

impl<'g> Twos<'g> {
    /// The whole number nearest to `x*factor`. `power` will have `extra` more factors than that.
    pub fn nearest(x: Real<'g>, factor: f64, extra: i32) -> Self {
        let rounder = ROUNDER + f64::from(BIAS + extra);
        let sum = if factor == 1.0 { x + rounder } else { x.fma(factor, rounder) };
        Self { count: sum - rounder, field: sum.bits() << FRACTION_BITS }
    }

    /// The same, for `scale`.
    pub fn for_scaling(x: Real<'g>, factor: f64) -> Self {
        Self::nearest(x, factor, BIAS)
    }

    /// Where that is a normal number.
    pub fn power(self) -> Real<'g> {
        self.field.real()
    }

    /// `value*2^count`, in two steps, so that only the second can overflow or underflow.
    pub fn scale(self, value: Real<'g>) -> Real<'g> {
        let second = value.lift(self.count.lt(0.0).select(power_of_two(-64), power_of_two(64)));
        value * (self.field - second.bits()).real() * second
    }

    /// `x - count*log(2)`. The first step is exact.
    fn rest(self, x: Real<'g>) -> Real<'g> {
        self.count.fma(-LN_2[1], self.count.fma(-LN_2[0], x))
    }
}

/// `size`, which is not negative, with the sign of `x`.
pub(super) fn signed<'g>(size: Real<'g>, x: Real<'g>) -> Real<'g> {
    (size.bits() | (x.bits() & SIGN)).real()
}

fn reduced_exp(r: Real<'_>) -> Real<'_> {
    polynomial(r, &EXP).fma(r, 1.0).fma(r, 1.0)
}

pub(super) fn exp(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, RANGE);
    let twos = Twos::for_scaling(x, LOG2_E);
    twos.scale(reduced_exp(twos.rest(x)))
}

/// `e^x*2^extra`, where that is a normal number.
pub(super) fn ordinary_exp(x: Real<'_>, extra: i32) -> Real<'_> {
    let twos = Twos::nearest(x, LOG2_E, extra);
    reduced_exp(twos.rest(x)) * twos.power()
}

/// `e^(high + low)` for a small `low`. Only the last sum rounds by much, so an exact result is exact.
pub(super) fn precise_exp<'g>(twos: Twos<'g>, high: Real<'g>, low: Real<'g>) -> Real<'g> {
    let (r, r_low) = ordered_sum(high, twos.count.fma(-LN_2[1], low));
    let (sum, lost) = ordered_sum(r.lift(1.0), r);
    let tail = (r * r).fma(polynomial(r, &EXP), r_low.fma(sum, lost));
    twos.scale(sum + tail)
}

pub(super) fn exp2(x: Real<'_>) -> Real<'_> {
    let x = clamp(x, [-151.0, 129.0]);
    let twos = Twos::for_scaling(x, 1.0);
    let r = x - twos.count;
    twos.scale(polynomial(r, &EXP2).fma(r, 1.0))
}

/// `2^(x*factor)` to a few ULP, as a fraction and a power of two with `extra` more factors.
pub(super) fn rough_exp2(x: Real<'_>, factor: f64, extra: i32) -> [Real<'_>; 2] {
    let twos = Twos::nearest(x, factor, extra);
    let r = x.fma(factor, -twos.count);
    [polynomial(r, &ROUGH_EXP2).fma(r, 1.0), twos.power()]
}

pub(super) fn expm1(x: Real<'_>) -> Real<'_> {
    repair!(x.gt(88.0), signed(ordinary_expm1(at_least(x, -20.0)), x), libm::expm1, x)
}

/// For `|x|` up to 87. Zero may lose its sign.
pub(super) fn ordinary_expm1(x: Real<'_>) -> Real<'_> {
    let twos = Twos::nearest(x, LOG2_E, 0);
    let (r, power) = (twos.rest(x), twos.power());
    (r * r).fma(polynomial(r, &EXPM1), r).fma(power, power - 1.0)
}

/// The exponent is never positive, so nothing overflows and the lower tail is kept to the last.
pub(super) fn expit(x: Real<'_>) -> Real<'_> {
    let exponent = at_least(-x.abs(), RANGE[0]);
    let twos = Twos::nearest(exponent, LOG2_E, 64);
    let odds = reduced_exp(twos.rest(exponent)) * twos.power() * power_of_two(-64);
    x.lt(0.0).select(odds, 1.0) / (1.0 + odds)
}

pub(super) fn erf(x: Real<'_>) -> Real<'_> {
    let size = at_most(x.abs(), 4.0);
    let near = polynomial(size * size, &ERF).fma(size, size);
    let [fraction, power] = rough_exp2(polynomial(size - 1.0, &ERFC), 1.0, 0);
    signed(size.lt(1.0).select(near, fraction.fma(-power, 1.0)), x)
}
