//! `jn` and `yn`, by the recurrence f[k - 1] + f[k + 1] = (2k/x)*f[k] from orders 0 and 1.

use smallvec::smallvec;

use super::bessel::{j0, j1, y0, y1};
use super::control::{branch, repeat_while};
use super::debye;
use super::waves::HalfTurns;
use crate::graph::Routine;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::tools::{at_most, flip_sign, repair, two_product};
use crate::math::real::{pow, routines};

routines! {
    JN: jn(n, x) = first_kind(n, x), |_| [None, 0.5 * (jn(n - 1.0, x) - jn(n + 1.0, x))];
    YN: yn(n, x) = second_kind(n, x), |_| [None, 0.5 * (yn(n - 1.0, x) - yn(n + 1.0, x))];
}

fn is_low(order: Real<'_>) -> Mask<'_> {
    order.le(debye::HIGHEST_LOW_ORDER) & order.floor().eq(order)
}

/// `value`, negated if the order is odd and `sign` is negative.
fn mirrored<'g>(value: Real<'g>, order: Real<'g>, sign: Real<'g>) -> Real<'g> {
    HalfTurns::new(order).is_even().select(value, flip_sign(value, sign))
}

fn first_kind<'g>(n: Real<'g>, x: Real<'g>) -> Real<'g> {
    let (order, size) = (n.abs(), x.abs());
    let low = || {
        let first = [j0(size), j1(size)];
        // Past its argument J falls with the order, and going upwards would lose it in rounding errors.
        let falls = size.lt(order) & order.gt(1.0);
        branch(falls, || downwards(order, size, first), || upwards(order, size, first))
    };
    let high = || repair!(x.builder.mask(true), size, debye::first_kind, order, size; cost = debye::COST);
    mirrored(branch(is_low(order), low, high), order, flip_sign(x, n))
}

fn second_kind<'g>(n: Real<'g>, x: Real<'g>) -> Real<'g> {
    let order = n.abs();
    let low = || {
        let result = upwards(order, x, [y0(x), y1(x)]);
        // Once a value has overflowed, the next ones are NaN.
        (result.is_nan() & x.ge(0.0)).select(f64::NEG_INFINITY, result)
    };
    let high = || repair!(x.builder.mask(true), x, debye::second_kind, order, x; cost = debye::COST);
    mirrored(branch(is_low(order), low, high), order, n)
}

fn upwards<'g>(order: Real<'g>, x: Real<'g>, [zeroth, first]: [Real<'g>; 2]) -> Real<'g> {
    // 2/x has two parts, because its rounding error would be the same in every step and so add up.
    let x = at_most(x, 1e300);
    let ratio = 2.0 / x;
    let ratio_rest = ratio.fma(-x, 2.0) * (0.5 * ratio);
    let [_, _, last] = repeat_while(
        [x.lift(1.0), zeroth, first],
        |[k, ..]| k.lt(order),
        |[k, before, now]| [k + 1.0, now, k.fma(ratio, k * ratio_rest).fma(now, -before)],
    );
    order.eq(0.0).select(zeroth, last)
}

/// Miller's method: any start, far enough above the order, soon becomes a multiple of J. The values
/// are g[k] = J[k]/(x/2)^k, which cannot overflow however small x is.
fn downwards<'g>(order: Real<'g>, x: Real<'g>, [zeroth, first]: [Real<'g>; 2]) -> Real<'g> {
    let half = 0.5 * x;
    let (square, square_rest) = two_product(half, half);
    let descend = |state: [Real<'g>; 3], end: Real<'g>| {
        repeat_while(
            state,
            |[k, ..]| k.gt(end),
            |[k, above, now]| [k - 1.0, now, k.fma(now, -square.fma(above, square_rest * above))],
        )
    };
    let start = order + order.sqrt().fma(3.0, 10.0).ceil();
    let [_, above, wanted] = descend([start, x.lift(0.0), x.lift(1.0)], order);
    let [_, at_one, at_zero] = descend([order, above, wanted], x.lift(0.0));
    // J0 and J1 are never both near a zero.
    let by_zeroth = zeroth.abs().ge(first.abs());
    let scale = by_zeroth.select(zeroth, first) / by_zeroth.select(at_zero, at_one * half);
    pow(half, order) * (wanted * scale)
}
