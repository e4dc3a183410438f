//! The derivatives of reductions over rows. A column moves by the same amount in every row.

use smallvec::smallvec;

use super::rules::Tangents;
use super::tangent::Tangent;
use crate::graph::expr::{Parts, Real};
use crate::graph::{Kind, Op, Reduction, Site, Values};

pub(super) fn reduction<'g>(
    reduction: Reduction,
    site: Site,
    args: &[Real<'g>],
    results: &[Real<'g>],
    of: &[Tangent<'g>],
) -> Tangents<'g> {
    let slopes: Parts = of.iter().map(|tangent| tangent.value()).collect();
    let over_rows = |reduction, operand| reduce(reduction, site, &[operand])[0];
    let slopes = match reduction {
        Reduction::Sum | Reduction::Mean => smallvec![over_rows(reduction, slopes[0])],
        Reduction::Variance => {
            let [spread, drift] = [args[0], slopes[0]].map(|x| x - over_rows(Reduction::Mean, x));
            smallvec![2.0 * over_rows(Reduction::Mean, spread * drift)]
        }
        // Rows that tie share it.
        Reduction::Min | Reduction::Max => {
            let among_winners =
                |x: Real<'g>| over_rows(Reduction::Sum, args[0].eq(results[0]).select(x, 0.0));
            smallvec![among_winners(slopes[0]) / among_winners(args[0].lift(1.0))]
        }
        Reduction::Product | Reduction::ComplexProduct => product(reduction, site, args, &slopes),
    };
    slopes.into_iter().map(Tangent::certain).collect()
}

/// With `p` the product of the nonzero rows and `s` their sum of `slope/value`, the derivative is
/// `p*s`, or `p*(slope + value*s)` with the slope and value of the one row that is zero.
fn product<'g>(reduction: Reduction, site: Site, values: &[Real<'g>], slopes: &[Real<'g>]) -> Parts<'g> {
    let is_zero = values.iter().fold(values[0].builder.mask(true), |all, part| all & part.eq(0.0));
    let total = |operand| reduce(Reduction::Sum, site, &[operand])[0];
    let in_zeros = |parts: &[Real<'g>]| each(parts, |_, part| total(is_zero.select(part, 0.0)));
    let one = [1.0, 0.0];

    let nonzero = each(values, |at, part| is_zero.select(one[at], part));
    let rates = each(&quotient(slopes, &nonzero), |_, rate| total(is_zero.select(0.0, rate)));
    let zeros = total(is_zero.select(1.0, 0.0));
    let (zero, zero_slope) = (in_zeros(values), in_zeros(slopes));
    let beside_zero = multiply(&zero, &rates);
    // Several zeros give 0. This 0 has a slope of NaN, since the formula has no higher derivatives there.
    let flat = 0.0 * zero[0].sqrt();
    let factor = each(&rates, |at, rate| {
        zeros.eq(0.0).select(rate, zeros.eq(1.0).select(zero_slope[at] + beside_zero[at], flat))
    });
    multiply(&reduce(reduction, site, &nonzero), &factor)
}

fn reduce<'g>(reduction: Reduction, site: Site, operands: &[Real<'g>]) -> Parts<'g> {
    let builder = operands[0].builder;
    let args: Values = operands.iter().map(|operand| operand.value).collect();
    let results = builder.call(Op::Reduce(reduction, site), &args, &[Kind::Float; 2][..args.len()]);
    results.iter().map(|&result| Real::new(builder, result)).collect()
}

fn each<'g>(parts: &[Real<'g>], function: impl Fn(usize, Real<'g>) -> Real<'g>) -> Parts<'g> {
    parts.iter().enumerate().map(|(at, &part)| function(at, part)).collect()
}

fn multiply<'g>(z: &[Real<'g>], w: &[Real<'g>]) -> Parts<'g> {
    match (z, w) {
        (&[a, b], &[c, d]) => smallvec![a * c - b * d, a * d + b * c],
        _ => smallvec![z[0] * w[0]],
    }
}

fn quotient<'g>(z: &[Real<'g>], w: &[Real<'g>]) -> Parts<'g> {
    let &[c, d] = w else { return smallvec![z[0] / w[0]] };
    // Scaled, so that the squares cannot overflow.
    let size = c.abs() + d.abs();
    let (c, d) = (c / size, d / size);
    each(&multiply(z, &[c, -d]), |_, part| part / (size * (c * c + d * d)))
}
