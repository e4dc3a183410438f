//! Functions made of comparisons and signs.
//!
//! Back ends differ in the sign that they give a NaN, so no result here depends on it.

use std::f64::consts::PI;

use smallvec::smallvec;

use crate::graph::Routine;
use crate::graph::derivative::with_slope_of;
use crate::graph::ir::expr::{Mask, Partials, Real};

/// True for -0, and false for any NaN.
pub(super) fn is_negative(x: Real<'_>) -> Mask<'_> {
    // As signed integers, the negative NaNs lie between -inf and +0.
    x.bits().signed_lt(x.lift(f64::NEG_INFINITY).bits() + 1)
}

pub(super) fn is_infinite(x: Real<'_>) -> Mask<'_> {
    x.abs().eq(f64::INFINITY)
}

pub(super) fn is_finite(x: Real<'_>) -> Mask<'_> {
    x.abs().lt(f64::INFINITY)
}

pub(super) fn copysign<'g>(size: Real<'g>, sign: Real<'g>) -> Real<'g> {
    is_negative(sign).select(-size.abs(), size.abs())
}

pub(super) fn sign(x: Real<'_>) -> Real<'_> {
    // `trunc` keeps 0 and NaN, and has no slope.
    x.abs().gt(0.0).select(x.lift(1.0).copysign(x), x.abs().trunc())
}

/// The angle of `x + 0i`.
pub(super) fn angle(x: Real<'_>) -> Real<'_> {
    is_negative(x).select(PI, x.is_nan().select(f64::NAN, 0.0))
}

/// C's `nextafter`, whose slope is that of `x` itself.
pub(super) fn next_after<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    static NEXT_AFTER: Routine = Routine {
        name: "nextafter",
        results: 1,
        expand: |arguments| smallvec![neighbour(arguments[0], arguments[1])],
        partials: |arguments, _, by| Some(smallvec![(by == 0).then(|| arguments[0].lift(1.0))]),
    };
    NEXT_AFTER.call(&[x, y])[0]
}

fn neighbour<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    // A zero takes the sign of `y`, and from there the step is outwards.
    let start = x.eq(0.0).select(x.copysign(y), x);
    let is_inwards = (y.lt(x) & x.gt(0.0)) | (y.gt(x) & x.lt(0.0));
    let next = is_inwards.select_bits(start.bits() - 1, start.bits() + 1).real();
    (x.lt(y) | x.gt(y)).select(next, x.is_nan().select(x, y))
}

/// Passes NaN on, and holds -0 less than +0.
pub(super) fn min<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    static MIN: Routine = Routine {
        name: "min",
        results: 1,
        expand: |arguments| smallvec![least(arguments[0], arguments[1])],
        partials: |arguments, _, by| share(arguments[1 - by].lt(arguments[by]), arguments),
    };
    MIN.call(&[a, b])[0]
}

/// Passes NaN on, and holds +0 greater than -0.
pub(super) fn max<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    static MAX: Routine = Routine {
        name: "max",
        results: 1,
        expand: |arguments| smallvec![greatest(arguments[0], arguments[1])],
        partials: |arguments, _, by| share(arguments[1 - by].gt(arguments[by]), arguments),
    };
    MAX.call(&[a, b])[0]
}

/// One argument's part in the slope of `min` or `max`: all of it, or half at a tie, unless it `loses`.
fn share<'g>(loses: Mask<'g>, arguments: &[Real<'g>]) -> Option<Partials<'g>> {
    let is_tie = arguments[0].eq(arguments[1]);
    Some(smallvec![Some(loses.select(0.0, is_tie.select(0.5, arguments[0].lift(1.0))))])
}

/// Adds a candidate to the sum and the count of those that tie for the `extreme`.
pub(crate) fn tally_tie<'g>(
    [sum, count]: [Real<'g>; 2],
    candidate: Real<'g>,
    extreme: Real<'g>,
) -> [Real<'g>; 2] {
    let ties = candidate.eq(extreme) | candidate.is_nan();
    [sum + ties.select(candidate, 0.0), count + ties.select(1.0, candidate.lift(0.0))]
}

/// The `extreme` of many, with the mean slope of those that tie for it. Taken in pairs, the last
/// of them would count for half.
pub(crate) fn with_mean_slope<'g>(extreme: Real<'g>, [sum, count]: [Real<'g>; 2]) -> Real<'g> {
    with_slope_of(extreme, sum / count)
}

/// `min` or `max` of two or more.
pub(super) fn extreme_of<'g>(
    candidates: &[Real<'g>],
    of_two: fn(Real<'g>, Real<'g>) -> Real<'g>,
) -> Real<'g> {
    let extreme = candidates[1..].iter().fold(candidates[0], |extreme, &next| of_two(extreme, next));
    if candidates.len() <= 2 {
        return extreme;
    }
    let tally = |tally, &candidate| tally_tie(tally, candidate, extreme);
    with_mean_slope(extreme, candidates.iter().fold([extreme.lift(0.0); 2], tally))
}

/// `min(max(x, low), high)`. At a bound it has the slope of `x`.
pub(super) fn clamp<'g>(x: Real<'g>, low: Real<'g>, high: Real<'g>) -> Real<'g> {
    static CLAMP: Routine = Routine {
        name: "clamp",
        results: 1,
        expand: |arguments| smallvec![least(greatest(arguments[0], arguments[1]), arguments[2])],
        partials: |arguments, _, by| {
            let [x, low, high] = *arguments else { unreachable!("the call fixes the count") };
            let (is_raised, is_capped) = (x.lt(low), high.lt(x) | high.lt(low));
            let is_taken = [!is_raised & !is_capped, is_raised & !is_capped, is_capped][by];
            Some(smallvec![Some(is_taken.select(x.lift(1.0), 0.0))])
        },
    };
    CLAMP.call(&[x, low, high])[0]
}

// `lesser` and `greater` give their second operand for a NaN or two zeros. So the two orders agree
// but in those cases, where their bits are merged.

fn least<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    match bound_and_other(a, b, -0.0) {
        Some((bound, other)) => bound.lesser(other),
        None => (a.lesser(b).bits() | b.lesser(a).bits()).real(),
    }
}

fn greatest<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    if let Some((bound, other)) = bound_and_other(a, b, 0.0) {
        return bound.greater(other);
    }
    let (one, other) = (a.greater(b).bits(), b.greater(a).bits());
    ((one & other) | ((one | other) & !a.kind().sign_bit())).real()
}

/// The operands with a constant first, if one is a constant that need never win a tie.
fn bound_and_other<'g>(a: Real<'g>, b: Real<'g>, winning_zero: f64) -> Option<(Real<'g>, Real<'g>)> {
    let is_plain = |bound: f64| !bound.is_nan() && bound.to_bits() != winning_zero.to_bits();
    [(a, b), (b, a)].into_iter().find(|(bound, _)| bound.constant().is_some_and(is_plain))
}
