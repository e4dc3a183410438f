//! The derivatives of reductions over rows. A column moves by the same amount in every row.

use smallvec::smallvec;

use super::rules::Tangents;
use super::tangent::Tangent;
use crate::graph::expr::{Mask, Parts, Real};
use crate::graph::{Axes, Kind, Op, Reduction, Site, Values};

/// The rows that a reduction covers, which the reductions in its derivative cover too.
#[derive(Clone, Copy)]
pub(super) struct Domain<'g> {
    pub axes: Axes,
    pub is_counted: Mask<'g>,
    pub site: Site,
}

impl<'g> Domain<'g> {
    /// Makes the mask depend on all that `parts` do, and changes no lane of it.
    ///
    /// Where axes are mixed, the operand decides which rows there are: `sum(sum(x, axis=1) + a)` has
    /// one term for each line. Its slope by `a` is a sum of ones, which alone would cover every row.
    pub fn tied_to(self, parts: &[Real<'g>]) -> Self {
        Self { is_counted: parts.iter().fold(self.is_counted, |mask, &part| mask & !part.lt(part)), ..self }
    }
}

pub(super) fn reduction<'g>(
    reduction: Reduction,
    domain: Domain<'g>,
    args: &[Real<'g>],
    results: &[Real<'g>],
    of: &[Tangent<'g>],
) -> Tangents<'g> {
    let slopes: Parts = of.iter().map(|tangent| tangent.value()).collect();
    let over_rows = |reduction, operand| reduce(reduction, domain, &[operand])[0];
    let slopes = match reduction {
        Reduction::ArgMin | Reduction::ArgMax => return smallvec![Tangent::zero(args[0].builder)],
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
        Reduction::Product | Reduction::ComplexProduct => product(reduction, domain, args, &slopes),
    };
    slopes.into_iter().map(Tangent::certain).collect()
}

/// With `p` the product of the nonzero rows and `s` their sum of `slope/value`, the derivative is
/// `p*s`, or `p*(slope + value*s)` with the slope and value of the one row that is zero.
fn product<'g>(
    reduction: Reduction,
    domain: Domain<'g>,
    values: &[Real<'g>],
    slopes: &[Real<'g>],
) -> Parts<'g> {
    let is_zero = values.iter().fold(values[0].builder.mask(true), |all, part| all & part.eq(0.0));
    let total = |operand| reduce(Reduction::Sum, domain, &[operand])[0];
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
    multiply(&reduce(reduction, domain, &nonzero), &factor)
}

fn reduce<'g>(reduction: Reduction, domain: Domain<'g>, operands: &[Real<'g>]) -> Parts<'g> {
    let builder = operands[0].builder;
    let args: Values =
        operands.iter().map(|operand| operand.value).chain([domain.is_counted.value]).collect();
    let results = builder.call(
        Op::Reduce(reduction, domain.axes, domain.site),
        &args,
        &[Kind::Float; 2][..operands.len()],
    );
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
