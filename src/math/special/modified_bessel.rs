//! `i0`, `i1`, `k0` and `k1`: an exponential, times a slowly changing factor from a table.

use smallvec::smallvec;

use super::bessel::logarithmic_series;
use super::coefficients;
use super::coefficients::k0::{K0_LOG, K0_REGULAR};
use super::coefficients::k1::{K1_LOG, K1_REGULAR};
use super::control::branch;
use super::pieces::Pieces;
use super::quotients::Family;
use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::real::ordinary::biased_exp_of_sum;
use crate::math::real::routines;
use crate::math::real::tools::{at_most, flip_sign, power_of_two};

routines! {
    I0: i0(x) = growing(&coefficients::i0::I0, x), |_| [i1(x)];
    I1: i1(x) = flip_sign(growing(&coefficients::i1::I1, x), x), |y| [i0(x) - i_quotient(x.lift(1.0), x, y)];
    K0: k0(x) = second_kind_0(x), |_| [-k1(x)];
    K1: k1(x) = second_kind_1(x), |y| [-k0(x) - y / x];
    /// I[n](x)/x^n, as a function of `x` alone. `i1_of_x` only saves work.
    I_QUOTIENT: i_quotient(n, x, i1_of_x) = finite_quotient(n, x, i1_of_x),
        |_| [None, x * i_quotient(n + 1.0, x, i1_of_x), x.lift(0.0)];
}

/// The power is built this many doublings nearer to 1, so that only the last product leaves the range.
const HEADROOM: i32 = 128;

fn growing<'g>(table: &Pieces, x: Real<'g>) -> Real<'g> {
    // The result is infinite from 713.99 on.
    let size = at_most(x.abs(), 714.5);
    // The first pieces hold the function itself, which spares it two roundings near zero.
    let exponent = table.position(size).lt(2.0).select(0.0, size);
    biased_exp_of_sum(exponent, x.lift(-0.0), -HEADROOM) * (table.at(size) * power_of_two(HEADROOM))
}

/// Where `i0` has overflowed this is 0, so that a slope comes out infinite, and not NaN.
fn finite_quotient<'g>(n: Real<'g>, x: Real<'g>, i1_of_x: Real<'g>) -> Real<'g> {
    let quotient = Family { order_offset: 0.0, sign: 1.0 }.quotient(n, x, || [i0(x), i1_of_x / x]);
    x.abs().gt(713.9869).select(0.0, quotient)
}

/// For `x` from 1 on.
fn decaying<'g>(table: &Pieces, x: Real<'g>) -> Real<'g> {
    // The result is zero from 742.1 on.
    let x = at_most(x, 745.0);
    biased_exp_of_sum(-x, x.lift(-0.0), HEADROOM) * (table.at(x) * power_of_two(-HEADROOM))
}

fn second_kind_0(x: Real<'_>) -> Real<'_> {
    branch(x.lt(1.0), || logarithmic_series(x, &K0_LOG, &K0_REGULAR), || decaying(&coefficients::k0::K0, x))
}

fn second_kind_1(x: Real<'_>) -> Real<'_> {
    let near_pole = || {
        let result = x.fma(logarithmic_series(x, &K1_LOG, &K1_REGULAR), 1.0 / x);
        x.eq(0.0).select(f64::INFINITY, result)
    };
    branch(x.lt(1.0), near_pole, || decaying(&coefficients::k1::K1, x))
}
