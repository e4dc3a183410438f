//! Resolves the reductions of a single call.

use super::expr::{Mask, Real};
use super::rewrite::rewrite;
use super::{Builder, Fault, Graph, Kind, Op, Reduction, Site, Value, Values};
use crate::error::Result;

/// The graph for a single call, where each reduction covers just the one row.
pub(crate) fn reduce_one_row(graph: &Graph, node_limit: usize) -> Result<Graph> {
    rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            match node.op {
                Op::Reduce(reduction, _, site) => {
                    let results =
                        of_one_row(rewriter.builder, reduction, site, &rewriter.get_all(&node.args));
                    rewriter.replace_results(value, results);
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
    )
}

fn of_one_row(builder: &Builder, reduction: Reduction, site: Site, args: &[Value]) -> Values {
    let (&is_counted, parts) = args.split_last().expect("a reduction has a mask");
    if builder.kind(parts[0]) == Kind::Int && !matches!(reduction, Reduction::ArgMin | Reduction::ArgMax) {
        if matches!(reduction, Reduction::Min | Reduction::Max) {
            builder.effect(Op::Check(Fault::NoIntegers, site), &[is_counted, parts[0], parts[0]]);
        }
        let of_none = builder.constant(Kind::Int, (reduction == Reduction::Product).into());
        return Values::from_slice(&[builder.add(Op::Select, Kind::Int, &[is_counted, parts[0], of_none])]);
    }
    let is_counted = Mask::new(builder, is_counted);
    let result = |(position, &part): (usize, &Value)| {
        let part = || Real::new(builder, part);
        match reduction {
            Reduction::Sum => is_counted.select(part(), 0.0),
            Reduction::Product | Reduction::ComplexProduct => is_counted.select(part(), [1.0, 0.0][position]),
            Reduction::Mean | Reduction::Min | Reduction::Max => is_counted.select(part(), f64::NAN),
            Reduction::Variance => is_counted.select((part() * 0.0).abs(), f64::NAN),
            Reduction::ArgMin | Reduction::ArgMax => is_counted.select(0.0, -1.0),
        }
    };
    parts.iter().enumerate().map(result).map(|result| result.value).collect()
}
