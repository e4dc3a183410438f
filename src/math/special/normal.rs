//! The normal distribution's tail and its inverse: `erfcx`, `ndtr`, `erfinv` and `ndtri`.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, SQRT_2};

use smallvec::smallvec;

use super::coefficients::normal_tails::{self, INVERSE_ROOT_PI};
use super::coefficients::quantiles;
use super::control::branch;
use super::logistic::extended_log1p;
use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::real::ordinary::{biased_exp_of_sum, extended_log};
use crate::math::real::tools::{at_most, polynomial, power_of_two, two_product};
use crate::math::real::{exp, routines};

routines! {
    ERFCX: erfcx(x) = scaled_tail(x), |y| [scaled_tail_slope(x, y)];
    NDTR: ndtr(x) = distribution(x), |_| [PEAK_DENSITY * exp(-0.5 * x * x)];
    ERFINV: erfinv(x) = inverse_erf(x), |y| [exp(y * y) / FRAC_2_SQRT_PI];
    NDTRI: ndtri(p) = quantile(p), |y| [exp(0.5 * y * y) / PEAK_DENSITY];
}

/// 1/sqrt(2*pi)
const PEAK_DENSITY: f64 = FRAC_2_SQRT_PI * SQRT_2 / 4.0;
/// A power is built this many doublings nearer to 1, so that only the last product leaves the range.
const HEADROOM: i32 = 128;

fn scaled_tail(x: Real<'_>) -> Real<'_> {
    let size = x.abs();
    let asymptotic = || {
        let (inverse, [high, low]) = (1.0 / size, INVERSE_ROOT_PI);
        let excess = polynomial(inverse * inverse, &[low, -0.5 * high, 0.75 * high, -1.875 * high]);
        inverse.fma(high, inverse * excess)
    };
    let upper = branch(size.lt(510.0), || normal_tails::ERFCX.at(size), asymptotic);
    // erfcx(x) = 2*e^(x^2) - erfcx(-x), which is infinite from -26.63 down.
    let lower = || {
        let size = at_most(size, 27.0);
        let (square, square_rest) = two_product(size, size);
        biased_exp_of_sum(square, square_rest, -HEADROOM).fma(power_of_two(HEADROOM + 1), -upper)
    };
    branch(x.lt(0.0), lower, || upper)
}

/// From this size on, the slopes of `erfcx` and `wofz` come from their asymptotic series.
pub(super) const FAR: f64 = 8.0;

/// That series: -1/sqrt(pi) times 1, 3/2, 15/4, …
pub(super) fn far_slope_series() -> [f64; 20] {
    let mut term = -FRAC_2_SQRT_PI;
    std::array::from_fn(|k| {
        term *= k as f64 + 0.5;
        term
    })
}

/// The two terms of the plain formula cancel for a large `x`.
fn scaled_tail_slope<'g>(x: Real<'g>, value: Real<'g>) -> Real<'g> {
    let is_far = x.gt(FAR);
    let inverse = 1.0 / is_far.select(x, FAR);
    let square = inverse * inverse;
    is_far.select(square * polynomial(-square, &far_slope_series()), (2.0 * x).fma(value, -FRAC_2_SQRT_PI))
}

fn distribution(x: Real<'_>) -> Real<'_> {
    // The tail is zero from 38.5 on.
    let size = at_most(x.abs(), 38.9);
    let (exponent, exponent_rest) = two_product(-0.5 * size, size);
    let factor = normal_tails::NDTR.at(size) * power_of_two(-HEADROOM);
    let tail = biased_exp_of_sum(exponent, exponent_rest, HEADROOM) * factor;
    x.gt(0.0).select(1.0 - tail, tail)
}

// Both inverses are smooth functions of minus the logarithm of the two tails' share.

fn inverse_erf(x: Real<'_>) -> Real<'_> {
    let (high, low) = extended_log1p(-x.abs());
    with_ends(1.0 - x.abs(), quantiles::ERFINV.at_sum(-high, -low)).copysign(x)
}

fn quantile(p: Real<'_>) -> Real<'_> {
    const BOOST: i32 = 128;
    let share = 2.0 * (1.0 - p).lesser(p);
    let is_tiny = share.lt(1e-300);
    let (high, low) = extended_log(is_tiny.select(share * power_of_two(BOOST), share));
    let depth = is_tiny.select(f64::from(BOOST) * LN_2, 0.0) - high;
    with_ends(share, quantiles::NDTRI.at_sum(depth, -low)).copysign(p - 0.5)
}

/// `size`, but infinite where the tails have no share, and NaN outside the domain.
fn with_ends<'g>(share: Real<'g>, size: Real<'g>) -> Real<'g> {
    share.gt(0.0).select(size, share.eq(0.0).select(f64::INFINITY, f64::NAN))
}
