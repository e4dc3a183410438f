//! The derivatives of reductions over rows. A column moves by the same amount in every row.

use smallvec::{SmallVec, smallvec};

use super::chain::times;
use super::tangent::Tangent;
use crate::graph::ir::expr::{Mask, Parts, Real};
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{CallId, Kind, Node, Op, Reduction, Site, Values};

/// The rows that a reduction covers, which the reductions in its derivative cover too.
#[derive(Clone, Copy)]
pub(super) struct Domain<'g> {
    call: CallId,
    is_counted: Mask<'g>,
    site: Site,
    /// The kinds of the reduction's operands and of its results.
    kinds: [Kind; 2],
}

impl<'g> Domain<'g> {
    pub fn of(rewriter: &Rewriter<'g>, node: &Node, result_kind: Kind) -> Self {
        let Op::Reduce(reduction, call, site) = node.op else { unreachable!("it is a reduction") };
        let is_counted = Mask::new(rewriter.builder, rewriter.get(node.args[reduction.width()]));
        Self { call, is_counted, site, kinds: [rewriter.old[node.args[0]].kind, result_kind] }
    }

    fn reduce(self, reduction: Reduction, operands: &[Real<'g>]) -> Parts<'g> {
        let (builder, [operand_kind, result_kind]) = (self.is_counted.builder, self.kinds);
        let parts = operands.iter().map(|operand| operand.to_kind(operand_kind).value);
        let args: Values = parts.chain([self.is_counted.value]).collect();
        let op = Op::Reduce(reduction, self.call, self.site);
        let results = builder.call(op, &args, &[result_kind; 2][..operands.len()]);
        results.iter().map(|&result| Real::new(builder, result)).collect()
    }

    fn sum(self, operand: Real<'g>) -> Real<'g> {
        self.reduce(Reduction::Sum, &[operand])[0]
    }

    fn mean(self, operand: Real<'g>) -> Real<'g> {
        self.reduce(Reduction::Mean, &[operand])[0]
    }
}

/// The slopes of `results`, which reduce `values`.
pub(super) fn slopes<'g>(
    reduction: Reduction,
    domain: Domain<'g>,
    values: &[Real<'g>],
    results: &[Real<'g>],
    slopes: &[Real<'g>],
) -> Parts<'g> {
    match reduction {
        Reduction::ArgMin | Reduction::ArgMax => unreachable!("no change travels through a position"),
        Reduction::Sum | Reduction::Mean => domain.reduce(reduction, slopes),
        Reduction::Variance => {
            let [spread, drift] = [values[0], slopes[0]].map(|x| x - domain.mean(x));
            smallvec![2.0 * domain.mean(times(spread, drift))]
        }
        // Rows that tie share it.
        Reduction::Min | Reduction::Max => {
            let among_winners = |x: Real<'g>| domain.sum(values[0].eq(results[0]).select(x, 0.0));
            smallvec![among_winners(slopes[0]) / among_winners(values[0].lift(1.0))]
        }
        // `factored_product` has taken the zeros out.
        Reduction::Product | Reduction::ComplexProduct => {
            multiply(results, &each(&quotient(slopes, values), |_, rate| domain.sum(rate)))
        }
    }
}

/// The other way round: the adjoints of `values` in one row, from the `totals` of the results.
pub(super) fn adjoints<'g>(
    reduction: Reduction,
    domain: Domain<'g>,
    values: &[Real<'g>],
    results: &[Real<'g>],
    totals: &[Tangent<'g>],
) -> SmallVec<[Tangent<'g>; 2]> {
    let (value, result) = (values[0], results[0]);
    let share = |part: usize, factor: Real<'g>| totals[part].map(|total| times(total, factor));
    let shared_by = |is_among: Mask<'g>| {
        let count = domain.sum(is_among.select(1.0, 0.0));
        totals[0].map(|total| total / count)
    };
    let all = value.builder.mask(true);
    let adjoints: SmallVec<[Tangent<'g>; 2]> = match reduction {
        Reduction::ArgMin | Reduction::ArgMax => unreachable!("no change travels through a position"),
        Reduction::Sum => smallvec![totals[0]],
        Reduction::Mean => smallvec![shared_by(all)],
        Reduction::Variance => {
            smallvec![shared_by(all).map(|each| times(2.0 * each, value - domain.mean(value)))]
        }
        Reduction::Min | Reduction::Max => {
            let (wins, is_lost) = (value.eq(result), result.is_nan());
            smallvec![shared_by(wins).map(|each| is_lost.select(result, each)).only_where(wins | is_lost)]
        }
        Reduction::Product => smallvec![share(0, result / value)],
        Reduction::ComplexProduct => {
            let others = quotient(results, values);
            let (re, im) = (others[0], others[1]);
            smallvec![share(0, re).plus(share(1, im)), share(0, -im).plus(share(1, re))]
        }
    };
    adjoints.into_iter().map(|adjoint| adjoint.only_where(domain.is_counted)).collect()
}

/// A product over rows, in a form whose derivatives up to `order` are right where rows are zero.
///
/// It is the product of the other rows, times that of the `k` rows that are zero just here. Newton's
/// identities give the second from the sums `p1`, `p2`, … of their powers:
///
/// ```text
/// k = 1: p1      k = 2: (p1^2 - p2)/2      k = 3: (p1^3 - 3*p1*p2 + 2*p3)/6
/// ```
///
/// With more zeros than `order`, all those derivatives are zero.
pub(super) fn factored_product<'g>(
    reduction: Reduction,
    domain: Domain<'g>,
    values: &[Real<'g>],
    order: usize,
) -> Parts<'g> {
    let is_zero = values.iter().fold(values[0].builder.mask(true), |all, part| all & part.eq(0.0));
    let zeros = domain.sum(is_zero.select(1.0, 0.0));
    let one = each(values, |at, part| part.lift([1.0, 0.0][at]));

    let mut factor = each(&one, |_, part| zeros.eq(0.0).select(part, 0.0));
    let (mut power, mut power_sums, mut products) = (Parts::from(values), Vec::new(), Vec::<Parts>::new());
    for count in 1..=order {
        let sign = if count % 2 == 1 { 1.0 } else { -1.0 };
        let mut product = each(&power, |_, part| sign * domain.sum(is_zero.select(part, 0.0)));
        power_sums.push(product.clone());
        for (earlier, power_sum) in products.iter().rev().zip(&power_sums) {
            product = each(&multiply(earlier, power_sum), |at, term| product[at] + term);
        }
        product = each(&product, |_, part| part / count as f64);
        factor = each(&factor, |at, part| zeros.eq(count as f64).select(product[at], part));
        products.push(product);
        power = multiply(&power, values);
    }
    let others = domain.reduce(reduction, &each(values, |at, part| is_zero.select(one[at], part)));
    multiply(&others, &factor)
}

fn each<'g>(parts: &[Real<'g>], function: impl Fn(usize, Real<'g>) -> Real<'g>) -> Parts<'g> {
    parts.iter().enumerate().map(|(at, &part)| function(at, part)).collect()
}

fn multiply<'g>(z: &[Real<'g>], w: &[Real<'g>]) -> Parts<'g> {
    match (z, w) {
        (&[a, b], &[c, d]) => smallvec![times(a, c) - times(b, d), times(a, d) + times(b, c)],
        _ => smallvec![times(z[0], w[0])],
    }
}

fn quotient<'g>(z: &[Real<'g>], w: &[Real<'g>]) -> Parts<'g> {
    let &[c, d] = w else { return smallvec![z[0] / w[0]] };
    // Scaled, so that the squares cannot overflow.
    let size = c.abs() + d.abs();
    let (c, d) = (c / size, d / size);
    each(&multiply(z, &[c, -d]), |_, part| part / (size * (c * c + d * d)))
}
