//! Bessel functions of a high order, one lane at a time.
//!
//! Debye's expansions hold on both sides of the turning point x = n, but not within some 11*cbrt(n)
//! of it. There the recurrence carries two values in from an order at which they do hold. For
//! J[1000](1020), the expansions give orders 1131 and 1130, and 130 steps lead down from those.

use std::f64::consts::{FRAC_2_PI, TAU};

use super::coefficients::debye::DEBYE;
use super::coefficients::hankel::HALF_PI;
use super::double_double::DoubleDouble;

/// Vector code serves the orders up to this one.
pub(super) const HIGHEST_LOW_ORDER: f64 = 100.0;
/// The recurrence takes 22,000 steps at this order.
const HIGHEST_ORDER: f64 = 1e9;
/// The price of those steps, in the units of `Op::cost`.
pub(super) const COST: u32 = 300_000;

/// J and Y.
type Both = [f64; 2];

pub(super) fn first_kind(n: f64, x: f64) -> f64 {
    if let Some([j, _]) = away_from_turning_point(n, x) {
        return j;
    }
    let start = (x + turning_width(n)).ceil();
    recur(start, n, x, [start + 1.0, start].map(|order| monotonic(order, x)[0]))
}

pub(super) fn second_kind(n: f64, x: f64) -> f64 {
    if let Some([_, y]) = away_from_turning_point(n, x) {
        return y;
    }
    let start = (x - turning_width(n)).floor().max(1.0);
    recur(start, n, x, [start - 1.0, start].map(|order| oscillating(order, x)[1]))
}

fn turning_width(n: f64) -> f64 {
    11.0 * libm::cbrt(n)
}

/// Both values, unless they need the recurrence. `n` is not negative, and is high if it is whole.
fn away_from_turning_point(n: f64, x: f64) -> Option<Both> {
    let is_too_high = n > HIGHEST_ORDER;
    if n.fract() != 0.0 || x.is_nan() || x < 0.0 {
        Some([f64::NAN; 2])
    } else if x == f64::INFINITY {
        Some([0.0; 2])
    } else if x <= n * if is_too_high { 0.5 } else { 1e-4 } {
        Some([0.0, f64::NEG_INFINITY])
    } else if is_too_high {
        Some([f64::NAN; 2])
    } else if (x - n).abs() < turning_width(n) {
        None
    } else {
        Some(if x < n { monotonic(n, x) } else { oscillating(n, x) })
    }
}

/// Steps from order `start` to order `end`, given the values just before `start` and at it. The factor
/// 2k/x is close to 2, so differences are carried, which round far less than the values would.
fn recur(start: f64, end: f64, x: f64, [before, mut value]: [f64; 2]) -> f64 {
    let (mut order, mut difference) = (start, value - before);
    let step = 1f64.copysign(end - start);
    for _ in 0..(end - start).abs() as u32 {
        difference += 2.0 * (order - x) / x * value;
        value += difference;
        order += step;
    }
    value
}

/// The sums of the even and of the odd terms of the series, where root = sqrt(|n^2 - x^2|), and
/// `sign` is that of n - x.
fn series(n: f64, root: f64, sign: f64) -> [f64; 2] {
    let (p_squared, step) = (sign * (n / root) * (n / root), sign / root / root);
    let term = |k: usize| DEBYE[k].iter().rev().fold(0.0, |sum, coefficient| sum * p_squared + coefficient);
    let sum_from =
        |first: usize| (first..DEBYE.len()).step_by(2).rev().fold(0.0, |sum, k| sum * step + term(k));
    [sum_from(0), sum_from(1) / root]
}

/// sqrt(1 - ratio^2)
fn complement(ratio: DoubleDouble) -> DoubleDouble {
    ((-ratio + 1.0) * (ratio + 1.0)).sqrt()
}

/// For x well below n.
fn monotonic(n: f64, x: f64) -> Both {
    let tanh = complement(DoubleDouble::from(x) / n);
    let (exponent, root) = ((tanh.atanh() - tanh) * n, (tanh * n).high);
    let [even, odd] = series(n, root, 1.0);
    // The exponential is split in two, so that only the last product leaves the range.
    let times_exp = |factor: f64, sign: f64| {
        let half = libm::exp(0.5 * sign * exponent.high);
        (factor + factor * sign * exponent.low) * half * half
    };
    let scale = (TAU * root).sqrt();
    [times_exp((even + odd) / scale, -1.0), times_exp(2.0 * (odd - even) / scale, 1.0)]
}

/// For x well above n. The phase is x and a remainder, which are never added, since x can be huge.
fn oscillating(n: f64, x: f64) -> Both {
    // Beyond this the ratio's effect is nil, and its products could overflow.
    let sine = DoubleDouble::from(n) / x.min(1e100);
    let cosine = complement(sine);
    let root = libm::fma(x, cosine.high, x * cosine.low);
    let [even, odd] = series(n, root, -1.0);

    let half_pi = DoubleDouble { high: HALF_PI[0], low: HALF_PI[1] };
    let lag = ((sine / cosine).atan() - sine / (cosine + 1.0)) * n - libm::atan(odd / even);
    let quarter_turns = 4.0 * (lag.high / TAU).round() + n % 4.0 + 0.5;
    let remainder = lag - half_pi * quarter_turns;

    let (sin_x, cos_x) = libm::sincos(x);
    let (sin, cos) = libm::sincos(remainder.high);
    let (sin, cos) = (sin + cos * remainder.low, cos - sin * remainder.low);
    let amplitude = (libm::fma(even, even, odd * odd) * FRAC_2_PI / root).sqrt();
    [libm::fma(cos_x, cos, -sin_x * sin), libm::fma(sin_x, cos, cos_x * sin)].map(|wave| amplitude * wave)
}
