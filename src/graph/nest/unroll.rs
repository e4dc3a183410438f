//! Unrolls a short axis. Each of its places becomes a column of its own, so the lanes stay on a longer axis,
//! and a reduction along it becomes plain arithmetic.
//!
//! ```text
//! v/sqrt(sum(v*v, axis=1)), v of (n, 3)     r = sqrt(v0*v0 + v1*v1 + v2*v2); outputs v0/r, v1/r, v2/r
//! ```

use super::columns::{Column, Columns};
use super::pattern::Pattern;
use super::reductions::{Listed, Reducer};
use crate::array::shape::has_axis;
use crate::graph::{Builder, Graph, Op, Outcome, Value, Values};

/// A node's value at each place along the axis, or one for all. A reduction that is unrolled has its results.
type Places = Values;

fn at(places: &Places, place: usize) -> Value {
    places[place.min(places.len() - 1)]
}

/// The graph must be straight code, and a reduction that covers the axis may cover no other. Each output that has
/// the axis becomes one for each place.
pub(super) fn unroll(
    graph: &Graph,
    columns: &mut Columns,
    pattern: &Pattern,
    (axis, len): (usize, usize),
) -> Graph {
    let (builder, reducer) = (Builder::like(graph, usize::MAX), Reducer::new(graph));
    let is_unrolled =
        |op| matches!(op, Op::Reduce(_, call, _) if has_axis(pattern.domains[call.index()].reduced, axis));
    let mut places: Vec<Places> = Vec::with_capacity(graph.nodes.len());
    for node in &graph.nodes {
        let args_at =
            |place| -> Values { node.args.iter().map(|arg| at(&places[arg.index()], place)).collect() };
        let own = match node.op {
            Op::Column { part, .. }
                if let Some(column) = columns.of(node.op).filter(|it| has_axis(it.axes, axis)) =>
            {
                let axes = column.axes & !(1 << axis);
                let leaf =
                    |place| builder.add(columns.leaf(Column { place, axes, ..column }, part), node.kind, &[]);
                (0..len).map(leaf).collect()
            }
            op if is_unrolled(op) => {
                reducer.results(&builder, node, &(0..len).map(args_at).collect::<Vec<_>>(), &mut Listed(len))
            }
            Op::Part(part) if is_unrolled(graph[node.args[0]].op) => {
                Places::from_slice(&[places[node.args[0].index()][usize::from(part)]])
            }
            op => {
                let count = node.args.iter().map(|arg| places[arg.index()].len()).max().unwrap_or(1);
                (0..count).map(|place| builder.add(op, node.kind, &args_at(place))).collect()
            }
        };
        places.push(own);
    }
    let mut outcomes = Vec::new();
    for (outcome, output) in graph.outputs.iter().zip(&pattern.outputs) {
        for place in 0..if has_axis(output.axes, axis) { len } else { 1 } {
            outcomes.push(Outcome::Parts(
                outcome.parts().iter().map(|part| at(&places[part.index()], place)).collect(),
            ));
        }
    }
    builder.finish(outcomes)
}
