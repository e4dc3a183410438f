//! `gamma`, `lgamma` and `digamma`: a table for moderate sizes, a step of 1 up to it for small ones,
//! Stirling's series for large ones, and reflection for negative ones.

use std::f64::consts::PI;

use smallvec::smallvec;

use super::coefficients::{self, gamma::GAMMA_EXPONENT, log_gamma::STIRLING_OFFSET};
use super::control::branch;
use super::pieces::Pieces;
use super::polygamma::polygamma;
use super::waves::HalfTurns;
use crate::graph::Routine;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::ordinary::{biased_exp_of_sum, extended_log};
use crate::math::real::tools::{at_least, at_most, polynomial, power_of_two, repair};
use crate::math::real::{log, routines};

routines! {
    GAMMA: gamma(x) = gamma_from_exponent(x), |y| [y * digamma(x)];
    LGAMMA: lgamma(x) = log_gamma(x), |_| [digamma(x)];
    DIGAMMA: digamma(x) = log_gamma_slope(x), |_| [polygamma(x.lift(1.0), x)];
}

/// The exponential of a logarithm that is kept in two parts, since it reaches 800.
fn gamma_from_exponent(x: Real<'_>) -> Real<'_> {
    // The power is built this many doublings nearer to 1, so that only the last step leaves the range.
    const HEADROOM: i32 = 200;
    // The result is infinite or zero well before this.
    let size = at_most(x.abs(), 191.0);
    let is_small = size.lt(1.0);
    let step = is_small.select(1.0, 0.0);

    let piece = GAMMA_EXPONENT.piece(size + step);
    let distance = size - (piece.centre() - step);
    let (value, slope) = (piece.column(1), piece.column(2));
    let high = slope.fma(distance, value);
    let low = slope.fma(distance, value - high) + piece.polynomial(3, distance);

    // gamma(x) = pi/(sin(pi*x)*gamma(1 + size))
    let reflected = || {
        let turns = HalfTurns::new(x);
        let divisor = turns.signed(turns.sine()) * (at_least(size, 1.0) * power_of_two(HEADROOM));
        turns.rest.eq(0.0).select(f64::NAN, biased_exp_of_sum(-high, -low, HEADROOM) / divisor)
    };
    let direct =
        || biased_exp_of_sum(high, low, -HEADROOM) * power_of_two(HEADROOM) / is_small.select(x, 1.0);
    branch(x.lt(0.0), reflected, direct)
}

/// Where the tables of `lgamma` and `digamma` start and end.
const TABULATED: [f64; 2] = [0.5, 128.0];

fn is_tabulated(x: Real<'_>) -> Mask<'_> {
    x.ge(TABULATED[0]) & x.lt(TABULATED[1])
}

/// The table's value at |x|, or at x + 1 where |x| is below the table. It is rubbish above the table.
fn look_up<'g>(table: &Pieces, x: Real<'g>) -> Real<'g> {
    let size = x.abs();
    let in_table = || {
        let is_small = size.lt(TABULATED[0]);
        table.at_stepped(is_small.select(x, size), is_small.select(1.0, 0.0))
    };
    branch(size.lt(TABULATED[1]), in_table, || size)
}

fn log_gamma(x: Real<'_>) -> Real<'_> {
    let (size, tabulated) = (x.abs(), look_up(&coefficients::log_gamma::LGAMMA, x));
    let outside = || {
        let (high, low) = extended_log(size);
        let stirling = || {
            let (inverse, weight) = (1.0 / size, size - 0.5);
            let series = polynomial(inverse * inverse, &[1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0]);
            weight.fma(high - 1.0, weight.fma(low, inverse.fma(series, STIRLING_OFFSET)))
        };
        let moderate = || size.lt(TABULATED[0]).select((tabulated - low) - high, tabulated);
        let unreflected = branch(size.lt(TABULATED[1]), moderate, stirling);
        let reflected = || -log(size * HalfTurns::new(x).sine().abs()) - unreflected;
        let result = branch(x.le(-TABULATED[0]), reflected, || unreflected);
        repair!(size.lt(1e-300) | size.gt(1e300), result, libm::lgamma, x)
    };
    branch(is_tabulated(x), || tabulated, outside)
}

fn log_gamma_slope(x: Real<'_>) -> Real<'_> {
    let (size, tabulated) = (x.abs(), look_up(&coefficients::digamma::DIGAMMA, x));
    let outside = || {
        let inverse = 1.0 / x;
        let stirling = || {
            let series = [0.5, 1.0 / 12.0, 0.0, -1.0 / 120.0, 0.0, 1.0 / 252.0];
            (-inverse.abs()).fma(polynomial(inverse.abs(), &series), log(size))
        };
        let moderate = || size.lt(TABULATED[0]).select(tabulated - inverse, tabulated);
        let unreflected = branch(size.lt(TABULATED[1]), moderate, stirling);
        // digamma(x) = digamma(1 + size) - pi*cot(pi*x)
        let reflected = || {
            let turns = HalfTurns::new(x);
            turns.rest.eq(0.0).select(f64::NAN, turns.cotangent().fma(-PI, unreflected - inverse))
        };
        branch(x.le(-TABULATED[0]), reflected, || unreflected)
    };
    branch(is_tabulated(x), || tabulated, outside)
}
