//! `j0`, `j1`, `y0` and `y1`: a table over the first ten zeros or more, and beyond it a wave with a
//! slowly changing amplitude and phase.

use std::f64::consts::FRAC_2_PI;

use smallvec::smallvec;

use super::coefficients;
use super::coefficients::hankel::{
    COSINE, HALF_PI, MODULUS_0, MODULUS_1, PHASE_0, PHASE_1, SINE, TWO_OVER_PI,
};
use super::coefficients::y0::{Y0_LOG, Y0_REGULAR};
use super::coefficients::y1::{Y1_LOG, Y1_REGULAR};
use super::control::branch;
use super::quotients::Family;
use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::real::tools::{ROUNDER, SIGN, flip_sign, polynomial, power_of_two, repair};
use crate::math::real::{log, routines};

routines! {
    J0: j0(x) = first_kind_0(x), |_| [-j1(x)];
    J1: j1(x) = first_kind_1(x), |y| [j0(x) - j_quotient(x.lift(1.0), x, y)];
    Y0: y0(x) = second_kind_0(x), |_| [-y1(x)];
    Y1: y1(x) = second_kind_1(x), |y| [y0(x) - y / x];
    /// J[n](x)/x^n, as a function of `x` alone. `j1_of_x` only saves work.
    J_QUOTIENT: j_quotient(n, x, j1_of_x) =
        Family { order_offset: 0.0, sign: -1.0 }.quotient(n, x, || [j0(x), j1_of_x / x]),
        |_| [None, -x * j_quotient(n + 1.0, x, j1_of_x), x.lift(0.0)];
}

const J_TABLE_END: f64 = 49.8;
const Y_TABLE: [f64; 2] = [0.5, 32.0];
/// Up to here, two parts of pi/2 reduce an angle to within a hundredth of an ULP of 1.
const HUGE: f64 = power_of_two(45);

fn first_kind_0(x: Real<'_>) -> Real<'_> {
    let size = x.abs();
    let far = || repair!(size.gt(HUGE), wave(0, Wave::Cosine, size), libm::j0, size);
    branch(size.lt(J_TABLE_END), || coefficients::j0::J0.at(size), far)
}

fn first_kind_1(x: Real<'_>) -> Real<'_> {
    let size = x.abs();
    let far = || repair!(size.gt(HUGE), wave(1, Wave::Cosine, size), libm::j1, size);
    flip_sign(branch(size.lt(J_TABLE_END), || coefficients::j1::J1.at(size), far), x)
}

fn second_kind_0(x: Real<'_>) -> Real<'_> {
    let near_pole = || logarithmic_series(x, &Y0_LOG, &Y0_REGULAR);
    let near = || branch(x.lt(Y_TABLE[0]), near_pole, || coefficients::y0::Y0.at(x));
    branch(x.lt(Y_TABLE[1]), near, || repair!(x.gt(HUGE), wave(0, Wave::Sine, x), libm::y0, x))
}

fn second_kind_1(x: Real<'_>) -> Real<'_> {
    let near_pole = || {
        let result = x.fma(logarithmic_series(x, &Y1_LOG, &Y1_REGULAR), -FRAC_2_PI / x);
        x.eq(0.0).select(f64::NEG_INFINITY, result)
    };
    let near = || branch(x.lt(Y_TABLE[0]), near_pole, || coefficients::y1::Y1.at(x));
    branch(x.lt(Y_TABLE[1]), near, || repair!(x.gt(HUGE), wave(1, Wave::Sine, x), libm::y1, x))
}

/// `log(x)*factor(x^2) + regular(x^2)`, which is NaN for a negative `x`.
pub(super) fn logarithmic_series<'g>(x: Real<'g>, factor: &[f64], regular: &[f64]) -> Real<'g> {
    let square = x * x;
    log(x).fma(polynomial(square, factor), polynomial(square, regular))
}

/// Each value is the count of quarter turns by which it leads the sine.
#[derive(Clone, Copy)]
enum Wave {
    Sine = 0,
    Cosine = 1,
}

/// J + iY = amplitude*e^(i*phase), where the phase is x - (order + 1/2)*pi/2 and a small drift.
fn wave(order: u64, wave: Wave, x: Real<'_>) -> Real<'_> {
    let (modulus, drift) = if order == 0 { (&MODULUS_0, &PHASE_0) } else { (&MODULUS_1, &PHASE_1) };
    let inverse = 1.0 / x;
    let inverse_square = inverse * inverse;
    let excess = inverse_square.fma(polynomial(inverse_square, modulus), TWO_OVER_PI[1]);
    let amplitude = inverse.fma(TWO_OVER_PI[0], inverse * excess).sqrt();

    // The phase is (quarters - order)*pi/2 + rest.
    let quarters = (x * FRAC_2_PI).floor();
    let count = quarters + 0.5;
    let small = inverse.fma(polynomial(inverse_square, drift), count * -HALF_PI[1]);
    let rest = count.fma(-HALF_PI[0], x) + small;
    let quadrant = (quarters + ROUNDER).bits() + (wave as u64).wrapping_sub(order);

    let square = rest * rest;
    let is_sine = (quadrant & 1).eq(0);
    let lead = is_sine.select(rest, 1.0);
    let bend = square * is_sine.select(polynomial(square, &SINE), polynomial(square, &COSINE));
    let size = amplitude.fma(lead, amplitude * lead * bend);
    (size.bits() ^ ((quadrant << 62) & SIGN)).real()
}
