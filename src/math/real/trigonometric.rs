//! `sin`, `cos` and `tan`: a table's angle a, plus a small rest r.
//!
//! An `fma` whose addend is 0 stands where a plain product would lose the sign of `sin(-0)`.

use std::f64::consts::FRAC_1_PI;

use super::coefficients::{COS, COSINES, FAST_SIN, PAIRED_SIN, PI_PARTS, SIN, SINES, TAN, TANGENTS};
use super::tools::{ROUNDER, clamp, odd_series, polynomial, power_of_two, repair};
use crate::graph::SlowPath;
use crate::graph::ir::expr::{Bits, Mask, Parts, Real};

/// Up to here a count of eighths of pi fits `ROUNDER`. Its product is inexact, so near the limit the
/// count can be one out and the rest 0.06 too large, which the polynomials allow for.
const ANGLE_LIMIT: f64 = 8.5e14;
/// The same for the tangent, which counts sixteenths.
const TANGENT_LIMIT: f64 = power_of_two(48);

/// Three parts of pi reduce every other angle in full, however near a multiple of pi/2 it lies.
pub(crate) fn is_huge(x: Real<'_>) -> Mask<'_> {
    x.abs().gt(ANGLE_LIMIT)
}

/// `x - count*pi/divisions`
fn remainder<'g>(x: Real<'g>, count: Real<'g>, divisions: f64) -> Real<'g> {
    PI_PARTS.iter().fold(x, |rest, part| count.fma(-part / divisions, rest))
}

/// The count of the nearest multiple of `pi/divisions`: in the low bits, and as a float.
fn nearest_multiple(x: Real<'_>, divisions: f64) -> (Bits<'_>, Real<'_>) {
    let sum = x.fma(FRAC_1_PI * divisions, ROUNDER);
    (sum.bits(), sum - ROUNDER)
}

/// That count in the low bits, and the rest.
fn reduce(x: Real<'_>, divisions: f64) -> (Bits<'_>, Real<'_>) {
    let (index, count) = nearest_multiple(x, divisions);
    (index, remainder(x, count, divisions))
}

/// `value*cos(r) + slope*sin(r)`, with everything small summed first.
fn advance<'g>(value: Real<'g>, slope: Real<'g>, r: Real<'g>) -> Real<'g> {
    let square = r * r;
    let even = polynomial(square, &COS.map(|term| -term));
    let odd = r * polynomial(square, &SIN.map(|term| -term));
    let bend = square * slope.fma(odd, value.fma(even, 0.0));
    value + slope.fma(r, -bend)
}

/// For an angle that is not huge.
pub(super) fn sin_cos(x: Real<'_>) -> [Real<'_>; 2] {
    let (index, r) = reduce(x, 8.0);
    let (sine, cosine) = (index.lookup(&SINES), index.lookup(&COSINES));
    [advance(sine, cosine, r), advance(cosine, -sine, r)]
}

pub(super) fn sin(x: Real<'_>) -> Real<'_> {
    repair!(is_huge(x), sin_cos(x)[0], libm::sin, x)
}

pub(super) fn cos(x: Real<'_>) -> Real<'_> {
    repair!(is_huge(x), sin_cos(x)[1], libm::cos, x)
}

/// Both for little more than the price of one, for an angle that is not huge.
pub(super) fn fast_sin_cos(x: Real<'_>) -> [Real<'_>; 2] {
    let (index, r) = reduce(x, 8.0);
    let (sine, cosine, square) = (index.lookup(&SINES), index.lookup(&COSINES), r * r);
    let (odd, even) = (odd_series(r, &PAIRED_SIN), square.fma(polynomial(square, &COS), 0.0));
    [cosine.fma(odd, sine.fma(even, sine)), (-sine).fma(odd, cosine.fma(even, cosine))]
}

/// The same for any angle.
pub(super) fn fast_pair(x: Real<'_>) -> Parts<'_> {
    static SLOW: SlowPath = SlowPath {
        name: "libm::sincos",
        results: 2,
        cost: SlowPath::USUAL_COST,
        run: |arguments, results| (results[0], results[1]) = libm::sincos(arguments[0]),
    };
    is_huge(x).repair(&SLOW, &fast_sin_cos(x), &[x])
}

/// sin(r) over half a turn, with no table. Unclamped, rounding could carry a crest past 1.
fn half_wave(r: Real<'_>) -> Bits<'_> {
    clamp(odd_series(r, &FAST_SIN), [-1.0, 1.0]).bits()
}

pub(super) fn fast_sin(x: Real<'_>) -> Real<'_> {
    let (half_turns, r) = reduce(x, 1.0);
    let result = half_wave(r) ^ (half_turns << 63);
    repair!(is_huge(x), result.real(), libm::sin, x)
}

/// The sine of the distance from the nearest odd multiple of pi/2.
pub(super) fn fast_cos(x: Real<'_>) -> Real<'_> {
    // Adding 1 settles the sign.
    let sum = x.fma(FRAC_1_PI, -0.5) + (ROUNDER + 1.0);
    let r = remainder(x, (sum - (ROUNDER + 1.0)) + 0.5, 1.0);
    let result = half_wave(r) ^ (sum.bits() << 63);
    repair!(is_huge(x), result.real(), libm::cos, x)
}

/// With tan(a) = rise/run and t = tan(r), the result is (rise + run*t)/(run - rise*t).
pub(super) fn tan<'g>(x: Real<'g>) -> Real<'g> {
    let (index, count) = nearest_multiple(x, 16.0);
    let [first, second, last] = PI_PARTS.map(|part| -part / 16.0);
    let exact = count.fma(first, x);
    let r = exact + count * second;
    // What rounding took from `r` joins the small terms, with the last part of pi. If `r` were fused,
    // `exact - r` would not be exact.
    let r_error = count.fma(last, count.fma(second, exact - r));
    let (rise, run, square) = (index.lookup(&TANGENTS[0]), index.lookup(&TANGENTS[1]), r * r);
    let excess = (r * square).fma(polynomial(square, &TAN), r_error);
    let in_two_parts = |start: Real<'g>, slope: Real<'g>| {
        let high = slope.fma(r, start);
        (high, slope.fma(excess, slope.fma(r, start - high)))
    };
    let ((above, above_low), (below, below_low)) = (in_two_parts(rise, run), in_two_parts(run, -rise));
    let inverse = 1.0 / (below + below_low);
    let estimate = above * inverse;
    let overshoot = estimate.fma(below, -above) + estimate.fma(below_low, -above_low);
    repair!(x.abs().gt(TANGENT_LIMIT), (-overshoot).fma(inverse, estimate), libm::tan, x)
}

pub(super) fn fast_tan(x: Real<'_>) -> Real<'_> {
    let (index, r) = reduce(x, 16.0);
    let (rise, run, t) = (index.lookup(&TANGENTS[0]), index.lookup(&TANGENTS[1]), odd_series(r, &TAN));
    repair!(x.abs().gt(TANGENT_LIMIT), run.fma(t, rise) / (-rise).fma(t, run), libm::tan, x)
}
