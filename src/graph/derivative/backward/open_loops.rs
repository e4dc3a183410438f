//! A loop whose passes have no bound cannot be recorded. One that works on numbers alone needs no record: it runs
//! again, and forward mode differentiates that copy by what it reads, in a later round.
//!
//! ```text
//! y = a; while y < 9; y *= b; end       A = variable(a); B = variable(b)
//!                                       y = A; while y < 9; y *= B; end
//!                                       by_a = diff(by_y*y, A); by_b = diff(by_y*y, B)
//! ```

use super::nesting::Nesting;
use super::records::is_repeatable;
use super::slice::Slice;
use crate::graph::derivative::tangent::Tangent;
use crate::graph::ir::expr::Real;
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{Graph, Kind, Op, Site, Value};

/// Whether a loop gives the same if it runs again, and the slice reads no array in it.
pub(super) fn is_self_contained(graph: &Graph, nesting: &Nesting, slice: &Slice, start: Value) -> bool {
    (start.0..nesting.end(start).0).map(Value).all(|value| match graph[value].op {
        Op::Element { .. } | Op::Load(_) | Op::Store(_) | Op::Clear(_) if slice.contains(value) => false,
        _ => graph[value].kind == Kind::None || is_copied(graph, value),
    })
}

fn is_copied(graph: &Graph, value: Value) -> bool {
    use Op::*;
    matches!(
        graph[value].op,
        If | Else | EndIf | Phi | Loop | Carry | While | Next | EndLoop | Exit | Variable
    ) || is_repeatable(graph, value)
}

/// The adjoints of the values that a loop `reads` from before it, from those of the values that `leave` it.
pub(super) fn pull_back<'g>(
    mut rewriter: Rewriter<'g>,
    nesting: &Nesting,
    start: Value,
    (reads, leave): (&[Value], &[(Value, Tangent<'g>)]),
    site: Site,
) -> Vec<Tangent<'g>> {
    let (builder, graph, end) = (rewriter.builder, rewriter.old, nesting.end(start));
    for &read in reads {
        rewriter.replace(read, builder.add(Op::Variable, graph[read].kind, &[rewriter.get(read)]));
    }
    let exits = graph.followers(end, Op::Exit).count() as u32;
    for value in (start.0..=end.0 + exits).map(Value) {
        match &graph[value] {
            node if node.op == Op::Phi => {
                rewriter.replace(value, builder.add(node.op, node.kind, &rewriter.get_all(&node.args)));
            }
            node if !node.op.is_leaf() && is_copied(graph, value) => rewriter.copy(value),
            _ => {}
        }
    }
    let weighted = leave.iter().map(|&(exit, adjoint)| {
        adjoint.map(|slope| {
            slope.to_kind(Kind::Float) * Real::new(builder, rewriter.get(exit)).to_kind(Kind::Float)
        })
    });
    let total = weighted.fold(Tangent::zero(builder), Tangent::plus);
    let diff = |&read: &Value| {
        total.map(|total| {
            Real::new(builder, builder.add(Op::Diff(site), Kind::Float, &[total.value, rewriter.get(read)]))
        })
    };
    reads.iter().map(diff).collect()
}
